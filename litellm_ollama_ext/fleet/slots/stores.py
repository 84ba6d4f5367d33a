"""Who holds which slots."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from .other_workers import NO_OTHERS, Others
from .rules import Shared, Slot


class MemoryStore:
    """The slots of this process. `on_change` is called when a waiter may now be served."""

    is_shared = False

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._held: dict[str, list[Slot]] = {}

    async def open(self) -> None:
        """Returns once it is known whether other processes can be reached."""

    def held(self, host: str) -> Sequence[Slot]:
        return self._held.get(host, ())

    def others(self, host: str) -> Others:
        return NO_OTHERS

    async def try_take(self, slot: Slot, shared: Shared) -> bool:
        """Returns False, and refreshes `others`, if the decision rested on stale data."""
        self._held.setdefault(slot.host, []).append(slot)
        return True

    def release(self, slot: Slot) -> asyncio.Task[None] | None:
        """Takes effect here at once. Returns the work of notifying other workers, if any."""
        held = [other for other in self._held.pop(slot.host, ()) if other is not slot]
        if held:
            self._held[slot.host] = held
        self._on_change()
        return None

    async def announce(self, wanted: Mapping[str, Sequence[Slot]]) -> None:
        """Tell other processes what we wait for on each host, and read their changes."""

    def describe(self) -> str:
        return "memory"

    async def aclose(self) -> None:
        pass
