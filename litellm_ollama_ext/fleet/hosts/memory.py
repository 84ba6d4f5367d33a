"""Keeping track of one host's memory: when to ask /api/ps, and what to make of the answer."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from functools import partial

from ...errors import ContextWindowError, CorvidOllamaError, ReplyError, RequestTimeoutError
from ...ollama.catalogue import Catalogue
from ...ollama.connection.endpoint import Endpoint
from ...ollama.lessons import Lesson
from ...ollama.models import ListedModel
from ...ollama.wire import keep_alive_seconds
from ...recent import Recent
from .residency import Residency
from .traffic import Flight, Traffic
from .weights import budget_for

# Ollama reports a few milliseconds of `load_duration` for a model that was loaded all along.
_SHORTEST_LOAD, _SURELY_A_LOAD = 0.009, 0.1
_MAX_MODELS = 256


class Memory:
    def __init__(self, catalogue: Catalogue, on_change: Callable[[], None]) -> None:
        self.residency = Residency()
        self.traffic = Traffic(self._is_loading, on_change)
        self.budget = 1
        """The VRAM in use is a lower bound on the total, so the budget never shrinks."""
        self.is_closed = False
        self._catalogue = catalogue
        self._on_change = on_change
        self._longest_load = 0.0
        self._other_client = Lesson(False, needs_two=False)
        self._unloads_at: Recent[str, float] = Recent(_MAX_MODELS)
        """When a runner may be gone because of the `keep_alive` that we sent."""
        self._gpu_shares: Recent[str, float] = Recent(_MAX_MODELS)
        """How much of each model is on the GPU at a window that we did not grow."""
        self._has_warned: Recent[str, bool] = Recent(_MAX_MODELS)

    @property
    def has_other_client(self) -> bool:
        """Whether another client loads models here. If so, /api/ps is asked before each request."""
        return bool(self._other_client.value)

    @contextlib.contextmanager
    def sending(
        self, model: str, window: int | None, endpoint: Endpoint, keep_alive: object
    ) -> Iterator[Flight]:
        """Wraps an attempt, to learn from it what is loaded and how many run at once."""
        runner = self._catalogue.runner_of(model)
        causes_load = self.residency.needs_load(runner, window)
        self.residency.expect(runner, window)
        flight = Flight(runner, window, partial(self._note_first_line, endpoint))
        load, flight.causes_load = self.residency.load, causes_load
        flight.was_sent_during_load = bool(load and load.is_under_way and self._is_loading(flight))
        self.traffic.flights.append(flight)
        may_have_expired = flight.sent_at >= (self._unloads_at.get(runner) or math.inf)
        try:
            yield flight
        except CorvidOllamaError as error:
            flight.has_timed_out = isinstance(error, RequestTimeoutError)
            if self._is_loading(flight):
                has_run = isinstance(error, ContextWindowError | ReplyError)
                self._end_load(endpoint, has_failed=not has_run)
            raise
        finally:
            self.traffic.end(flight)
            if load := self.residency.load:
                load.last_reply_at[runner] = time.monotonic()
            if keep_alive is not None:
                self._unloads_at.put(runner, flight.sent_at + keep_alive_seconds(keep_alive))
            elif (
                may_have_expired and flight.counts and flight.counts.load_seconds >= _SHORTEST_LOAD
            ):
                self._unloads_at.discard(runner)  # It was loaded anew, with Ollama's default.
        if flight.counts and (flight.was_sent_during_load or not may_have_expired):
            self._note_load_time(flight, flight.counts.load_seconds)

    def abandon_load(self, endpoint: Endpoint) -> None:
        """No slot is held for the load any more. Ollama drops a load that nobody waits for."""
        if (load := self.residency.load) and not self.traffic.of(load.runner):
            self._end_load(endpoint, has_failed=True)

    def refresh_running(self, endpoint: Endpoint) -> asyncio.Task[None] | None:
        """Ask /api/ps, unless the host has just refused to say."""
        running = self._catalogue.running
        if self.is_closed:
            return None
        if not running.error or isinstance(running.error, RequestTimeoutError):
            return running.refresh(endpoint)
        task = running.refresh_if_stale(endpoint)
        if not task and self.residency.load:
            self.residency.load = None
            self._on_change()
        return task

    def update_from_running(self) -> None:
        probe, load = self._catalogue.running, self.residency.load
        if probe.error:
            # Ollama does not answer /api/ps while it loads a model.
            if not (load and load.is_under_way and isinstance(probe.error, RequestTimeoutError)):
                self.residency.load = None
            return
        listing, flights = probe.answer or {}, self.traffic.flights
        running = {self._catalogue.runner_of(key): model.window for key, model in listing.items()}
        for runner, window in running.items():
            believed = self.residency.windows.get(runner)
            is_ours = self.residency.latest_load_at > probe.asked_at or load
            if window and believed and window != believed and not is_ours:
                self._other_client.note(True)
        self.residency.observe(
            running,
            probe.asked_at,
            answering={flight.runner for flight in flights if flight.last_line_at},
            unanswered={
                flight.runner: flight.window for flight in flights if not flight.last_line_at
            },
            embedders=self._embedders(),
        )
        self.budget = max(self.budget, budget_for(sum(m.size_vram for m in listing.values())))
        for key, model in listing.items():
            if model.window != self._catalogue.notes(key).grown_window:
                self._gpu_shares.put(key, _gpu_share(model))

    async def take_spill_warning(self, key: str) -> str | None:
        """Returns a warning, once, if a window that we grew has pushed the model off the GPU."""
        running, grown = self._catalogue.running, self._catalogue.notes(key).grown_window
        if grown and running.pending and (load := self.residency.load) and load.window == grown:
            await asyncio.wait([running.pending], timeout=_SURELY_A_LOAD)
        model = (running.answer or {}).get(key)
        if not (model and grown) or model.window != grown:
            return None
        share, before = _gpu_share(model), self._gpu_shares.get(key)
        if share >= (math.ceil(share) if before is None else before) or self._has_warned.get(key):
            return None
        self._has_warned.put(key, True)
        return (
            f"With its window grown to {model.window} tokens, only {share:.0%} of {model.name} is "
            "on the GPU, which makes it slow. To prevent that, lower CORVID_OLLAMA_MAX_CTX."
        )

    def _embedders(self) -> set[str]:
        known = ((runner, self._catalogue.known_facts(runner)) for runner in self.residency.windows)
        return {
            name for name, facts in known if facts and "embedding" in (facts.capabilities or ())
        }

    def _is_loading(self, flight: Flight) -> bool:
        load = self.residency.load
        return bool(load and load.is_for(flight.runner, flight.window))

    def _note_first_line(self, endpoint: Endpoint, flight: Flight) -> None:
        self.traffic.note_first_line(flight)
        if self._is_loading(flight):
            self._end_load(endpoint, has_failed=False)

    def _end_load(self, endpoint: Endpoint, *, has_failed: bool) -> None:
        if self.residency.end_load(has_failed=has_failed):
            self.refresh_running(endpoint)

    def _note_load_time(self, flight: Flight, seconds: float) -> None:
        """A load that we did not expect shows that another client uses this host."""
        if flight.was_sent_during_load or self.residency.latest_load_at > flight.sent_at:
            self._longest_load = max(self._longest_load, seconds)
            return
        is_measured = self._longest_load >= _SHORTEST_LOAD
        threshold = min(_SURELY_A_LOAD, self._longest_load / 2 if is_measured else math.inf)
        if seconds >= threshold:
            self._other_client.note(True)


def _gpu_share(model: ListedModel) -> float:
    return min(model.size_vram / model.size, 1) if model.size else 0
