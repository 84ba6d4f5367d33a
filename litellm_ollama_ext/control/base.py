"""What all of a provider's abilities share: its settings, and its state in this process."""

import asyncio
import os
import weakref
from dataclasses import dataclass, field
from typing import Any

from ..fleet.destinations import Destinations
from ..fleet.fleet import Fleet
from ..fleet.reservation import Reservation
from ..runtime import arun, run, started_loop
from ..settings import Settings
from .pulls import Pulls


@dataclass
class ProcessState:
    """Changed only on the core loop."""

    fleet: Fleet
    pulls: Pulls
    reserved: dict[Reservation, str] = field(default_factory=dict)
    """Slots from `acquire_slot`, with their model's key."""


# A forked child must neither use nor finalise its parent's connections.
_inherited: list[ProcessState] = []


class ProviderBase:
    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._destinations = Destinations(self.settings)
        self._states = {os.getpid(): self._new_state()}
        weakref.finalize(self, _abandon, self._states).atexit = False

    def status(self) -> dict[str, Any]:
        """Hosts, budgets, active weight and queues, as this process sees them. Asks no host."""
        return run(self._status)

    async def astatus(self) -> dict[str, Any]:
        return await arun(self._status)

    def close(self) -> None:
        """Close connections and stop background work. A later call starts afresh."""
        run(self._close)

    async def aclose(self) -> None:
        await arun(self._close)

    @property
    def _process(self) -> ProcessState:
        process = os.getpid()
        return self._states.get(process) or self._states.setdefault(process, self._new_state())

    @property
    def _fleet(self) -> Fleet:
        return self._process.fleet

    def _new_state(self) -> ProcessState:
        fleet = Fleet(self.settings, self._destinations.configured)
        return ProcessState(fleet, Pulls(fleet, self.settings))

    async def _status(self) -> dict[str, Any]:
        return await self._fleet.status()

    async def _close(self) -> None:
        if state := self._states.pop(os.getpid(), None):
            await state.fleet.aclose()


def _abandon(states: dict[int, ProcessState]) -> None:
    ours = states.pop(os.getpid(), None)
    _inherited.extend(states.values())
    if ours and (loop := started_loop()):
        asyncio.run_coroutine_threadsafe(ours.fleet.aclose(), loop)
