"""A question to a host whose answer is cached, and shared while it is on its way."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from ..errors import (
    AuthenticationError,
    CorvidOllamaError,
    HostUnavailableError,
    HostUnreachableError,
    OverloadedError,
)
from ..runtime import spawn
from .connection.endpoint import Endpoint

Answer = TypeVar("Answer")

# A host that refuses the question (a gateway without the route) is not asked again for a while.
_REFUSAL_SECONDS = 30
_PASSING = (HostUnavailableError, OverloadedError, AuthenticationError)
_SLOW_FAILURE_SECONDS = 1


class Probe(Generic[Answer]):
    def __init__(
        self,
        ask: Callable[[Endpoint], Awaitable[Answer]],
        lifetime: float,
        on_outcome: Callable[["Probe[Answer]", Endpoint], None],
    ) -> None:
        self.answer: Answer | None = None
        """The latest answer. It outlives a failure to renew it."""
        self.error: CorvidOllamaError | None = None
        self.asked_at = -math.inf
        self.pending: asyncio.Task[None] | None = None
        self._ask = ask
        self._lifetime = lifetime
        self._on_outcome = on_outcome
        self._fresh_until = -math.inf
        self._is_outdated = False
        """Whether the question under way was asked before the latest `expire`."""
        self._failed_before = False

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at

    def expire(self) -> None:
        self._fresh_until = -math.inf
        self._is_outdated = True

    def excuse(self, error: CorvidOllamaError) -> None:
        """If a request failed in the same way, the whole host was down: ask again without delay."""
        if type(error) is type(self.error):
            self._fresh_until = -math.inf
            self._failed_before = False

    def renew(self, endpoint: Endpoint) -> asyncio.Task[None] | None:
        """Ask, unless the answer is fresh. Returns the question under way, if there is one."""
        is_fresh = time.monotonic() < self._fresh_until
        return self.pending or (None if is_fresh else self.ask_anew(endpoint))

    def ask_anew(self, endpoint: Endpoint) -> asyncio.Task[None]:
        """Ask now, or as soon as the question under way is answered. Returns that question."""
        self.expire()
        if not self.pending:
            self.asked_at, self._is_outdated = time.monotonic(), False
            self.pending = spawn(self._renew(endpoint))
        return self.pending

    async def fresh(self, endpoint: Endpoint) -> Answer | None:
        """The answer after renewing it, or the one before if that failed."""
        if pending := self.renew(endpoint):
            await asyncio.shield(pending)
        return self.answer

    async def required(self, endpoint: Endpoint) -> Answer:
        """A fresh answer, or the present reason why there is none."""
        if self.error and not self.pending:
            self.expire()
        is_outdated = self.pending and self._is_outdated
        answer = await self.fresh(endpoint)
        if is_outdated and not self.error:
            answer = await self.fresh(endpoint)
        if self.error:
            raise self.error.with_traceback(None)
        assert answer is not None
        return answer

    async def _renew(self, endpoint: Endpoint) -> None:
        await self._record_outcome(endpoint)
        self.pending = None
        self._fresh_until = time.monotonic() + self._time_to_keep()
        self._failed_before = self.error is not None
        self._on_outcome(self, endpoint)
        if self._is_outdated and not self.error:
            self.ask_anew(endpoint)

    async def _record_outcome(self, endpoint: Endpoint) -> None:
        try:
            self.answer, self.error = await self._ask(endpoint), None
        except CorvidOllamaError as error:
            self.error = error
        except Exception as error:  # From the user's transport or hooks.
            self.error = CorvidOllamaError(
                f"Asking {endpoint.address.url} raised {type(error).__name__}. "
                "Check the transport and event_hooks in Settings."
            )
            self.error.__cause__ = error

    def _time_to_keep(self) -> float:
        if not self.error:
            return self._lifetime
        may_pass = isinstance(self.error, HostUnreachableError) or (
            isinstance(self.error, _PASSING) and not self._failed_before
        )
        if may_pass and self.age < _SLOW_FAILURE_SECONDS:  # Asking again costs next to nothing.
            return 0
        return min(self._lifetime, _REFUSAL_SECONDS)
