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
        on_change: Callable[[], None],
    ) -> None:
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
        self.is_failing = False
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
        self._just_used: str | None = None
        self._rest: asyncio.Task[None] | None = None
        self._next_rest = _FIRST_REST
        self._on_change = on_change

    @property
    def is_resting(self) -> bool:
        return self._rest is not None

    @property
    def is_responsive(self) -> bool:
        """Neither resting, nor keeping us waiting for the answer to a probe."""
        is_slow = any(probe.pending and probe.age > GRACE for probe in self._signs_of_life)
        return not (self.is_resting or is_slow)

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

    def note_failure(self, error: CorvidOllamaError) -> None:
        self.totals.failures += 1
        self.is_failing = is_down(error)

    def note_success(self) -> None:
        self.has_answered, self.is_failing = True, False
        self._next_rest = _FIRST_REST
        self.stop_resting()

    def note_release(
        self, model: str, was_load: bool, endpoint: Endpoint
    ) -> asyncio.Task[None] | None:
        """Look at /api/ps if this use has changed it. Returns the probe, if one is under way."""
        self.residency.end_use(model, was_load)
        decides_budget = self._detects_budget and not self._has_released
        self._has_released = True
        if not (was_load or decides_budget):
            return None
        notes = self.catalogue.notes(model)
        self.catalogue.running.expire(_SHORTEST_PS_GAP if notes.was_seen_loaded else 0)
        notes.was_seen_loaded = True
        self._just_used = model
        return self.catalogue.running.renew(endpoint)

    def rest(self, endpoint: Endpoint) -> None:
        """Keep requests away until the host has had a pause and answers a probe."""
        if not self._rest:
            logger.warning("Ollama at %s is failing; other hosts take over.", self.address.url)
            self._rest = spawn(self._recover(endpoint, self._next_rest))
            self._next_rest = min(2 * self._next_rest, _LONGEST_REST)
            self._on_change()

    def stop_resting(self) -> None:
        if self._rest:
            self._rest.cancel()
            self._rest = None
            self._on_change()

    async def is_alive(self, endpoint: Endpoint) -> bool:
        await self.catalogue.pulse.fresh(endpoint)
        return not is_down(self.catalogue.pulse.error)

    async def _recover(self, endpoint: Endpoint, pause: float) -> None:
        await asyncio.sleep(pause)
        while not await self.is_alive(endpoint):
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_PROBE_GAP))
        # It may have restarted, with other models.
        for listing in (self.catalogue.installed, self.catalogue.running):
            listing.expire()
            await listing.fresh(endpoint)
        logger.info("Ollama at %s is back.", self.address.url)
        self.is_failing = False
        self.stop_resting()

    def _take_in(self, probe: Probe[Any], endpoint: Endpoint) -> None:
        if self.has_peers and is_down(probe.error) and probe in self._signs_of_life:
            self.rest(endpoint)
        if not isinstance(probe.error, HostUnreachableError | RequestTimeoutError):
            self.has_answered = True
        if probe is self.catalogue.running and not probe.error:
            running = self.catalogue.running.answer or {}
            self.residency.observe({key: m.window for key, m in running.items()}, self._just_used)
            self._just_used = None
            if self._detects_budget and self._has_released:
                # What is in use is a lower bound on the VRAM, so the budget never shrinks.
                in_use = sum(model.size_vram for model in running.values())
                self.budget = max(self.budget, budget_for(in_use))
        self._on_change()


def is_down(error: CorvidOllamaError | None) -> bool:
    """Whether a probe's error shows a host that cannot serve. A refusal is a sign of life."""
    return isinstance(error, HostUnreachableError | HostUnavailableError | RequestTimeoutError)
