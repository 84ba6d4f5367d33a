"""Hands out slots. A waiter stands in the line of every host that suits it, and takes the first."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..errors import ConfigurationError, QueueError
from ..runtime import spawn
from ..settings import Settings
from .host import Host
from .line import Ticket
from .stores import MemoryStore, Share


@dataclass(frozen=True, slots=True)
class Demand:
    model: str
    priority: int
    suitable: Callable[[], Sequence[Host]]
    """Asked again whenever a host's health or models change. Never empty."""
    preferred: str | None = None
    """The key of the host that holds the conversation's prompt cache."""
    on_position: Callable[[int], None] | None = None


@dataclass(frozen=True, slots=True)
class Lease:
    host: Host
    model: str
    share: Share
    is_load: bool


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

    async def acquire(self, demand: Demand) -> Lease:
        ticket = Ticket(next(self._numbers), demand.model, demand.priority)
        waiter = _Waiter(demand, ticket, asyncio.get_running_loop().create_future())
        self._waiters[ticket] = waiter
        self._newcomers.append(waiter)
        if demand.on_position:
            self._watching[ticket] = waiter
        self._stand(waiter, demand.suitable())
        self.wake()
        try:
            return await waiter.outcome
        except asyncio.CancelledError:
            outcome = waiter.outcome
            if not outcome.cancelled() and not outcome.exception():
                self._undo(outcome.result())  # Granted in the same instant.
            raise
        finally:
            if ticket in self._waiters:
                self._dismiss(waiter)
                self.wake()

    def reconsider(self) -> None:
        """A host's health, models or budget changed."""
        for waiter in self._waiters.values():
            self._stand(waiter, waiter.demand.suitable())
        self.wake()

    def wake(self) -> None:
        self._is_due = True
        if self._waiters and not self._round:
            self._round = spawn(self._hand_out())
        elif not self._round:
            self.store.still_wanted(frozenset())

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
        finally:
            self._round = None

    def _best_match(self, refused: set[str]) -> tuple[_Waiter, Host] | None:
        matches = []
        for host in self._wanted_hosts:
            ticket = host.line.next(host.residency.loaded)
            if host.key not in refused and self.store.fits(
                host.key, host.weight_of(ticket.model), host.budget
            ):
                matches.append((self._waiters[ticket], host))
        return min(matches, key=self._merit, default=None)

    def _merit(self, match: tuple[_Waiter, Host]) -> tuple[object, ...]:
        waiter, host = match
        return (
            waiter.ticket.rank,
            host.key != waiter.demand.preferred,
            waiter.ticket.model not in host.residency.loaded,
            not host.residency.may_hold(waiter.ticket.model),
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
            waiter.outcome.set_result(Lease(host, model, share, host.residency.begin_use(model)))
        return True

    def _undo(self, lease: Lease) -> None:
        lease.host.residency.end_use(lease.model, lease.is_load)
        self.store.give_back(lease.share)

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
