"""One Ollama server as this process sees it: its health, its budget, its line and its models."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..addresses import Address
from ..errors import (
    CorvidOllamaError,
    HostUnavailableError,
    HostUnreachableError,
    RequestTimeoutError,
)
from ..ollama.catalogue import Catalogue
from ..ollama.client import OllamaClient
from ..ollama.endpoint import Endpoint
from ..ollama.models import parameter_count
from ..ollama.probe import Probe
from ..runtime import spawn
from ..settings import Settings
from .line import Line
from .residency import Residency
from .weights import budget_for, weight_of

logger = logging.getLogger(__name__)

GRACE = 0.1
"""Seconds that a host may take over a probe while another host has already answered."""
LOAD_WATCH_GAP = 0.1
"""Seconds between looks at /api/ps while requests wait to learn what a load has evicted."""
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
        """The callbacks say that waiters may now fit, and that the host suits other requests."""
        self.address = address
        # Between machines that share a Redis, "localhost" names many servers.
        machine = f"{socket.gethostname()}/" if address.is_this_machine else ""
        self.key = machine + address.identity
        self.catalogue = Catalogue(client, self._take_in)
        self.residency = Residency()
        self.line = Line()
        self.totals = Totals()
        self.budget = settings.max_parallel or 1
        self.has_answered = False
        self.last_granted = 0
        self.has_peers = False
        """Whether other hosts can take over. A host without any is never rested."""
        self.users = 0
        """Requests that are routed here. Without any, it may be forgotten."""
        self._signs_of_life = (
            self.catalogue.pulse,
            self.catalogue.installed,
            self.catalogue.running,
        )
        self._detects_budget = settings.max_parallel is None and settings.num_gpu != 0
        self._has_released = False
        self._is_failing = False
        self._is_closed = False
        self._rest: asyncio.Task[None] | None = None
        self._next_rest = _FIRST_REST
        self._on_capacity = on_capacity
        self._on_suitability = on_suitability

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
        """Whether asking it would only cost time."""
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

    def note_success(self) -> None:
        self.has_answered, self._is_failing = True, False
        self._next_rest = _FIRST_REST
        self._stop_resting()

    def note_release(self, model: str, endpoint: Endpoint) -> asyncio.Task[None] | None:
        """The first one lets /api/ps decide the budget. Returns the probe, if one is under way."""
        decides_budget = self._detects_budget and not self._has_released
        self._has_released = True
        return self.check_loaded(model, endpoint, force=decides_budget)

    def check_loaded(
        self, model: str, endpoint: Endpoint, *, force: bool = False
    ) -> asyncio.Task[None] | None:
        """Look at /api/ps if a use of the model may have changed it."""
        if self._is_closed or (self.residency.is_confirmed(model) and not force):
            return None
        notes, running = self.catalogue.notes(model), self.catalogue.running
        is_first_load, notes.was_seen_loaded = not notes.was_seen_loaded, True
        is_due = force or is_first_load or running.age >= _SHORTEST_PS_GAP
        return running.ask_anew(endpoint) if is_due else None

    def watch_loads(self, endpoint: Endpoint) -> None:
        running = self.catalogue.running
        if not running.pending and running.age >= LOAD_WATCH_GAP:
            running.ask_anew(endpoint)

    def rest(self, endpoint: Endpoint) -> None:
        """Keep requests away until the host has had a pause and answers a probe."""
        if not (self._rest or self._is_closed):
            logger.warning("Ollama at %s is failing; other hosts take over.", self.address.url)
            self._rest = spawn(self._recover(endpoint, self._next_rest))
            self._next_rest = min(2 * self._next_rest, _LONGEST_REST)
            self._on_suitability()

    def close(self) -> None:
        self._is_closed = True
        self._stop_resting()

    async def take_pulse(self, endpoint: Endpoint) -> CorvidOllamaError | None:
        await self.catalogue.pulse.fresh(endpoint)
        return self.catalogue.pulse.error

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
            self._take_in_running()
        if probe in self._signs_of_life:
            if self.has_peers and _is_down(probe.error):
                self.rest(endpoint)
            if probe is self.catalogue.installed or probe.age > GRACE:
                self._on_suitability()
        self._on_capacity()

    def _take_in_running(self) -> None:
        if self.catalogue.running.error:
            self.residency.observe(None)
            return
        running = self.catalogue.running.answer or {}
        self.residency.observe({key: model.window for key, model in running.items()})
        if self._detects_budget and self._has_released:
            # What is in use is a lower bound on the VRAM, so the budget never shrinks.
            in_use = sum(model.size_vram for model in running.values())
            self.budget = max(self.budget, budget_for(in_use))


def is_silence(error: CorvidOllamaError | None) -> bool:
    return isinstance(error, HostUnreachableError | RequestTimeoutError)


def _is_down(error: CorvidOllamaError | None) -> bool:
    """Whether the error shows a host that cannot serve. A refusal is a sign of life."""
    return is_silence(error) or isinstance(error, HostUnavailableError)
