"""The latest answers of hosts, which any thread can read without waiting for the core loop."""

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from ..runtime import core_loop, run, spawn

Question = Callable[[], Awaitable[Any]]
"""Runs on the core loop. It gives None if the host did not answer."""

MAX_ENTRIES = 1024
_QUESTIONS_AT_ONCE = 4
_SILENT_HOST_TIMEOUT = 0.05


@dataclass(slots=True)
class _Answer:
    value: Any = None
    asked_at: float = -math.inf
    answered_at: float = -math.inf
    renewal: asyncio.Event | None = None
    """Exists while the host is being asked, and is set when that request ends."""


@dataclass(slots=True)
class _Host:
    answers: dict[Hashable, _Answer] = field(default_factory=dict)
    gate: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_QUESTIONS_AT_ONCE))
    is_silent: bool = False
    """A caller's wait for this host timed out, and the host has not answered since."""


class Answers:
    """By host and subject. A lost update costs one more question, so there is no lock."""

    def __init__(self) -> None:
        self._hosts: dict[str, _Host] = {}

    def latest(self, host: str, subject: Hashable) -> Any:
        answer = self._host(host).answers.get(subject)
        return answer.value if answer else None

    def from_all_hosts(self, subject: Hashable) -> list[Any]:
        """The most recent first."""
        found = filter(None, (host.answers.get(subject) for host in list(self._hosts.values())))
        return [answer.value for answer in sorted(found, key=lambda each: -each.answered_at)]

    def put(self, host: str, subject: Hashable, value: object) -> None:
        now = time.monotonic()
        put_bounded(self._host(host).answers, subject, _Answer(value, now, now))

    def renew(
        self,
        host: str,
        subject: Hashable,
        make_question: Callable[[], Question],
        *,
        max_age: float,
        timeout: float,
    ) -> None:
        """Ask again if the answer is old, and wait until `timeout` seconds after the asking."""
        asked = self._host(host)
        answer = asked.answers.get(subject) or put_bounded(asked.answers, subject, _Answer())
        if timeout and asked.is_silent:
            if any(other.renewal for other in list(asked.answers.values())):
                return
            timeout = _SILENT_HOST_TIMEOUT
        if not answer.renewal and time.monotonic() - answer.asked_at >= max_age:
            question, renewal = make_question(), asyncio.Event()
            answer.asked_at, answer.renewal = time.monotonic(), renewal
            core_loop().call_soon_threadsafe(lambda: spawn(_ask(asked, answer, question, renewal)))
        if timeout and (under_way := answer.renewal):
            _wait([under_way], answer.asked_at + timeout)
            asked.is_silent = not under_way.is_set()

    def wait_for_all(self, deadline: float) -> None:
        answers = [a for host in list(self._hosts.values()) for a in list(host.answers.values())]
        _wait([renewal for answer in answers if (renewal := answer.renewal)], deadline)

    def _host(self, name: str) -> _Host:
        return self._hosts.get(name) or put_bounded(self._hosts, name, _Host())


async def _ask(host: _Host, answer: _Answer, question: Question, renewal: asyncio.Event) -> None:
    try:
        async with host.gate:
            if (value := await question()) is not None:
                answer.value, answer.answered_at, host.is_silent = value, time.monotonic(), False
    finally:
        answer.renewal = None
        renewal.set()


def _wait(renewals: list[asyncio.Event], deadline: float) -> None:
    async def wait() -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.monotonic()):
                for renewal in renewals:
                    await renewal.wait()

    if renewals and time.monotonic() < deadline:
        with contextlib.suppress(RuntimeError):  # An event hook asks, on the core loop itself.
            run(wait)


def put_bounded(table: dict[Any, Any], key: object, value: Any) -> Any:
    """Unlike `Recent`, a plain dict can be shared between threads."""
    if len(table) >= MAX_ENTRIES and key not in table:
        table.clear()
    table[key] = value
    return value
