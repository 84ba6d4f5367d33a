"""The waiters for one host, in groups that want the same thing. No I/O.

A *client* is one key of a proxy. Clients take turns: when one is served while others wait, the wait
of its remaining requests for that model counts from then.

Against starvation, the waiter that has waited longest is overtaken at most MAX_OVERTAKES times, and
is then due: nothing that competes with it goes first. With one client, a waiter that finds n others
waiting is served within (n + 1) * (MAX_OVERTAKES + 1) such grants.
"""

import asyncio
import time
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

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
    client: str = ""
    """Outside the proxy it is empty."""
    client_priority: int = 0


class Group(NamedTuple):
    """Waiters that agree in these want the same kind of slot."""

    model: str
    window: int | None
    is_embedding: bool
    is_reservation: bool


class Rank(NamedTuple):
    """Compared field by field. The lowest goes first. A field that is left at 0 does not count."""

    negated_priority: int = 0
    negated_client_priority: int = 0
    waiting_since: float = 0
    arrival: int = 0


@dataclass(eq=False, slots=True)
class Waiter:
    request: SlotRequest
    route: Route
    preferred: str | None
    """The key of the host that holds the conversation's prompt cache."""
    group: Group
    arrival: int
    outcome: asyncio.Future[tuple[Candidate, Slot]]
    since: float = field(default_factory=time.time)
    hosts: Sequence[Host] = ()
    position: int = 0
    rejection: str | None = None
    """Why the waiter will be rejected, unless it gets a slot first."""

    @property
    def rank(self) -> Rank:
        return Rank(-self.request.priority, arrival=self.arrival)

    @property
    def client_rank(self) -> Rank:
        """Among the waiters of its own client."""
        return Rank(-self.request.priority, -self.request.client_priority, arrival=self.arrival)

    @property
    def backlog(self) -> tuple[str, str]:
        """Equal for the waiters of one client for one model, which share a turn."""
        return (self.request.client, self.route.model.key)


@dataclass(slots=True)
class _Backlog:
    by_arrival: list[Waiter] = field(default_factory=list)
    last_served_at: float = 0
    overtakes: int = 0
    """How often its first waiter was overtaken while it was the oldest of all."""


_RANK, _CLIENT_RANK, _ARRIVAL = map(attrgetter, ("rank", "client_rank", "arrival"))


class Queue:
    def __init__(self) -> None:
        self._by_rank: list[Waiter] = []
        self._backlogs: dict[tuple[str, str], _Backlog] = {}
        self._groups: dict[Group, dict[str, list[Waiter]]] = {}
        """Each group's waiters, by client."""
        self.last_served_at: dict[str, float] = {}
        """When this worker last served each runner, if it shares its slots with others."""

    def __len__(self) -> int:
        return len(self._by_rank)

    def since(self, waiter: Waiter) -> float:
        """When the wait began, or the waiter's client was last served."""
        return max(waiter.since, self._backlogs[waiter.backlog].last_served_at)

    @property
    def oldest(self) -> Waiter:
        firsts = (backlog.by_arrival[0] for backlog in self._backlogs.values())
        return min(firsts, key=lambda w: Rank(waiting_since=self.since(w), arrival=w.arrival))

    def is_due(self, waiter: Waiter) -> bool:
        return self._backlogs[waiter.backlog].overtakes >= MAX_OVERTAKES and waiter is self.oldest

    def heads(self) -> list[Waiter]:
        """The only waiters that can be next: the first of each group, and the one that is due."""

        def order(waiter: Waiter) -> Rank:
            return waiter.rank._replace(waiting_since=self.since(waiter))

        due = oldest if self.is_due(oldest := self.oldest) else None
        heads = (
            due
            if due and due.group == group
            else min((own[0] for own in clients.values()), key=order)
            for group, clients in self._groups.items()
        )
        return sorted(heads, key=order)

    def overruled(self, heads: Sequence[Waiter]) -> dict[Waiter, Waiter]:
        """Maps each head to a head of the same client that has a higher client priority.

        A head is left out if it is due, or if other clients wait in its group.
        """
        by_urgency = sorted(heads, key=_CLIENT_RANK, reverse=True)
        firsts = {(head.request.client, head.request.priority): head for head in by_urgency}
        pairs = ((head, firsts[head.request.client, head.request.priority]) for head in heads)
        return {
            head: first
            for head, first in pairs
            if head.request.client_priority < first.request.client_priority
            and len(self._groups[head.group]) == 1
            and not self.is_due(head)
        }

    def join(self, waiter: Waiter) -> None:
        insort(self._by_rank, waiter, key=_RANK)
        backlog = self._backlogs.setdefault(waiter.backlog, _Backlog())
        insort(backlog.by_arrival, waiter, key=_ARRIVAL)
        clients = self._groups.setdefault(waiter.group, {})
        insort(clients.setdefault(waiter.request.client, []), waiter, key=_CLIENT_RANK)

    def leave(self, waiter: Waiter) -> None:
        backlog, clients = self._backlogs[waiter.backlog], self._groups[waiter.group]
        own = clients[waiter.request.client]
        if waiter is backlog.by_arrival[0]:
            backlog.overtakes = 0
        orders = ((self._by_rank, _RANK), (backlog.by_arrival, _ARRIVAL), (own, _CLIENT_RANK))
        for waiters, order in orders:
            del waiters[bisect_left(waiters, order(waiter), key=order)]
        if not backlog.by_arrival:
            del self._backlogs[waiter.backlog]
        if not own:
            del clients[waiter.request.client]
        if not clients:
            del self._groups[waiter.group]

    def count_overtake(self) -> None:
        self._backlogs[self.oldest.backlog].overtakes += 1

    def note_served(self, served: Waiter) -> None:
        if self._has_other_clients(served):
            self._backlogs[served.backlog].last_served_at = time.time()

    def choose_to_reject(self, newcomer: Waiter) -> Waiter:
        """In a full queue: the newest waiter of the client that has most, or else the newcomer."""
        if not self._has_other_clients(newcomer):
            return newcomer
        staying = [waiter for waiter in self._by_rank if not waiter.rejection]
        counts = Counter(waiter.request.client for waiter in staying)
        newest = max(staying, key=lambda waiter: (counts[waiter.request.client], waiter.arrival))
        return (
            newest if counts[newest.request.client] > counts[newcomer.request.client] else newcomer
        )

    def position(self, waiter: Waiter) -> int:
        """From 1, by priority and arrival."""
        return bisect_left(self._by_rank, waiter.rank, key=_RANK) + 1

    def waiting_by_model(self) -> dict[str, int]:
        return dict(Counter(waiter.route.model.key for waiter in self._by_rank))

    def _has_other_clients(self, waiter: Waiter) -> bool:
        return any(key != waiter.request.client for key, _ in self._backlogs)
