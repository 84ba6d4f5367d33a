"""The waiters for one host, in groups that want the same thing. No I/O.

A proxy's keys take turns: when a key is served while others wait, the wait of its remaining
requests for that model counts from then.

Against starvation, the waiter that has waited longest is overtaken at most MAX_OVERTAKES times, and
is then due: nothing that competes with it goes first. So with one key, a waiter that finds n others
waiting is served within (n + 1) * (MAX_OVERTAKES + 1) such grants.
"""

import asyncio
import time
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from ...ollama.models import ServedModel
from ..hosts.host import Host
from ..route import Candidate, Route
from .rules import MAX_OVERTAKES, Slot


@dataclass(frozen=True, slots=True)
class SlotRequest:
    """What a request tells the queue about itself."""

    priority: int = 0
    window_for: Callable[[ServedModel], int | None] = lambda _: None
    """The window that the request would ask for, given what is loaded."""
    prompt_hashes: Sequence[int] = ()
    """The host that serves the request is remembered under these, for its prompt cache."""
    earlier_hashes: Sequence[int] = ()
    """The `prompt_hashes` that the conversation's previous request had, the most specific first."""
    on_position: Callable[[int], None] | None = None
    is_embedding: bool = False
    is_reservation: bool = False
    """The slot is only held, which loads nothing."""
    may_fall_back: bool = False
    key: str = ""
    """Names the proxy's key that sent the request. Outside the proxy it is empty."""
    priority_in_key: int = 0


@dataclass(eq=False, slots=True)
class Waiter:
    request: SlotRequest
    route: Route
    preferred: str | None
    """The key of the host that holds the conversation's prompt cache."""
    group: Hashable
    arrival: int
    outcome: asyncio.Future[tuple[Candidate, Slot]]
    since: float = field(default_factory=time.time)
    hosts: Sequence[Host] = ()
    position: int = 0
    refusal: str | None = None
    """Why the waiter will be refused, unless the next round serves it."""

    @property
    def rank(self) -> tuple[int, int]:
        """Sorts by priority, highest first, and then by arrival."""
        return (-self.request.priority, self.arrival)

    @property
    def rank_in_key(self) -> tuple[int, int, int]:
        """Like `rank`, with the key's own priority ahead of arrival."""
        return (-self.request.priority, -self.request.priority_in_key, self.arrival)

    @property
    def backlog(self) -> tuple[str, str]:
        """Equal for the waiters of one key for one model, which share a turn."""
        return (self.request.key, self.route.model.key)


@dataclass(slots=True)
class _Backlog:
    by_arrival: list[Waiter] = field(default_factory=list)
    turn_taken_at: float = 0
    overtakes: int = 0
    """How often its first waiter was overtaken while it was the oldest of all."""


_RANK, _RANK_IN_KEY, _ARRIVAL = map(attrgetter, ("rank", "rank_in_key", "arrival"))


class Queue:
    def __init__(self) -> None:
        self._by_rank: list[Waiter] = []
        self._backlogs: dict[tuple[str, str], _Backlog] = {}
        self._groups: dict[Hashable, dict[str, list[Waiter]]] = {}
        """Each group's waiters, by key."""
        self.turn_taken_at: dict[str, float] = {}
        """When each runner last had a turn in this worker, if workers take turns."""

    def __len__(self) -> int:
        return len(self._by_rank)

    def since(self, waiter: Waiter) -> float:
        """When the wait began, or the waiter's key last had a turn."""
        return max(waiter.since, self._backlogs[waiter.backlog].turn_taken_at)

    @property
    def oldest(self) -> Waiter:
        firsts = (backlog.by_arrival[0] for backlog in self._backlogs.values())
        return min(firsts, key=lambda waiter: (self.since(waiter), waiter.arrival))

    def is_due(self, waiter: Waiter) -> bool:
        return self._backlogs[waiter.backlog].overtakes >= MAX_OVERTAKES and waiter is self.oldest

    def heads(self) -> list[Waiter]:
        """The only waiters that can be next: the first of each group, and the one that is due."""

        def order(waiter: Waiter) -> tuple[int, float, int]:
            return (-waiter.request.priority, self.since(waiter), waiter.arrival)

        due = oldest if self.is_due(oldest := self.oldest) else None
        heads = (
            due if due and due.group == group else min((own[0] for own in keys.values()), key=order)
            for group, keys in self._groups.items()
        )
        return sorted(heads, key=order)

    def overruled(self, heads: Sequence[Waiter]) -> dict[Waiter, Waiter]:
        """Maps a head to the head that its own key ranks higher, unless other keys wait with it."""
        by_urgency = sorted(heads, key=_RANK_IN_KEY, reverse=True)
        firsts = {(head.request.key, head.request.priority): head for head in by_urgency}
        pairs = ((head, firsts[head.request.key, head.request.priority]) for head in heads)
        return {
            head: first
            for head, first in pairs
            if head.request.priority_in_key < first.request.priority_in_key
            and len(self._groups[head.group]) == 1
            and not self.is_due(head)
        }

    def join(self, waiter: Waiter) -> None:
        insort(self._by_rank, waiter, key=_RANK)
        backlog = self._backlogs.setdefault(waiter.backlog, _Backlog())
        insort(backlog.by_arrival, waiter, key=_ARRIVAL)
        keys = self._groups.setdefault(waiter.group, {})
        insort(keys.setdefault(waiter.request.key, []), waiter, key=_RANK_IN_KEY)

    def leave(self, waiter: Waiter) -> None:
        backlog, keys = self._backlogs[waiter.backlog], self._groups[waiter.group]
        own = keys[waiter.request.key]
        if waiter is backlog.by_arrival[0]:
            backlog.overtakes = 0
        orders = ((self._by_rank, _RANK), (backlog.by_arrival, _ARRIVAL), (own, _RANK_IN_KEY))
        for waiters, order in orders:
            del waiters[bisect_left(waiters, order(waiter), key=order)]
        if not backlog.by_arrival:
            del self._backlogs[waiter.backlog]
        if not own:
            del keys[waiter.request.key]
        if not keys:
            del self._groups[waiter.group]

    def count_overtake(self) -> None:
        self._backlogs[self.oldest.backlog].overtakes += 1

    def end_turn(self, served: Waiter) -> None:
        if self._has_other_keys(served):
            self._backlogs[served.backlog].turn_taken_at = time.time()

    def choose_to_refuse(self, newcomer: Waiter) -> Waiter:
        """In a full queue: the newest waiter of the key that has most, or else the newcomer."""
        if not self._has_other_keys(newcomer):
            return newcomer
        staying = [waiter for waiter in self._by_rank if not waiter.refusal]
        counts = Counter(waiter.request.key for waiter in staying)
        newest = max(staying, key=lambda waiter: (counts[waiter.request.key], waiter.arrival))
        return newest if counts[newest.request.key] > counts[newcomer.request.key] else newcomer

    def position(self, waiter: Waiter) -> int:
        """From 1, by priority and arrival."""
        return bisect_left(self._by_rank, waiter.rank, key=_RANK) + 1

    def waiting_by_model(self) -> dict[str, int]:
        return dict(Counter(waiter.route.model.key for waiter in self._by_rank))

    def _has_other_keys(self, waiter: Waiter) -> bool:
        return any(key != waiter.request.key for key, _ in self._backlogs)
