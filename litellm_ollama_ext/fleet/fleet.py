"""The hosts of one provider in one process, and the slots on them. Lives on the core loop."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..addresses import Address
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.client import OllamaClient
from ..ollama.endpoint import Endpoint
from ..ollama.names import ModelName
from ..recent import Recent
from ..settings import Settings
from .dispatcher import Demand, Dispatcher, Lease
from .host import Host
from .route import Route, Stop
from .survey import settle, survey

_MOST_HOSTS = 64
_MOST_CONVERSATIONS = 8192
_RELEASE_PATIENCE = 0.25


@dataclass(frozen=True, slots=True)
class Claim:
    """What a request brings to the queue. Conversations are known by their fingerprints."""

    priority: int = 0
    conversation: Sequence[int] = ()
    continues: Sequence[int] = ()
    """Earlier states of the conversation, the most specific first."""
    on_position: Callable[[int], None] | None = None


class Fleet:
    def __init__(self, settings: Settings, configured: Sequence[Address]) -> None:
        self.client = OllamaClient(settings)
        self.patience = min(PROBE_TIMEOUT, settings.first_token_timeout)
        """How long a request waits for a probe."""
        self._settings = settings
        self._dispatcher = Dispatcher(settings)
        self._prompt_caches: Recent[int, str] = Recent(_MOST_CONVERSATIONS)
        self._hosts: dict[str, Host] = {}
        for address in configured:
            host = self.host(address)
            host.users += 1  # Never forgotten.
            host.has_peers = len(configured) > 1

    def host(self, address: Address) -> Host:
        if address.identity not in self._hosts:
            if len(self._hosts) >= _MOST_HOSTS:
                self._forget_a_host()
            self._hosts[address.identity] = Host(
                address, self.client, self._settings, self._dispatcher.reconsider
            )
        return self._hosts[address.identity]

    @contextlib.contextmanager
    def route(self, model: ModelName, endpoints: Sequence[Endpoint]) -> Iterator[Route]:
        with contextlib.ExitStack() as in_use:
            hosts = {in_use.enter_context(self.host(e.address).in_use()): e for e in endpoints}
            yield Route(model, hosts)

    async def acquire(self, route: Route, claim: Claim) -> tuple[Stop, Lease | None]:
        """Choose a host and wait for a slot on it. A cloud model needs no slot."""
        await survey(route, self.patience)
        first = route.stops[route.suitable()[0]]
        if not first.uses_gpu:
            return first, None
        preferred = next(filter(None, map(self._prompt_caches.get, claim.continues)), None)
        demand = Demand(
            route.model.key, claim.priority, route.suitable, preferred, claim.on_position
        )
        joined_at = time.monotonic()
        lease = await self._dispatcher.acquire(demand)
        waited = time.monotonic() - joined_at
        route.queue_seconds += waited
        lease.host.totals.queue_seconds += waited
        for fingerprint in claim.conversation:
            self._prompt_caches.put(fingerprint, lease.host.key)
        return route.stops[lease.host], lease

    def release(self, stop: Stop, lease: Lease | None) -> list[asyncio.Task[None] | None]:
        """Free the slot at once. Returns the follow-up work, for `finish_release`."""
        if not lease:
            return []
        return [
            self._dispatcher.store.give_back(lease.share),
            stop.host.note_release(lease.model, lease.is_load, stop.endpoint),
        ]

    async def finish_release(self, follow_up: list[asyncio.Task[None] | None]) -> None:
        """Wait briefly, so that the caller's next request finds the budget and Redis up to date."""
        await settle(follow_up, _RELEASE_PATIENCE)

    @contextlib.asynccontextmanager
    async def slot(self, route: Route, claim: Claim) -> AsyncIterator[Stop]:
        stop, lease = await self.acquire(route, claim)
        try:
            yield stop
        finally:
            follow_up = self.release(stop, lease)
        await self.finish_release(follow_up)

    def status(self) -> dict[str, Any]:
        store = self._dispatcher.store
        hosts = [
            {
                "url": host.address.url,
                "healthy": host.is_responsive and not host.is_failing,
                "budget": host.budget,
                "active_weight": store.active(host.key, host.budget),
                "queued": len(host.line),
                "queued_by_model": host.line.waiting_by_model(),
                "loaded": sorted(host.residency.loaded),
                **asdict(host.totals),
            }
            for host in self._hosts.values()
        ]
        return {"slots": store.describe(), "hosts": hosts}

    async def aclose(self) -> None:
        for host in self._hosts.values():
            host.stop_resting()
        await self._dispatcher.store.aclose()
        await self.client.aclose()

    def _forget_a_host(self) -> None:
        idle = (identity for identity, host in self._hosts.items() if not host.users)
        if identity := next(idle, None):
            del self._hosts[identity]
