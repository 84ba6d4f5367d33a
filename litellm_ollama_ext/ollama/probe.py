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
from .endpoint import Endpoint

Answer = TypeVar("Answer")

# A host that refuses the question (a gateway without the route) is not asked again for a while.
_REFUSAL_SECONDS = 30
_PASSING = (HostUnreachableError, HostUnavailableError, OverloadedError, AuthenticationError)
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
        self._expiries = 0

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at

    def expire(self, if_older_than: float = 0) -> None:
        if self.age >= if_older_than:
            self._fresh_until = -math.inf
            self._expiries += 1

    def renew(self, endpoint: Endpoint) -> asyncio.Task[None] | None:
        """Ask, unless the answer is fresh. Returns the question under way, if there is one."""
        if not self.pending and time.monotonic() >= self._fresh_until:
            self.asked_at = time.monotonic()
            self.pending = spawn(self._renew(endpoint, self._expiries))
        return self.pending

    async def fresh(self, endpoint: Endpoint) -> Answer | None:
        """The answer after renewing it, or the one before if that failed."""
        if pending := self.renew(endpoint):
            await asyncio.shield(pending)
        return self.answer

    async def required(self, endpoint: Endpoint) -> Answer:
        """A fresh answer, or the reason why there is none."""
        if self.pending:  # It may have been asked before the change that the caller knows of.
            await asyncio.shield(self.pending)
        answer = await self.fresh(endpoint)
        if self.error:
            raise self.error.with_traceback(None)
        assert answer is not None
        return answer

    async def _renew(self, endpoint: Endpoint, expiries: int) -> None:
        try:
            self.answer, self.error = await self._ask(endpoint), None
            lifetime = self._lifetime
        except CorvidOllamaError as error:
            self.error = error
            # Asking again costs nothing when a failure is quick, and may soon succeed.
            is_worth_repeating = isinstance(error, _PASSING) and self.age < _SLOW_FAILURE_SECONDS
            lifetime = 0 if is_worth_repeating else min(self._lifetime, _REFUSAL_SECONDS)
        finally:
            self.pending = None
        if expiries == self._expiries:
            self._fresh_until = time.monotonic() + lifetime
        self._on_outcome(self, endpoint)
