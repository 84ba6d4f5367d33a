"""One Ollama server as this process sees it: its health, its budget and its models."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ...addresses import Address
from ...errors import (
    CorvidOllamaError,
    HostUnavailableError,
    HostUnreachableError,
    RequestTimeoutError,
)
from ...ollama.catalogue import Catalogue
from ...ollama.client import OllamaClient
from ...ollama.connection.endpoint import Endpoint
from ...ollama.error_texts import ConnectionLostError
from ...ollama.models import ModelFacts, parameter_count
from ...ollama.probe import Probe
from ...runtime import spawn
from ...settings import Settings
from .memory import Memory
from .weights import weight_of

logger = logging.getLogger(__name__)

SLOW_PROBE_SECONDS = 0.1
"""Seconds that a host may take over a probe while another host has already answered."""
_FIRST_COOLDOWN, _LONGEST_COOLDOWN, _LONGEST_PROBE_GAP = 1.0, 30.0, 5.0
_SHORTEST_PS_GAP = 1.0


@dataclass
class Totals:
    requests: int = 0
    failures: int = 0
    queue_seconds: float = 0


class Host:
    def __init__(
        self,
        address: Address,
        client: OllamaClient,
        settings: Settings,
        *,
        on_capacity: Callable[[], None],
        on_suitability: Callable[[], None],
    ) -> None:
        """Calls `on_capacity` when a waiter may now fit, and `on_suitability` when the host's
        health or installed models change."""
        self.address = address
        # Between machines that share a Redis, "localhost" names many servers.
        machine = f"{socket.gethostname()}/" if address.is_this_machine else ""
        self.key = machine + address.identity
        self.catalogue = Catalogue(client, self._on_probe_done)
        self.memory = Memory(self.catalogue, on_capacity)
        self.totals = Totals()
        self.detects_budget = settings.max_parallel is None and settings.num_gpu != 0
        self.has_answered = False
        self.last_granted = 0
        self.latest_load_id = ""
        """The id of the latest slot, ours or another worker's, that caused a load."""
        self.has_peers = False
        """Whether other hosts can take over. A host without peers never cools down."""
        self.users = 0
        """How many requests are routed here. A host with none may be forgotten."""
        self._fixed_budget = settings.max_parallel or 1
        self._has_released = False
        self._is_failing = False
        self._cooldown: asyncio.Task[None] | None = None
        self._next_cooldown = _FIRST_COOLDOWN
        self._on_capacity = on_capacity
        self._on_suitability = on_suitability

    @property
    def budget(self) -> int:
        is_detected = self.detects_budget and self._has_released
        return self.memory.budget if is_detected else self._fixed_budget

    @property
    def is_cooling_down(self) -> bool:
        return self._cooldown is not None

    @property
    def is_responsive(self) -> bool:
        """Whether the host is neither cooling down nor slow to answer a probe."""
        is_slow = any(
            probe.pending and probe.age > SLOW_PROBE_SECONDS for probe in self._health_probes
        )
        return not (self.is_cooling_down or is_slow)

    @property
    def is_healthy(self) -> bool:
        """Judged by the latest request and the latest probe."""
        latest = min(self._health_probes, key=lambda probe: probe.age)
        return self.is_responsive and not (self._is_failing or is_unanswered(latest.error))

    @property
    def is_hanging(self) -> bool:
        """Whether probes time out, so that asking this host would only delay the caller."""
        errors = (probe.error for probe in self._health_probes)
        return self.is_cooling_down and any(
            isinstance(error, RequestTimeoutError) for error in errors
        )

    def has_model(self, model: str) -> bool | None:
        """Whether the model is installed here. None if the host has not said."""
        installed = self.catalogue.installed.answer
        return None if installed is None else model in installed

    def weight_of(self, model: str) -> int:
        if facts := self.catalogue.known_facts(model):
            return weight_of(facts.parameter_count)
        listed = self.catalogue.listed(model)
        return weight_of(parameter_count(listed.parameter_size) if listed else None)

    @contextlib.contextmanager
    def in_use(self) -> Iterator["Host"]:
        self.users += 1
        try:
            yield self
        finally:
            self.users -= 1

    def note_failure(self, model: str, error: CorvidOllamaError) -> None:
        self.totals.failures += 1
        self._is_failing = _is_down(error)
        self.catalogue.expire_after_outage(model, error)
        if isinstance(error, HostUnreachableError | ConnectionLostError):
            self.memory.traffic.forget()

    def note_success(self) -> None:
        self.has_answered, self._is_failing = True, False
        self._next_cooldown = _FIRST_COOLDOWN
        self._end_cooldown()

    def note_release(self, endpoint: Endpoint, *, was_reserved: bool) -> asyncio.Task[None] | None:
        """Returns the /api/ps request, if any, that will show what the slot's holder loaded."""
        running, load = self.catalogue.running, self.memory.residency.load
        is_first, self._has_released = not self._has_released, True
        # A reservation's holder may have called Ollama directly.
        if was_reserved and (is_first or running.age >= _SHORTEST_PS_GAP):
            return self.memory.refresh_running(endpoint)
        return running.pending if load and not load.is_under_way else None

    def start_cooldown(self, endpoint: Endpoint) -> None:
        """Keep requests away until the host has had a pause and answers a probe."""
        if not (self._cooldown or self.memory.is_closed):
            logger.warning("Ollama at %s is failing; other hosts take over.", self.address.url)
            self._cooldown = spawn(self._recover(endpoint, self._next_cooldown))
            self._next_cooldown = min(2 * self._next_cooldown, _LONGEST_COOLDOWN)
            self._on_suitability()

    def close(self) -> None:
        self.memory.is_closed = True
        self._end_cooldown()

    async def ping(self, endpoint: Endpoint) -> CorvidOllamaError | None:
        await self.catalogue.ping.get(endpoint)
        return self.catalogue.ping.error

    @property
    def _health_probes(self) -> tuple[Probe[Any], ...]:
        catalogue, load = self.catalogue, self.memory.residency.load
        # Ollama keeps /api/ps waiting for as long as it loads a model.
        ps_may_block = load and not isinstance(catalogue.running.error, HostUnreachableError)
        return (
            catalogue.ping,
            catalogue.installed,
            *(() if ps_may_block else (catalogue.running,)),
        )

    def _end_cooldown(self) -> None:
        if self._cooldown:
            self._cooldown.cancel()
            self._cooldown = None
            self._on_suitability()

    async def _recover(self, endpoint: Endpoint, pause: float) -> None:
        await asyncio.sleep(pause)
        while _is_down(await self.ping(endpoint)):
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_PROBE_GAP))
        # The server may have restarted, with other models.
        listings = (self.catalogue.installed, self.catalogue.running)
        await asyncio.wait([listing.refresh(endpoint) for listing in listings])
        logger.info("Ollama at %s is back.", self.address.url)
        self._is_failing = False
        self._end_cooldown()

    def _on_probe_done(self, probe: Probe[Any], endpoint: Endpoint) -> None:
        if not is_unanswered(probe.error):
            self.has_answered = True
        if probe is self.catalogue.running:
            self.memory.update_from_running()
        elif isinstance(probe.answer, ModelFacts):
            self.memory.residency.rename(self.catalogue.runner_of)
        if probe in self._health_probes:
            if self.has_peers and _is_down(probe.error):
                self.start_cooldown(endpoint)
            if probe is self.catalogue.installed or probe.age > SLOW_PROBE_SECONDS:
                self._on_suitability()
        self._on_capacity()


def is_unanswered(error: CorvidOllamaError | None) -> bool:
    return isinstance(error, HostUnreachableError | RequestTimeoutError)


def _is_down(error: CorvidOllamaError | None) -> bool:
    """Whether the error shows a host that cannot serve. A 4xx shows that it is up."""
    return is_unanswered(error) or isinstance(error, HostUnavailableError)
