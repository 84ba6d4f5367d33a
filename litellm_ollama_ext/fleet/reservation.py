"""A slot that its owner keeps across requests."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import replace

from .fleet import Fleet
from .probing import probe_hosts
from .route import Candidate, Route
from .slots.queue import SlotRequest
from .slots.rules import Slot


class Reservation:
    """Requests made under a reservation use its slot one at a time, instead of queueing for one.

    If the slot cannot serve a request (a heavier model, another host), it is swapped for another.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.is_released = False
        """Its owner has given it back, although a request may still be using the slot."""
        self._held: tuple[Candidate, Slot] | None = None
        self._lock = asyncio.Lock()

    async def take(self, route: Route, request: SlotRequest) -> None:
        async with self._locked():
            await self._hold_slot_for(route, request)

    @contextlib.asynccontextmanager
    async def slot(self, route: Route, request: SlotRequest) -> AsyncIterator[Candidate]:
        if route.model.is_cloud:
            async with self.fleet.slot(route, request) as candidate:
                yield candidate
            return
        async with self._locked():
            yield await self._hold_slot_for(route, request)

    def release(self) -> list[asyncio.Task[None] | None]:
        """A request that is still using the slot frees it when it ends."""
        self.is_released = True
        return [] if self._lock.locked() else self._release_slot()

    @contextlib.asynccontextmanager
    async def _locked(self) -> AsyncIterator[None]:
        async with self._lock:
            try:
                yield
            finally:
                if self.is_released:
                    self._release_slot()

    async def _hold_slot_for(self, route: Route, request: SlotRequest) -> Candidate:
        if self._held:
            await probe_hosts(route, self.fleet.probe_timeout)
            if self._can_serve(*self._held, route):
                return route.candidates[self._held[0].host]
        self._release_slot()
        candidate, slot = await self.fleet.acquire(route, replace(request, is_reservation=True))
        if slot:
            self._held = (candidate, slot)
        return candidate

    def _can_serve(self, held: Candidate, slot: Slot, route: Route) -> bool:
        weight = min(held.host.weight_of(route.model.key), held.host.budget)
        return route.may_stay_on(held.host) and weight <= slot.weight

    def _release_slot(self) -> list[asyncio.Task[None] | None]:
        held, self._held = self._held, None
        return self.fleet.release(*held) if held else []
