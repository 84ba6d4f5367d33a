"""A timeout for the gaps between lines."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable


class Silence:
    """Ends the block it guards with TimeoutError once nothing was heard for too long.

    Setting a timer for every line would be slow, so one timer checks from time to time. Given the
    lines per second so far, `allowance` says how long the present silence may last. It is never
    below `shortest` once something was heard.
    """

    def __init__(self, allowance: Callable[[float | None], float], shortest: float) -> None:
        self._allowance = allowance
        self._shortest = shortest
        self._loop = asyncio.get_running_loop()
        self._since = self._first_heard = self._loop.time()
        self._heard = 0
        self._timer: asyncio.TimerHandle | None = None
        self._limit = asyncio.timeout(None)

    def broken(self) -> None:
        """Something was heard."""
        self._since = self._loop.time()
        if not self._heard:
            self._first_heard = self._since
        self._heard += 1

    @contextlib.asynccontextmanager
    async def guard(self) -> AsyncIterator[None]:
        async with self._limit:
            self.look_in()
            try:
                yield
            finally:
                self._stop_timer()

    def look_in(self) -> None:
        """Check the silence now. To be called also when the allowance falls below `shortest`."""
        self._stop_timer()
        talking = self._since - self._first_heard
        rate = (self._heard - 1) / talking if talking else None
        left = self._since + self._allowance(rate) - self._loop.time()
        if left > 0:
            self._timer = self._loop.call_later(min(left, self._shortest), self.look_in)
        elif not self._limit.expired():
            self._limit.reschedule(self._loop.time())

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
