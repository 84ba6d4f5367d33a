"""A slot that its owner keeps across requests."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import replace

from .fleet import Fleet
from .route import Candidate, Route
from .slots.queue import SlotRequest
from .slots.rules import Slot
from .survey import survey


class Reservation:
    """Requests made under it take turns in its slot, so that none waits behind that slot.

    One that the slot cannot serve (a heavier model, another host) trades it for one that can.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.is_released = False
        self._held: tuple[Candidate, Slot] | None = None
        self._turn = asyncio.Lock()

    async def take(self, route: Route, request: SlotRequest) -> None:
        async with self._in_turn():
            await self._candidate_for(route, request)

    @contextlib.asynccontextmanager
    async def slot(self, route: Route, request: SlotRequest) -> AsyncIterator[Candidate]:
        if route.model.is_cloud:
            async with self.fleet.slot(route, request) as candidate:
                yield candidate
            return
        async with self._in_turn():
            yield await self._candidate_for(route, request)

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

    async def _candidate_for(self, route: Route, request: SlotRequest) -> Candidate:
        if self._held:
            await survey(route, self.fleet.patience)
            if self._covers(*self._held, route):
                return route.candidates[self._held[0].host]
        self._let_go()
        candidate, slot = await self.fleet.acquire(route, replace(request, is_reservation=True))
        if slot:
            self._held = (candidate, slot)
        return candidate

    def _covers(self, held: Candidate, slot: Slot, route: Route) -> bool:
        weight = min(held.host.weight_of(route.model.key), held.host.budget)
        return route.may_stay_on(held.host) and weight <= slot.weight

    def _let_go(self) -> list[asyncio.Task[None] | None]:
        held, self._held = self._held, None
        return self.fleet.release(*held) if held else []
