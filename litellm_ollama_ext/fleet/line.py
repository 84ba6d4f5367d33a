"""Whose turn it is on a host. No I/O.

Requests go by priority, then by arrival. Within a priority, one for a loaded model may pass those
that would force a swap. Against starvation, the request that has waited longest is passed at most
MAX_PASSES times, for either reason, and then goes next; the host drains until it fits. So a request
that finds n others waiting is served within (n + 1) * (MAX_PASSES + 1) grants of that host.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

MAX_PASSES = 12


@dataclass(frozen=True, slots=True)
class Ticket:
    arrival: int
    model: str
    priority: int

    @property
    def rank(self) -> tuple[int, int]:
        return (-self.priority, self.arrival)


_RANK, _ARRIVAL = attrgetter("rank"), attrgetter("arrival")


class Line:
    def __init__(self) -> None:
        self._by_rank: list[Ticket] = []
        self._by_arrival: list[Ticket] = []
        self._by_model: dict[str, list[Ticket]] = {}
        self._passes = 0

    def __len__(self) -> int:
        return len(self._by_rank)

    def join(self, ticket: Ticket) -> None:
        insort(self._by_rank, ticket, key=_RANK)
        insort(self._by_arrival, ticket, key=_ARRIVAL)
        insort(self._by_model.setdefault(ticket.model, []), ticket, key=_RANK)

    def leave(self, ticket: Ticket, *, served: bool) -> None:
        if ticket == self._by_arrival[0]:
            self._passes = 0
        elif served:
            self._passes += 1
        same_model = self._by_model[ticket.model]
        del self._by_arrival[bisect_left(self._by_arrival, ticket.arrival, key=_ARRIVAL)]
        for ranked in (self._by_rank, same_model):
            del ranked[bisect_left(ranked, ticket.rank, key=_RANK)]
        if not same_model:
            del self._by_model[ticket.model]

    def next(self, loaded: Iterable[str]) -> Ticket:
        if self._passes >= MAX_PASSES:
            return self._by_arrival[0]
        first = self._by_rank[0]
        heads = (self._by_model[model][0] for model in loaded if model in self._by_model)
        first_loaded = min(heads, key=_RANK, default=first)
        return first_loaded if first_loaded.priority == first.priority else first

    def position(self, ticket: Ticket) -> int:
        """From 1, by priority and arrival."""
        return bisect_left(self._by_rank, ticket.rank, key=_RANK) + 1

    def waiting_by_model(self) -> dict[str, int]:
        return {model: len(tickets) for model, tickets in self._by_model.items()}
