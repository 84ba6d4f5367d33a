"""Hands out slots. A waiter stands in the line of every host that suits it, and takes the first."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..errors import ConfigurationError, QueueError
from ..runtime import spawn
from ..settings import Settings
from .host import LOAD_WATCH_GAP, Host
from .line import Ticket
from .route import Route
from .stores import MemoryStore, Share

# Sent as they come, requests for A, B, A, B may make Ollama load four times. So after B's load has
# begun, those for A gather in the line, until /api/ps shows that both fit or this time has passed.
_GATHERING_SECONDS = 5.0
# Requests that leave together reach Ollama in any order, so a swap lets those before it get there.
_HEAD_START_SECONDS = 0.05
_CLOSED = "The provider was closed before the request was served. Send it again."


@dataclass(frozen=True, slots=True)
class Demand:
    route: Route
    priority: int
    preferred: str | None
    """The key of the host that holds the conversation's prompt cache."""
    on_position: Callable[[int], None] | None
    is_reservation: bool
    """The slot is only held, which loads nothing."""

    @property
    def model(self) -> str:
        return self.route.model.key


@dataclass(frozen=True, slots=True)
class Lease:
    host: Host
    share: Share
    demand: Demand


@dataclass(slots=True)
class _Waiter:
    demand: Demand
    ticket: Ticket
    outcome: asyncio.Future[Lease]
    hosts: Sequence[Host] = ()
    position: int = 0


