"""Who holds how much of each host's budget."""

import asyncio
from collections import Counter
from collections.abc import Callable, Set
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Share:
    """A part of one host's budget."""

    host: str
    weight: int
    id: int


class MemoryStore:
    """The shares of this process. `on_change` is called when a refused share may now fit.

    A weight counts for at most the budget. It is capped when read, not when taken, so that a heavy
    model that started under a small budget weighs in full once the budget has grown.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._shares: set[Share] = set()
        self._weights: dict[str, Counter[int]] = {}

    async def open(self) -> None:
        """Returns once it is known whether other processes can be reached."""

    def active(self, host: str, budget: int) -> int:
        weights = self._weights.get(host)
        return sum(min(w, budget) * count for w, count in weights.items()) if weights else 0

    def fits(self, host: str, weight: int, budget: int) -> bool:
        return self.active(host, budget) + min(weight, budget) <= budget

    async def take(self, share: Share, budget: int) -> bool:
        if not self.fits(share.host, share.weight, budget):
            return False
        self._record(share)
        return True

    def give_back(self, share: Share) -> asyncio.Task[None] | None:
        """Takes effect here at once. Returns the work of telling other processes, if any."""
        if share in self._shares:
            self._forget(share)
            self._on_change()
        return None

    def still_wanted(self, hosts: Set[str]) -> None:
        """Of the hosts that refused a share, these are the ones still waited for."""

    def describe(self) -> str:
        return "memory"

    async def aclose(self) -> None:
        pass

    def _record(self, share: Share) -> None:
        self._shares.add(share)
        self._weights.setdefault(share.host, Counter())[share.weight] += 1

    def _forget(self, share: Share) -> None:
        self._shares.remove(share)
        self._weights[share.host][share.weight] -= 1
        if not self._weights[share.host].total():
            del self._weights[share.host]
