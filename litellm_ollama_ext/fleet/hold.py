"""A slot that its owner keeps across requests."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace

from .dispatcher import Lease
from .fleet import Claim, Fleet
from .route import Route, Stop
from .survey import survey


class Hold:
    """Requests made under a hold take turns in its slot, so that they never wait for themselves.

    One that the slot cannot serve (a heavier model, another host) trades it for one that can.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.is_released = False
        self._held: tuple[Stop, Lease] | None = None
        self._turn = asyncio.Lock()

    async def take(self, route: Route, claim: Claim) -> None:
        async with self._in_turn():
            await self._stop_for(route, claim)

    @contextlib.asynccontextmanager
    async def slot(self, route: Route, claim: Claim) -> AsyncIterator[Stop]:
        if route.model.is_cloud:
            async with self.fleet.slot(route, claim) as stop:
                yield stop
            return
        async with self._in_turn():
            stop = await self._stop_for(route, claim)
            with _using_the_model(stop):
                yield stop

    def release(self) -> list[asyncio.Task[None] | None]:
        """A request that is still using the slot frees it when it ends."""
        self.is_released = True
        return [] if self._turn.locked() else self._let_go()

    @contextlib.asynccontextmanager
    async def _in_turn(self) -> AsyncIterator[None]:
        async with self._turn:
            try:
                yield
            finally:
                if self.is_released:
                    self._let_go()

    async def _stop_for(self, route: Route, claim: Claim) -> Stop:
        if self._held:
            await survey(route, self.fleet.patience)
        if self._held and self._covers(self._held[1], route):
            return route.stops[self._held[1].host]
        self._let_go()
        stop, lease = await self.fleet.acquire(route, replace(claim, is_reservation=True))
        if lease:
            self._held = (stop, lease)
        return stop

    def _covers(self, lease: Lease, route: Route) -> bool:
        host = lease.host
        weight = min(host.weight_of(route.model.key), host.budget)
        return route.may_stay_on(host) and weight <= lease.share.weight

    def _let_go(self) -> list[asyncio.Task[None] | None]:
        held, self._held = self._held, None
        return self.fleet.release(*held) if held else []


@contextlib.contextmanager
def _using_the_model(stop: Stop) -> Iterator[None]:
    host, model = stop.host, stop.model.key
    if not stop.uses_gpu:
        yield
        return
    host.residency.begin_use(model)
    try:
        yield
    finally:
        host.residency.end_use(model)
        host.check_loaded(model, stop.endpoint)
