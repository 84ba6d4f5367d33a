"""Our requests inside one Ollama, and what they show of how many it runs at once.

Ollama does not tell its parallelism. Two things prove that replies ran side by side: they flow at
the same time, or their durations overlap, which also works for a reply of one line. Either proof
has to hold when lines reach us late and together, as they do when this process is busy.
"""

import asyncio
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...ollama.wire import Counts
from ...recent import Recent

_MAX_RUNNERS, _MAX_SPANS = 256, 256
_READ_SECONDS = 0.01  # Time enough to read what has already arrived.
_QUIET_SECONDS = 0.25  # The last line of a finished reply has arrived by then.
_SAME_MOMENT = 0.25  # Requests that leave this close together may reach Ollama in any order.
_SHORTEST_TIMED_REPLY = 0.05


@dataclass(eq=False, slots=True)
class Flight:
    """An attempt in flight: sent to Ollama, and not yet ended."""

    runner: str
    window: int | None
    on_first_line: Callable[["Flight"], None] = lambda _: None
    sent_at: float = field(default_factory=time.monotonic)
    last_line_at: float | None = None
    waited: float = 0
    """Seconds from sending until the last of our requests ahead of it ended."""
    counts: Counts | None = None
    """Set when the reply is complete."""
    has_timed_out: bool = False
    was_sent_during_load: bool = False
    """Whether its model was still to be loaded when the attempt was sent."""
    causes_load: bool = False
    is_embedding: bool = False
    on_next_line: list[Callable[[], None]] = field(default_factory=list)

    def note_line(self) -> None:
        is_first, self.last_line_at = self.last_line_at is None, time.monotonic()
        if is_first:
            self.on_first_line(self)
        elif self.on_next_line and not self.counts:
            while self.on_next_line:
                self.on_next_line.pop()()


@dataclass(slots=True)
class _Evidence:
    parallelism: int = 1
    spans: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_MAX_SPANS))
    quickest: float = math.inf


class Traffic:
    def __init__(
        self, is_loading: Callable[[Flight], bool], on_learning: Callable[[], None]
    ) -> None:
        self._is_loading = is_loading
        self.flights: list[Flight] = []
        self._evidence: Recent[str, _Evidence] = Recent(_MAX_RUNNERS)
        self._on_learning = on_learning

    def parallelism(self, runner: str) -> int:
        """The most replies that the runner was seen to work on at once."""
        evidence = self._evidence.get(runner)
        return evidence.parallelism if evidence else 1

    def max_in_flight(self, runner: str) -> int:
        """Enough requests that Ollama never idles, and that a higher parallelism would show."""
        return 2 * self.parallelism(runner) + 1

    def forget(self) -> None:
        """Drop what was learned, since the server may have restarted with other settings."""
        self._evidence = Recent(_MAX_RUNNERS)

    def of(self, runner: str) -> list[Flight]:
        return [flight for flight in self.flights if flight.runner == runner]

    def had_line_within(self, seconds: float) -> bool:
        since = time.monotonic() - seconds
        return any(flight.last_line_at and flight.last_line_at > since for flight in self.flights)

    def is_queued_in_ollama(self, flight: Flight) -> bool:
        """Whether the flight is queued inside Ollama behind other requests of ours."""
        ahead = [
            other
            for other in self.flights
            if other is not flight and (other.last_line_at or other.sent_at < flight.sent_at)
        ]
        same = sum((o.runner, o.window) == (flight.runner, flight.window) for o in ahead)
        awaits_room = same < len(ahead) and self._is_loading(flight)
        return awaits_room or same >= self.parallelism(flight.runner)

    def note_first_line(self, flight: Flight) -> None:
        flowing = [
            other for other in self.of(flight.runner) if other.last_line_at and not other.counts
        ]
        if len(flowing) > self.parallelism(flight.runner):
            _later(_READ_SECONDS, lambda: self._count_still_running(flight.runner, flowing))

    def end(self, flight: Flight) -> None:
        now = time.monotonic()
        # Time queued behind this flight does not count against the others' first-token timeout,
        # unless this flight timed out: then the host may be hanging.
        for other in () if flight.has_timed_out else self.flights:
            sent_together = flight.sent_at < other.sent_at + _SAME_MOMENT
            is_peer = other.runner == flight.runner and sent_together
            if not other.last_line_at and (is_peer or self.is_queued_in_ollama(other)):
                other.waited = now - other.sent_at
        self.flights.remove(flight)
        flight.on_next_line.clear()
        if flight.counts and not flight.is_embedding:  # Ollama runs those one at a time.
            self._compare_spans(flight, flight.counts, now)

    def _count_still_running(self, runner: str, flowing: list[Flight]) -> None:
        """All these replies have begun. Count those that send another line, or stay open."""
        running = itertools.count(1)

        def count() -> None:
            self._learn(runner, next(running))

        def count_still_open() -> None:
            for flight in flowing:
                if count in flight.on_next_line and not flight.counts:
                    flight.on_next_line.remove(count)
                    count()

        for flight in flowing:
            if flight in self.flights:
                flight.on_next_line.append(count)
        _later(_QUIET_SECONDS, count_still_open)

    def _compare_spans(self, flight: Flight, counts: Counts, now: float) -> None:
        evidence = self._evidence.get_or_make(flight.runner, _Evidence)
        elapsed, work = now - flight.sent_at, counts.prompt_seconds + counts.generation_seconds
        # Without Ollama's own times, we cannot tell how much of `elapsed` a load took.
        if counts.total_seconds or not flight.was_sent_during_load:
            evidence.quickest = min(evidence.quickest, elapsed - counts.load_seconds)
        if work and elapsed / 20 < counts.total_seconds <= 1.01 * elapsed:
            # The latest that the work can have begun, and the earliest that it can have ended.
            start, end = now - work, flight.sent_at + counts.total_seconds
        elif _SHORTEST_TIMED_REPLY <= evidence.quickest < math.inf:  # A gateway gives no times.
            start, end = now - evidence.quickest / 2, now
        else:
            return
        if start < end:
            others = [span for span in evidence.spans if span[1] > start and span[0] < end]
            evidence.spans.append((start, end))
            self._learn(flight.runner, 1 + _most_at_once(others))

    def _learn(self, runner: str, parallelism: int) -> None:
        if parallelism > self.parallelism(runner):
            self._evidence.get_or_make(runner, _Evidence).parallelism = parallelism
            self._on_learning()


def _later(seconds: float, act: Callable[[], None]) -> None:
    """Two timers in a row, so that a busy loop reads its sockets before it acts."""
    loop = asyncio.get_running_loop()
    loop.call_later(seconds - _READ_SECONDS / 2, loop.call_later, _READ_SECONDS / 2, act)


def _most_at_once(spans: Iterable[tuple[float, float]]) -> int:
    running = most = 0
    for _, step in sorted(edge for start, end in spans for edge in ((start, 1), (end, -1))):
        running += step
        most = max(most, running)
    return most
