"""Hands out slots. A waiter joins the queue of every host that suits it, and takes the first."""

import asyncio
import itertools
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import ConfigurationError, QueueError
from ...runtime import spawn
from ...settings import Settings
from ..hosts.host import Host
from ..route import Candidate, Route
from .other_workers import learn_from
from .queue import Group, Queue, Rank, SlotRequest, Waiter
from .rules import REACTION_SECONDS, Cost, Rules, Shared, Slot
from .stores import MemoryStore

MAX_WAITERS = 10_000
_LONGEST_POLL_GAP = 1.0
_CLOSED = "The provider was closed before the request was served. Send it again."


class _MatchRank(NamedTuple):
    """Compared field by field. The lowest is granted first."""

    waiter: Rank
    cost: Cost
    lacks_prompt_cache: bool
    utilisation: float
    loaded_models: int
    last_granted: int
    """Spreads conversations over the hosts, so that each keeps its prompt cache."""


@dataclass(frozen=True, slots=True)
class _Match:
    """A waiter, and a host that can give it a slot now."""

    waiter: Waiter
    host: Host
    slot: Slot
    rules: Rules
    shared: Shared
    """The shared state as it will be after the grant."""

    def rank(self) -> _MatchRank:
        has_cache = not self.slot.needs_load and self.host.key == self.waiter.preferred
        return _MatchRank(
            waiter=self.waiter.rank,
            cost=self.rules.cost(self.slot),
            lacks_prompt_cache=not has_cache,
            utilisation=self.rules.utilisation(),
            loaded_models=len(self.host.memory.residency.windows),
            last_granted=self.host.last_granted,
        )


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self.store = _open_store(settings, self.wake)
        self.queues: dict[Host, Queue] = {}
        """Only hosts that have waiters."""
        self._settings = settings
        self._id = uuid.uuid4().hex[:12]
        self._numbers = itertools.count(1)
        self._waiters: dict[Waiter, None] = {}
        self._watching: dict[Waiter, None] = {}
        self._newcomers: list[Waiter] = []
        self._rejected: list[Waiter] = []
        self._wanted: dict[str, Sequence[Slot]] = {}
        self._task: asyncio.Task[None] | None = None
        self._has_changes = False
        self._is_closed = False
        self._timer: asyncio.TimerHandle | None = None

    async def acquire(
        self, route: Route, request: SlotRequest, preferred: str | None
    ) -> tuple[Candidate, Slot]:
        if self._is_closed:
            raise QueueError(_CLOSED)
        hosts = route.suitable()
        window = request.window_for(route.candidates[hosts[0]].describe())
        group = Group(route.model.key, window, request.is_embedding, request.is_reservation)
        outcome = asyncio.get_running_loop().create_future()
        waiter = Waiter(request, route, preferred, group, next(self._numbers), outcome)
        self._requeue(waiter, hosts)
        self._waiters[waiter] = None
        self._newcomers.append(waiter)
        if request.on_position:
            self._watching[waiter] = None
        self.wake()
        try:
            return await waiter.outcome
        except asyncio.CancelledError:
            if not outcome.cancelled() and not outcome.exception():
                self.release(*outcome.result())  # Granted in the same instant.
            raise
        finally:
            if waiter in self._waiters:
                self._remove(waiter)
                self.wake()

    def release(self, candidate: Candidate, slot: Slot) -> asyncio.Task[None] | None:
        """Returns the work of notifying other workers, if any."""
        notifying = self.store.release(slot)
        self._note_runner_served(candidate.host, slot)
        self._abandon_idle_load(candidate)
        return notifying

    def requeue_all(self) -> None:
        """Choose each waiter's hosts anew, because a host's health or models changed."""
        for waiter in self._waiters:
            self._requeue(waiter, waiter.route.suitable())
        self.wake()

    def wake(self) -> None:
        self._has_changes = True
        if (self._waiters or self._wanted) and not self._task:
            self._task = spawn(self._dispatch())

    async def aclose(self) -> None:
        self._is_closed = True
        self._fail_all(QueueError(_CLOSED))
        await self.store.aclose()

    async def _dispatch(self) -> None:
        try:
            await self.store.open()
            while self._has_changes:
                # A waiter is rejected only once a whole `_grant_all` has considered it.
                newcomers, self._newcomers = self._newcomers, []
                rejected, self._rejected = self._rejected, []
                await self._grant_all()
                self._fail_rejected(rejected)
                self._apply_limits(newcomers)
                self._report_positions()
        except Exception as error:  # Otherwise the waiters would hang.
            self._fail_all(error)
        finally:
            self._task = None

    async def _grant_all(self) -> None:
        """Grant what fits, and again if the store has changed, until waiters need `_dispatch`."""
        while self._has_changes and not (self._newcomers or self._rejected):
            self._has_changes = False
            while match := self._match_waiters():
                await self._grant(match)
            await self.store.announce(self._wanted)

    def _match_waiters(self) -> _Match | None:
        """Also notes in `_wanted` what we wait for, for other workers to see."""
        self._wanted = {}
        for host, queue in self.queues.items():
            learn_from(host, self.store.others(host.key))
            self._abandon_idle_load(queue.oldest.route.candidates[host])
        matches = [match for host in self.queues if (match := self._match_on(host))]
        return min(matches, key=_Match.rank, default=None)

    def _match_on(self, host: Host) -> _Match | None:
        others, queue = self.store.others(host.key), self.queues[host]
        heads = queue.heads()

        slots = {waiter: self._slot_for(waiter, host) for waiter in heads}
        rules = Rules(host, self.store.held(host.key), others.held)
        for head, first in queue.overruled(heads).items():
            if rules.blocks(slots[head], slots[first]):
                heads.remove(head)
        ours = self._wanted[host.key] = [slots[head] for head in heads]
        if slot := rules.choose(ours, others.wanted, others.shared):
            shared = rules.after_grant(slot, [*ours, *others.wanted], others.shared)
            return _Match(heads[ours.index(slot)], host, slot, rules, shared)
        if rules.awaits_load:
            self._poll_load(queue.oldest.route.candidates[host])
        return None

    def _slot_for(self, waiter: Waiter, host: Host) -> Slot:
        request, candidate, queue = waiter.request, waiter.route.candidates[host], self.queues[host]
        runner, window = candidate.runner, request.window_for(candidate.describe())
        return Slot(
            id=f"{self._id}-{waiter.arrival}",
            host=host.key,
            weight=host.weight_of(candidate.model.key),
            runner=runner,
            window=window,
            is_weighed=request.is_reservation or self._settings.max_parallel is not None,
            is_reservation=request.is_reservation,
            is_embedding=request.is_embedding,
            needs_load=host.memory.residency.needs_load(runner, window),
            priority=request.priority,
            since=max(queue.since(waiter), queue.last_served_at.get(runner, 0)),
            is_due=queue.is_due(waiter),
            is_out_of_time=waiter.rejection is not None,
        )

    async def _grant(self, match: _Match) -> None:
        waiter, host, slot = match.waiter, match.host, replace(match.slot, since=time.time())
        if not await self.store.try_take(slot, match.shared):
            return
        if waiter.outcome.done() or host not in waiter.hosts:  # Things changed meanwhile.
            self.store.release(slot)
            if waiter.outcome.done():
                self._remove(waiter)
            return
        queue = self.queues[host]
        if waiter is not queue.oldest:
            oldest = self._slot_for(queue.oldest, host)
            if oldest.runner == slot.runner or match.rules.blocks(slot, oldest):
                queue.count_overtake()
        match.rules.note_grant(slot)
        for suitable in waiter.hosts:
            self.queues[suitable].note_served(waiter)
        self._remove(waiter)
        self._note_runner_served(host, slot)
        host.last_granted = next(self._numbers)
        if slot.starts_load:
            host.latest_load_id = slot.id
            host.memory.residency.expect(slot.runner, slot.window, is_planned=True)
        waiter.outcome.set_result((waiter.route.candidates[host], slot))

    def _note_runner_served(self, host: Host, slot: Slot) -> None:
        """Our backlog for a model goes behind those of other workers each time it is served."""
        if self.store.is_shared and host in self.queues:
            self.queues[host].last_served_at[slot.runner] = time.time()

    def _abandon_idle_load(self, candidate: Candidate) -> None:
        host = candidate.host
        if load := host.memory.residency.load:
            held = [*self.store.held(host.key), *self.store.others(host.key).held]
            if not any(slot.runner == load.runner and not slot.is_reservation for slot in held):
                host.memory.abandon_load(candidate.endpoint)

    def _poll_load(self, candidate: Candidate) -> None:
        """Ask /api/ps and dispatch again: soon at first, less often the longer a load takes."""
        host, gap = candidate.host, REACTION_SECONDS
        if load := host.memory.residency.load:
            gap = min(max(gap, (time.monotonic() - load.began_at) / 10), _LONGEST_POLL_GAP)
            if not host.catalogue.running.pending and host.catalogue.running.age >= gap:
                host.memory.refresh_running(candidate.endpoint)
        if not self._timer:
            self._timer = asyncio.get_running_loop().call_later(gap / 2, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self.wake()

    def _apply_limits(self, newcomers: list[Waiter]) -> None:
        """Apply the queue limit and the queue timeout to newcomers that found no free slot."""
        settings = self._settings
        leaving = Counter(host for waiter in self._rejected for host in waiter.hosts)
        for waiter in reversed(newcomers):
            # Only a caller who has somewhere else to go gains from a refusal.
            has_limits = waiter.request.may_fall_back or waiter.request.is_reservation
            while not (waiter.outcome.done() or waiter.rejection):
                host = min(waiter.hosts, key=lambda host: len(self.queues[host]) - leaving[host])
                queue = self.queues[host]
                if reason := self._why_full(len(queue) - leaving[host], waiter, has_limits):
                    self._mark_rejected(chosen := queue.choose_to_reject(waiter), reason)
                    leaving.update(chosen.hosts)
                    continue
                if has_limits or settings.is_set("queue_timeout"):
                    self._limit_wait(waiter, settings.queue_timeout)
                break

    def _why_full(self, waiting: int, newcomer: Waiter, has_limits: bool) -> str | None:
        limit, is_set = self._settings.queue_limit, self._settings.is_set("queue_limit")
        if waiting > limit * len(newcomer.hosts) and (has_limits or is_set):
            return f"is full (CORVID_OLLAMA_QUEUE_LIMIT is {limit})"
        if waiting > max(MAX_WAITERS, limit if is_set else 0):
            return f"is full ({waiting - 1} requests wait)"
        return None

    def _limit_wait(self, waiter: Waiter, seconds: float) -> None:
        reason = f"gave no slot within {seconds:g} s (CORVID_OLLAMA_QUEUE_TIMEOUT)"
        timer = asyncio.get_running_loop().call_later(seconds, self._mark_rejected, waiter, reason)
        waiter.outcome.add_done_callback(lambda _: timer.cancel())

    def _mark_rejected(self, waiter: Waiter, reason: str) -> None:
        """The waiter is considered once more, and then only a fixed budget holds it back."""
        waiter.rejection = reason
        self._rejected.append(waiter)
        self.wake()

    def _fail_rejected(self, rejected: list[Waiter]) -> None:
        for waiter in rejected:
            if not waiter.outcome.done():
                hosts = ", ".join(host.address.url for host in waiter.hosts)
                advice = "Try again later, or add capacity."
                waiter.outcome.set_exception(
                    QueueError(f"The queue for {hosts} {waiter.rejection}. {advice}")
                )
                self._remove(waiter)
                self.wake()

    def _fail_all(self, error: Exception) -> None:
        for waiter in list(self._waiters):
            if not waiter.outcome.done():
                waiter.outcome.set_exception(error)
            self._remove(waiter)  # Now, or its leaving would start another dispatch.

    def _report_positions(self) -> None:
        for waiter in self._watching:
            position = min(self.queues[host].position(waiter) for host in waiter.hosts)
            if waiter.request.on_position and position != waiter.position and not waiter.rejection:
                waiter.position = position
                waiter.request.on_position(position)

    def _remove(self, waiter: Waiter) -> None:
        self._waiters.pop(waiter, None)
        self._watching.pop(waiter, None)
        self._requeue(waiter, ())

    def _requeue(self, waiter: Waiter, hosts: Sequence[Host]) -> None:
        for host in waiter.hosts:
            if host not in hosts:
                self.queues[host].leave(waiter)
                if not self.queues[host]:
                    del self.queues[host]
        for host in hosts:
            if host not in waiter.hosts:
                self.queues.setdefault(host, Queue()).join(waiter)
        waiter.hosts = hosts


def _open_store(settings: Settings, on_change: Callable[[], None]) -> MemoryStore:
    if not settings.redis_url:
        return MemoryStore(on_change)
    try:
        from .redis_store import RedisStore
    except ImportError as error:
        raise ConfigurationError(
            "CORVID_OLLAMA_REDIS_URL is set, but redis is not installed: add the `redis` extra."
        ) from error
    return RedisStore(on_change, settings.redis_url, settings.redis_lease)
