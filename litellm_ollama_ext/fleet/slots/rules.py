"""Which request may run next on a host. No I/O.

Slots guard memory, so by default only a load waits for the budget. The same rules serve one process
and many: other workers' slots and waiters are just more entries in the same lists.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from ..hosts.host import Host

MAX_OVERTAKES = 12
REACTION_SECONDS = 0.05
"""How long Ollama is given to receive a request, or to evict a model that has become idle."""
_LONG_REPLY_SECONDS = 0.5
_BLOCKED_SECONDS = 0.2


@dataclass(frozen=True, slots=True)
class Slot:
    """The right to run on a host, held or wanted.

    Workers exchange `Slot` and `Shared` through Redis, and older ones fail on an unknown field.
    """

    id: str
    host: str
    weight: int
    runner: str = ""
    window: int | None = None
    is_weighed: bool = True
    """The slot counts against the budget by itself, as a reservation does, and every slot under
    OLLAMA_MAX_PARALLEL. Otherwise all slots for one model count once, and only a load can wait."""
    is_reservation: bool = False
    is_embedding: bool = False
    needs_load: bool = False
    priority: int = 0
    since: float = 0
    """When the wait began; once it is held, when it was granted."""
    is_due: bool = False
    """Its waiter has been overtaken MAX_OVERTAKES times, and goes first."""
    is_out_of_time: bool = False
    """Its waiter is about to be rejected, so only the budget still holds it back."""

    @property
    def starts_load(self) -> bool:
        return self.needs_load and not self.is_reservation

    @property
    def needs_only_budget(self) -> bool:
        return self.is_weighed and (self.is_reservation or self.is_out_of_time)


@dataclass(frozen=True, slots=True)
class Shared:
    """What workers share of a host, besides their slots and waiters."""

    oldest: float = 0
    """The `since` of the oldest waiter of all, which has been overtaken `passes` times."""
    passes: int = 0
    load: Slot | None = None
    """The latest slot that caused a load."""


class Cost(IntEnum):
    """What a request would meet on a host, from best to worst."""

    RUNS_AT_ONCE = 0
    HARMLESS_LOAD = 1
    WAITS = 2
    MAY_EVICT = 3


class _SlotRank(NamedTuple):
    """Compared field by field. The lowest goes first."""

    may_be_overtaken: bool
    negated_priority: int
    needs_load: bool
    is_weighed: bool
    since: float


def total_weight(slots: Iterable[Slot], budget: int, *, per_request: bool = False) -> int:
    """A weight counts for at most the budget, so that any model can run.

    It is capped here and not when it is taken, so that it weighs in full once the budget has grown.
    """
    weights = {
        slot.id if per_request or slot.is_weighed else slot.runner: min(slot.weight, budget)
        for slot in slots
    }
    return sum(weights.values())


class Rules:
    """For one host at one moment."""

    def __init__(self, host: Host, ours: Sequence[Slot], others: Sequence[Slot]) -> None:
        self.awaits_load = False
        """A waiter is held back by a load under way, so no release may come to wake it."""
        self._host = host
        self._residency, self._traffic = host.memory.residency, host.memory.traffic
        self._evictions = self._residency.evictions
        self._ours = ours
        self._held = [*ours, *others]
        self._busy = [slot for slot in self._held if not slot.is_reservation]

    def choose(self, ours: Sequence[Slot], others: Sequence[Slot], shared: Shared) -> Slot | None:
        """The first of our wanted slots that can run without delaying one that is ahead of it.

        Sets `awaits_load` if one is held back only by a load.
        """
        wanted = [*ours, *others]
        due_since = shared.oldest if shared.passes >= MAX_OVERTAKES else None

        def rank(slot: Slot) -> _SlotRank:
            return _SlotRank(
                may_be_overtaken=not (slot.is_due or slot.since == due_since),
                negated_priority=-slot.priority,
                needs_load=slot.needs_load,
                is_weighed=slot.is_weighed,
                since=slot.since,
            )

        wanted.sort(key=rank)
        our_ids = {slot.id for slot in ours}
        for at, slot in enumerate(wanted):
            if slot.id not in our_ids or any(self.blocks(slot, ahead) for ahead in wanted[:at]):
                continue
            if not self._has_room(slot):
                continue
            may_go = self._may_load(slot) if slot.starts_load else self._may_overtake_load(slot)
            if may_go or slot.needs_only_budget:
                return slot
            self.awaits_load = True
        return None

    def after_grant(self, slot: Slot, wanted: Sequence[Slot], shared: Shared) -> Shared:
        oldest = min(wanted, key=lambda each: each.since)
        passes = shared.passes if oldest.since == shared.oldest else 0
        passes = 0 if oldest is slot else passes + self.blocks(slot, oldest)
        return replace(
            shared,
            oldest=oldest.since,
            passes=passes,
            load=slot if slot.starts_load else shared.load,
        )

    def blocks(self, slot: Slot, waiter: Slot) -> bool:
        """Whether granting the slot would make the waiter wait longer."""
        if slot.is_weighed:
            return True
        if waiter.is_weighed:
            return not slot.is_embedding
        if slot.runner == waiter.runner:
            return (slot.starts_load or waiter.starts_load) and slot.window != waiter.window
        if waiter.starts_load:
            return not self._expected_to_fit(slot, waiter)
        return slot.starts_load and not self._fits_beside(slot, [waiter])

    def cost(self, slot: Slot) -> Cost:
        if slot.needs_load:
            loaded = self._residency.windows
            fits = all(self._evictions.fit_together(slot.runner, other) for other in loaded)
            return Cost.HARMLESS_LOAD if fits else Cost.MAY_EVICT
        is_busy = _count(slot.runner, self._busy) >= self._traffic.parallelism(slot.runner)
        return Cost.WAITS if is_busy and not slot.is_weighed else Cost.RUNS_AT_ONCE

    def utilisation(self) -> float:
        return total_weight(self._held, self._host.budget, per_request=True) / self._host.budget

    def note_grant(self, slot: Slot) -> None:
        load = self._residency.load
        if load and not slot.is_reservation and slot.runner != load.runner:
            # Only a busy model delays the load: Ollama can evict an idle one at once.
            is_busy = _count(slot.runner, self._busy)
            load.sent_meanwhile[slot.runner] = (
                load.sent_meanwhile[slot.runner] + 1 if is_busy else 0
            )

    def _has_room(self, slot: Slot) -> bool:
        """Whether the budget, or else the model's limit on requests in flight, admits the slot,
        and its model fits in memory beside the busy ones."""
        if slot.is_weighed:
            budget = self._host.budget
            if total_weight([*self._held, slot], budget, per_request=True) > budget:
                return False
            if slot.needs_only_budget:
                return True
        elif self._is_full(slot):
            return False
        if slot.starts_load and not self._fits_beside(slot, self._held):
            return False
        # A busy model that cannot share memory with this slot's model has evicted it, or will.
        return not any(
            o.runner != slot.runner and self._known_to_conflict(slot, o) for o in self._busy
        )

    def _is_full(self, slot: Slot) -> bool:
        ours = _count(slot.runner, (held for held in self._ours if not held.is_reservation))
        in_flight = max(ours, len(self._traffic.of(slot.runner)))
        return in_flight >= self._traffic.max_in_flight(slot.runner)

    def _fits_beside(self, loading: Slot, others: Sequence[Slot]) -> bool:
        """Whether none of the others conflicts with it, and the budget has room for the load."""
        if self._evictions.exceed_memory({loading.runner, *(o.runner for o in self._busy)}):
            return False
        in_the_way = [
            o for o in others if o.is_reservation or not self._expected_to_fit(loading, o)
        ]
        if any(self._known_to_conflict(loading, o) for o in in_the_way if not o.is_reservation):
            return False
        if loading.is_weighed or loading.is_embedding:
            return True
        # A load may use the detected budget at once. `host.budget` stays 1 until the first release.
        budget = self._host.memory.budget if self._host.detects_budget else self._host.budget
        return total_weight(in_the_way, budget) + min(loading.weight, budget) <= budget

    def _may_load(self, load: Slot) -> bool:
        """One load at a time. It also waits for a request just sent, whose model it could evict."""
        sent_since = time.time() - REACTION_SECONDS
        has_unanswered = any(not flight.last_line_at for flight in self._traffic.flights)
        just_sent = [s for s in self._ours if not s.is_reservation and s.since > sent_since]
        at_risk = [slot for slot in just_sent if not self._expected_to_fit(slot, load)]
        is_on_its_way = at_risk and (has_unanswered or not self._traffic.flights)
        return not (self._residency.load or is_on_its_way)

    def _may_overtake_load(self, slot: Slot) -> bool:
        """Whether a request for a loaded model may be sent while another model is being loaded.

        Sent too early, it finds its model evicted and causes a swap. And too many such requests
        starve the load, since Ollama evicts only an idle model. There are five cases:

        1. The two models are known not to fit together, so it waits.
        2. The load blocks /api/ps, so we cannot see what it has evicted. A request from before the
           load waits for the answer, and one that has come since takes the risk.
        3. The two models fit together, so it goes.
        4. Its model is idle. It goes once /api/ps has shown that the model was not evicted.
        5. Its model is busy and so cannot be evicted, but short replies may all end before the
           request arrives. It goes once those replies have lasted for a while.
        """
        load, runner, now = self._residency.load, slot.runner, time.monotonic()
        if not load or runner == load.runner:
            return True
        if (known_to_fit := self._evictions.fit_together(runner, load.runner)) is False:
            return False
        fits, running = known_to_fit or slot.is_embedding, self._host.catalogue.running
        came_during_load = time.time() - slot.since < now - load.began_at
        if running.pending and running.age >= _BLOCKED_SECONDS:
            return fits or came_during_load
        may_overtake = load.sent_meanwhile[runner] < MAX_OVERTAKES
        if fits and may_overtake:
            return True
        unchanged_since = load.last_reply_at.get(runner, load.began_at)
        if not _count(runner, self._busy):
            return load.checked_at >= unchanged_since + REACTION_SECONDS
        is_steady = came_during_load and runner not in load.last_reply_at
        long_enough = REACTION_SECONDS if is_steady else _LONG_REPLY_SECONDS
        return may_overtake and now - unchanged_since >= long_enough

    def _expected_to_fit(self, one: Slot, other: Slot) -> bool:
        """An embedder is taken to fit beside anything, until it has shown otherwise."""
        known = self._evictions.fit_together(one.runner, other.runner)
        assumed = one.is_embedding or other.is_embedding
        return one.runner != other.runner and (assumed if known is None else known)

    def _known_to_conflict(self, one: Slot, other: Slot) -> bool:
        """Whether the two are known to be unable to run at the same time."""
        if one.runner == other.runner:
            return one.window != other.window
        return self._evictions.fit_together(one.runner, other.runner) is False


def _count(runner: str, slots: Iterable[Slot]) -> int:
    return sum(slot.runner == runner for slot in slots)
