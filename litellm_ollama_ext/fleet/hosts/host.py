"""One Ollama server as this process sees it: its health, its budget and its models."""

import asyncio
import contextlib
import logging
import math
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

GRACE = 0.1
"""Seconds that a host may take over a probe while another host has already answered."""
_FIRST_REST, _LONGEST_REST, _LONGEST_PROBE_GAP = 1.0, 30.0, 5.0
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
        """`on_capacity`: a waiter may now fit. `on_suitability`: its health or models changed."""
        self.address = address
        # Between machines that share a Redis, "localhost" names many servers.
        machine = f"{socket.gethostname()}/" if address.is_this_machine else ""
        self.key = machine + address.identity
        self.catalogue = Catalogue(client, self._take_in)
        self.memory = Memory(self.catalogue, on_capacity)
        self.totals = Totals()
        self.detects_budget = settings.max_parallel is None and settings.num_gpu != 0
        self.has_answered = False
        self.last_granted = 0
        self.latest_load_id = ""
        """Of the slot, ours or another worker's, whose load we last took note of."""
        self.has_peers = False
        """Whether other hosts can take over. A host without any is never rested."""
        self.users = 0
        """Requests that are routed here. Without any, it may be forgotten."""
        self._fixed_budget = settings.max_parallel or 1
        self._has_released = False
        self._is_failing = False
        self._rest: asyncio.Task[None] | None = None
        self._next_rest = _FIRST_REST
        self._on_capacity = on_capacity
        self._on_suitability = on_suitability

    @property
    def budget(self) -> int:
        is_detected = self.detects_budget and self._has_released
        return self.memory.budget if is_detected else self._fixed_budget

    @property
    def is_resting(self) -> bool:
        return self._rest is not None

    @property
    def is_responsive(self) -> bool:
        """Neither resting, nor keeping us waiting for the answer to a probe."""
        is_slow = any(probe.pending and probe.age > GRACE for probe in self._signs_of_life)
        return not (self.is_resting or is_slow)

    @property
    def is_healthy(self) -> bool:
        """As far as the latest request and the latest probe have shown."""
        latest = min(self._signs_of_life, key=lambda probe: probe.age)
        return self.is_responsive and not (self._is_failing or is_silence(latest.error))

    @property
    def is_hanging(self) -> bool:
        """Whether it lets probes time out, so that asking it would only delay the caller."""
        errors = (probe.error for probe in self._signs_of_life)
        return self.is_resting and any(isinstance(error, RequestTimeoutError) for error in errors)

    def lists(self, model: str) -> bool | None:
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
        self.catalogue.excuse(model, error)
        if isinstance(error, HostUnreachableError | ConnectionLostError):
            self.memory.traffic.forget()

    def note_success(self) -> None:
        self.has_answered, self._is_failing = True, False
        self._next_rest = _FIRST_REST
        self._stop_resting()

    def note_release(self, endpoint: Endpoint, *, was_reserved: bool) -> asyncio.Task[None] | None:
        """Returns the look at /api/ps that will tell what the slot's use has loaded, if any."""
        running, load = self.catalogue.running, self.memory.residency.load
        is_first, self._has_released = not self._has_released, True
        if was_reserved and (is_first or running.age >= _SHORTEST_PS_GAP):
            return self.memory.look(endpoint)  # Its holder may have used Ollama without us.
        return running.pending if load and load.over_at < math.inf else None

    def rest(self, endpoint: Endpoint) -> None:
        """Keep requests away until the host has had a pause and answers a probe."""
        if not (self._rest or self.memory.is_closed):
            logger.warning("Ollama at %s is failing; other hosts take over.", self.address.url)
            self._rest = spawn(self._recover(endpoint, self._next_rest))
            self._next_rest = min(2 * self._next_rest, _LONGEST_REST)
            self._on_suitability()

    def close(self) -> None:
        self.memory.is_closed = True
        self._stop_resting()

    async def take_pulse(self, endpoint: Endpoint) -> CorvidOllamaError | None:
        await self.catalogue.pulse.fresh(endpoint)
        return self.catalogue.pulse.error

    @property
    def _signs_of_life(self) -> tuple[Probe[Any], ...]:
        catalogue, load = self.catalogue, self.memory.residency.load
        # Ollama keeps /api/ps waiting for as long as it loads a model.
        is_excused = load and not isinstance(catalogue.running.error, HostUnreachableError)
        return (catalogue.pulse, catalogue.installed, *(() if is_excused else (catalogue.running,)))

    def _stop_resting(self) -> None:
        if self._rest:
            self._rest.cancel()
            self._rest = None
            self._on_suitability()

    async def _recover(self, endpoint: Endpoint, pause: float) -> None:
        await asyncio.sleep(pause)
        while _is_down(await self.take_pulse(endpoint)):
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_PROBE_GAP))
        # It may have restarted, with other models.
        listings = (self.catalogue.installed, self.catalogue.running)
        await asyncio.wait([listing.ask_anew(endpoint) for listing in listings])
        logger.info("Ollama at %s is back.", self.address.url)
        self._is_failing = False
        self._stop_resting()

    def _take_in(self, probe: Probe[Any], endpoint: Endpoint) -> None:
        if not is_silence(probe.error):
            self.has_answered = True
        if probe is self.catalogue.running:
            self.memory.take_in_running()
        elif isinstance(probe.answer, ModelFacts):
            self.memory.residency.rename(self.catalogue.runner_of)
        if probe in self._signs_of_life:
            if self.has_peers and _is_down(probe.error):
                self.rest(endpoint)
            if probe is self.catalogue.installed or probe.age > GRACE:
                self._on_suitability()
        self._on_capacity()


def is_silence(error: CorvidOllamaError | None) -> bool:
    return isinstance(error, HostUnreachableError | RequestTimeoutError)


def _is_down(error: CorvidOllamaError | None) -> bool:
    """Whether the error shows a host that cannot serve. A refusal is a sign of life."""
    return is_silence(error) or isinstance(error, HostUnavailableError)