class Dispatcher:
    def __init__(self, settings: Settings) -> None:
        self.store = _open_store(settings, self.wake)
        self._settings = settings
        self._numbers = itertools.count(1)
        self._waiters: dict[Ticket, _Waiter] = {}
        self._watching: dict[Ticket, _Waiter] = {}
        self._newcomers: list[_Waiter] = []
        self._wanted_hosts: dict[Host, None] = {}
        self._round: asyncio.Task[None] | None = None
        self._is_due = False
        self._is_closed = False
        self._alarm: asyncio.TimerHandle | None = None
        # Gathering must not be the reason why a request is turned away.
        spare_seconds = settings.queue_timeout / 2 if settings.queue_limit else 0
        self._gathering = min(_GATHERING_SECONDS, spare_seconds)

    async def acquire(self, demand: Demand) -> Lease:
        if self._is_closed:
            raise QueueError(_CLOSED)
        ticket = Ticket(next(self._numbers), demand.model, demand.priority)
        waiter = _Waiter(demand, ticket, asyncio.get_running_loop().create_future())
        self._stand(waiter, demand.route.suitable())
        self._waiters[ticket] = waiter
        self._newcomers.append(waiter)
        if demand.on_position:
            self._watching[ticket] = waiter
        self.wake()
        try:
            return await waiter.outcome
        except asyncio.CancelledError:
            outcome = waiter.outcome
            if not outcome.cancelled() and not outcome.exception():
                self.release(outcome.result())  # Granted in the same instant.
            raise
        finally:
            if ticket in self._waiters:
                self._dismiss(waiter)
                self.wake()

    def release(self, lease: Lease) -> asyncio.Task[None] | None:
        """Returns the work of telling other processes, if any."""
        if not lease.demand.is_reservation:
            lease.host.residency.end_use(lease.demand.model)
        return self.store.give_back(lease.share)

    def reconsider(self) -> None:
        """A host's health or models changed."""
        for waiter in self._waiters.values():
            self._stand(waiter, waiter.demand.route.suitable())
        self.wake()

    def wake(self) -> None:
        self._is_due = True
        if self._waiters and not self._round:
            self._round = spawn(self._hand_out())
        elif not self._round:
            self.store.still_wanted(frozenset())

    async def aclose(self) -> None:
        self._is_closed = True
        self._fail_all(QueueError(_CLOSED))
        await self.store.aclose()

    async def _hand_out(self) -> None:
        try:
            while self._is_due:
                self._is_due = False
                refused: set[str] = set()
                newcomers, self._newcomers = self._newcomers, []
                while match := self._best_match(refused):
                    if not await self._grant(*match):
                        refused.add(match[1].key)
                self.store.still_wanted(refused)
                self._admit(newcomers)
                self._report_positions()
        except Exception as error:  # Nobody may be left waiting for a round that has died.
            self._fail_all(error)
        finally:
            self._round = None

    def _best_match(self, refused: set[str]) -> tuple[_Waiter, Host] | None:
        matches = []
        for host in self._wanted_hosts:
            waiter = self._waiters[host.line.next(host.residency.loaded)]
            fits = self.store.fits(host.key, host.weight_of(waiter.demand.model), host.budget)
            if fits and host.key not in refused and not self._gathers(waiter.demand, host):
                matches.append((waiter, host))
        return min(matches, key=self._merit, default=None)

    def _gathers(self, demand: Demand, host: Host) -> bool:
        """Whether the request had better wait. If so, sees to it that we look again."""
        if demand.is_reservation:
            return False
        pause = min(_HEAD_START_SECONDS, self._gathering) - host.residency.follows_by(demand.model)
        if host.residency.displaced_for(demand.model) < self._gathering:
            host.watch_loads(demand.route.stops[host].endpoint)
            pause = LOAD_WATCH_GAP
        if pause <= 0:
            return False
        if self._alarm:
            self._alarm.cancel()
        self._alarm = asyncio.get_running_loop().call_later(pause, self.wake)
        return True

    def _merit(self, match: tuple[_Waiter, Host]) -> tuple[object, ...]:
        waiter, host = match
        may_hold = host.residency.may_hold(waiter.demand.model)
        return (
            waiter.ticket.rank,
            not (may_hold and host.key == waiter.demand.preferred),
            waiter.demand.model not in host.residency.loaded,
            not may_hold,
            self.store.active(host.key, host.budget) / host.budget,
            len(host.residency.loaded),  # Rather load on an empty host than evict a model.
            host.last_granted,  # Spreads conversations, so that each keeps its prompt cache.
        )

    async def _grant(self, waiter: _Waiter, host: Host) -> bool:
        model = waiter.ticket.model
        share = Share(host.key, host.weight_of(model), next(self._numbers))
        if not await self.store.take(share, host.budget):
            return False
        if waiter.outcome.done() or host not in waiter.hosts:  # Things changed meanwhile.
            self.store.give_back(share)
            if waiter.outcome.done():
                self._dismiss(waiter)
        else:
            self._dismiss(waiter, served_by=host)
            host.last_granted = share.id
            if not waiter.demand.is_reservation:
                host.residency.begin_use(model)
            waiter.outcome.set_result(Lease(host, share, waiter.demand))
        return True

    def _admit(self, newcomers: list[_Waiter]) -> None:
        """Those who found no free slot may wait, if there is room, and for a limited time."""
        limit, patience = self._settings.queue_limit, self._settings.queue_timeout
        for waiter in reversed(newcomers):
            if waiter.outcome.done():
                continue
            if all(len(host.line) > limit * len(waiter.hosts) for host in waiter.hosts):
                self._turn_away(waiter, f"is full (CORVID_OLLAMA_QUEUE_LIMIT is {limit})")
            else:
                self._limit_wait(waiter, patience)

    def _limit_wait(self, waiter: _Waiter, seconds: float) -> None:
        reason = f"gave no slot within {seconds:g} s (CORVID_OLLAMA_QUEUE_TIMEOUT)"
        timer = asyncio.get_running_loop().call_later(seconds, self._turn_away, waiter, reason)
        waiter.outcome.add_done_callback(lambda _: timer.cancel())

    def _turn_away(self, waiter: _Waiter, reason: str) -> None:
        if not waiter.outcome.done():
            hosts = ", ".join(host.address.url for host in waiter.hosts)
            waiter.outcome.set_exception(
                QueueError(f"The queue for {hosts} {reason}. Try again later, or add capacity.")
            )
            self._dismiss(waiter)
            self.wake()

    def _fail_all(self, error: Exception) -> None:
        for waiter in list(self._waiters.values()):
            if not waiter.outcome.done():
                waiter.outcome.set_exception(error)
            self._dismiss(waiter)

    def _report_positions(self) -> None:
        for waiter in self._watching.values():
            position = min(host.line.position(waiter.ticket) for host in waiter.hosts)
            if waiter.demand.on_position and position != waiter.position:
                waiter.position = position
                waiter.demand.on_position(position)

    def _dismiss(self, waiter: _Waiter, served_by: Host | None = None) -> None:
        self._waiters.pop(waiter.ticket, None)
        self._watching.pop(waiter.ticket, None)
        self._stand(waiter, (), served_by)

    def _stand(self, waiter: _Waiter, hosts: Sequence[Host], served_by: Host | None = None) -> None:
        for host in waiter.hosts:
            if host not in hosts:
                host.line.leave(waiter.ticket, served=host is served_by)
                if not host.line:
                    del self._wanted_hosts[host]
        for host in hosts:
            if host not in waiter.hosts:
                host.line.join(waiter.ticket)
                self._wanted_hosts[host] = None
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
