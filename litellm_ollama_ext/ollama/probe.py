"""A request to a host whose answer is cached. Concurrent callers share one request."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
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

# A host that refuses the probe (a gateway without the route) is not asked again for a while.
_REFUSAL_SECONDS = 30
_TRANSIENT = (HostUnavailableError, OverloadedError, AuthenticationError)
_SLOW_FAILURE_SECONDS = 1
_MAX_OTHER_KEYS = 8


class Probe(Generic[Answer]):
    def __init__(
        self,
        ask: Callable[[Endpoint], Awaitable[Answer]],
        lifetime: float,
        on_outcome: Callable[["Probe[Answer]", Endpoint], None],
    ) -> None:
        self.answer: Answer | None = None
        """The latest answer. A failed refresh leaves it in place."""
        self.error: CorvidOllamaError | None = None
        self.asked_at = -math.inf
        self.pending: asyncio.Task[None] | None = None
        self._ask = ask
        self._lifetime = lifetime
        self._on_outcome = on_outcome
        self._fresh_until = -math.inf
        self._is_outdated = False
        """Whether the pending request was sent before the latest `expire`."""
        self._failed_before = False
        self._asked_with: Mapping[str, str] = {}
        """The headers of the latest request. If the host refuses those, it may accept others."""
        self._joined: deque[Endpoint] = deque(maxlen=_MAX_OTHER_KEYS)
        """Of callers with other headers, who wait for the pending request."""

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at

    def expire(self) -> None:
        self._fresh_until = -math.inf
        self._is_outdated = True

    def expire_after_outage(self, error: CorvidOllamaError) -> None:
        """Drop a cached error if a chat met the same one: the whole host was down."""
        if type(error) is type(self.error):
            self._fresh_until = -math.inf
            self._failed_before = False

    def refresh_if_stale(self, endpoint: Endpoint) -> asyncio.Task[None] | None:
        """Ask, unless the answer is fresh. Returns the pending request, if there is one."""
        is_fresh = time.monotonic() < self._fresh_until
        if endpoint.headers != self._asked_with:
            is_fresh &= not isinstance(self.error, AuthenticationError)
            if self.pending and endpoint not in self._joined:
                self._joined.append(endpoint)
        return self.pending or (None if is_fresh else self.refresh(endpoint))

    def refresh(self, endpoint: Endpoint) -> asyncio.Task[None]:
        """Ask now, or again after the pending request. Returns the pending request."""
        self.expire()
        if not self.pending:
            self.asked_at, self._is_outdated = time.monotonic(), False
            self._asked_with = endpoint.headers
            self.pending = spawn(self._run(endpoint))
        return self.pending

    async def get(self, endpoint: Endpoint) -> Answer | None:
        """A fresh answer, or the previous one if the refresh fails."""
        if pending := self.refresh_if_stale(endpoint):
            await asyncio.shield(pending)
        return self.answer

    async def get_or_raise(self, endpoint: Endpoint) -> Answer:
        """A fresh answer. A cached error is never raised without asking again."""
        if self.error and not self.pending:
            self.expire()
        is_outdated = self.pending and self._is_outdated
        answer = await self.get(endpoint)
        if is_outdated and not self.error:
            answer = await self.get(endpoint)
        if self.error:
            raise self.error.with_traceback(None)
        assert answer is not None
        return answer

    async def _run(self, endpoint: Endpoint) -> None:
        await self._record_outcome(endpoint)
        while self._joined and isinstance(self.error, AuthenticationError):
            endpoint = self._joined.popleft()
            self._asked_with = endpoint.headers
            await self._record_outcome(endpoint)
        self._joined.clear()
        self.pending = None
        self._fresh_until = time.monotonic() + self._time_to_keep()
        self._failed_before = self.error is not None
        self._on_outcome(self, endpoint)
        if self._is_outdated and not self.error:
            self.refresh(endpoint)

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
        is_transient = isinstance(self.error, HostUnreachableError) or (
            isinstance(self.error, _TRANSIENT) and not self._failed_before
        )
        if is_transient and self.age < _SLOW_FAILURE_SECONDS:  # Asking again costs next to nothing.
            return 0
        return min(self._lifetime, _REFUSAL_SECONDS)
