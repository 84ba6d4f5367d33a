"""The hosts of one provider in one process, and the slots on them. Lives on the core loop."""

import asyncio
import contextlib
import heapq
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from ..addresses import Address
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.client import OllamaClient
from ..ollama.connection.endpoint import Endpoint
from ..ollama.names import ModelName
from ..recent import Recent
from ..settings import Settings
from .hosts.host import Host
from .probing import probe_hosts, wait_for_tasks
from .route import Candidate, Route
from .slots.dispatcher import Dispatcher
from .slots.queue import Queue, SlotRequest
from .slots.rules import Slot, total_weight

_MAX_HOSTS = 64
_MAX_CONVERSATIONS = 8192
_RELEASE_TIMEOUT = 0.25


class Fleet:
    def __init__(self, settings: Settings, configured: Sequence[Address]) -> None:
        self.client = OllamaClient(settings)
        self.probe_timeout = min(PROBE_TIMEOUT, settings.first_token_timeout)
        """How long a request waits for a probe."""
        self._settings = settings
        self._dispatcher = Dispatcher(settings)
        self._host_by_prefix: Recent[tuple[str, int], str] = Recent(_MAX_CONVERSATIONS)
        self._hosts: dict[str, Host] = {}
        for address in configured:
            host = self.ensure_host(address)
            host.users += 1  # Never forgotten.
            host.has_peers = len(configured) > 1

    def ensure_host(self, address: Address) -> Host:
        if address.identity not in self._hosts:
            self._forget_idle_hosts()
            self._hosts[address.identity] = Host(
                address,
                self.client,
                self._settings,
                on_capacity=self._dispatcher.wake,
                on_suitability=self._dispatcher.requeue_all,
            )
        return self._hosts[address.identity]

    @contextlib.contextmanager
    def route(self, model: ModelName, endpoints: Sequence[Endpoint]) -> Iterator[Route]:
        with contextlib.ExitStack() as in_use:
            hosts = {
                in_use.enter_context(self.ensure_host(e.address).in_use()): e for e in endpoints
            }
            yield Route(model, hosts)

    async def acquire(self, route: Route, request: SlotRequest) -> tuple[Candidate, Slot | None]:
        """Choose a host and wait for a slot on it. Two kinds of request get no slot:

        1. One for a cloud model, which takes none of the host's memory.
        2. One for a model that its only host lacks, since it will fail at once. A reservation, and
           any request under a fixed budget, takes a slot all the same.
        """
        await probe_hosts(route, self.probe_timeout)
        first = route.candidates[route.suitable()[0]]
        will_fail_at_once = not route.has_choice and first.is_missing
        must_take_slot = request.is_reservation or self._settings.max_parallel
        if not first.runs_on_host or (will_fail_at_once and not must_take_slot):
            return first, None
        # The host that served the conversation before has its prompt in the cache.
        model = route.model.key
        earlier_hosts = (
            self._host_by_prefix.get((model, prefix_hash)) for prefix_hash in request.earlier_hashes
        )
        joined_at = time.monotonic()
        candidate, slot = await self._dispatcher.acquire(
            route, request, preferred=next(filter(None, earlier_hosts), None)
        )
        waited = time.monotonic() - joined_at
        route.queue_seconds += waited
        candidate.host.totals.queue_seconds += waited
        for prefix_hash in request.prompt_hashes:
            self._host_by_prefix.put((model, prefix_hash), slot.host)
        return candidate, slot

    def release(self, candidate: Candidate, slot: Slot | None) -> list[asyncio.Task[None] | None]:
        """Free the slot at once. Returns the follow-up work, for `finish_release`."""
        if not slot:
            return []
        return [
            self._dispatcher.release(candidate, slot),
            candidate.host.note_release(candidate.endpoint, was_reserved=slot.is_reservation),
        ]

    async def finish_release(self, follow_up: list[asyncio.Task[None] | None]) -> None:
        """Wait briefly, so that the caller's next request finds the budget and Redis up to date."""
        await wait_for_tasks(follow_up, _RELEASE_TIMEOUT)

    @contextlib.asynccontextmanager
    async def slot(self, route: Route, request: SlotRequest) -> AsyncIterator[Candidate]:
        candidate, slot = await self.acquire(route, request)
        try:
            yield candidate
        finally:
            follow_up = self.release(candidate, slot)
        await self.finish_release(follow_up)

    async def status(self) -> dict[str, Any]:
        store = self._dispatcher.store
        await store.open()
        hosts = [
            {
                "url": host.address.url,
                "healthy": host.is_healthy,
                "budget": host.budget,
                "active_weight": total_weight(store.held(host.key), host.budget),
                "queued": len(queue := self._dispatcher.queues.get(host, Queue())),
                "queued_by_model": queue.waiting_by_model(),
                "loaded": sorted(host.memory.residency.windows),
                **asdict(host.totals),
            }
            for host in self._hosts.values()
            if host.users or host.totals.requests  # Not a local Ollama that was only listed.
        ]
        return {"slots": store.describe(), "hosts": hosts}

    async def aclose(self) -> None:
        for host in self._hosts.values():
            host.close()
        await self._dispatcher.aclose()
        await self.client.aclose()

    def _forget_idle_hosts(self) -> None:
        """Make room for one more host by dropping the least recently used."""
        surplus = len(self._hosts) + 1 - _MAX_HOSTS
        idle = (host for host in self._hosts.values() if not host.users)
        for host in heapq.nsmallest(surplus, idle, key=lambda host: host.last_granted):
            self._hosts.pop(host.address.identity).close()
