"""Which models a host has in memory, and at what window. No I/O.

A model goes by its *runner*: the one name that stands for all names of its weights. /api/ps lags
behind, so a model that we send a request for counts as loaded until a later answer omits it.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Set
from dataclasses import dataclass, field

from .evictions import Evictions

SERVERS_DEFAULT = 0
"""The window of a chat that names none. For an embedding, None stands for any window."""
_MAX_RUNNERS = 64  # Matters only where no /api/ps says what has gone.


@dataclass(slots=True)
class Load:
    """A load that /api/ps has yet to confirm."""

    runner: str
    window: int | None
    before: Mapping[str, int | None]
    began_at: float = field(default_factory=time.monotonic)
    ended_at: float = math.inf
    """When the model first answered, or the load was given up."""
    has_failed: bool = False
    is_planned: bool = False
    """A slot was granted for it, but the request has not been written yet."""
    checked_at: float = -math.inf
    """When /api/ps was last asked during this load."""
    sent_meanwhile: Counter[str] = field(default_factory=Counter)
    """How many requests went to each other runner during this load, while that one was busy."""
    last_reply_at: dict[str, float] = field(default_factory=dict)
    """When each runner last ended a reply during this load."""
    other_workers_slots: dict[str, str] = field(default_factory=dict)
    """The runner of each slot that other workers were last seen to hold."""

    @property
    def is_under_way(self) -> bool:
        return self.ended_at == math.inf

    def is_for(self, runner: str, window: int | None) -> bool:
        return runner == self.runner and (None in (window, self.window) or window == self.window)


class Residency:
    def __init__(self) -> None:
        self.windows: dict[str, int | None] = {}
        """The runners that a request would find in memory."""
        self.load: Load | None = None
        self.latest_load_at = -math.inf
        self.evictions = Evictions()

    def needs_load(self, runner: str, window: int | None) -> bool:
        return runner not in self.windows or window not in (None, self.windows[runner])

    def expect(self, runner: str, window: int | None, *, is_planned: bool = False) -> None:
        """A request is on its way. Those that follow will ask for the same window."""
        if self.needs_load(runner, window):
            self._begin_load(runner, window).is_planned = is_planned

    def withdraw_plan(self, runner: str) -> None:
        """Forget a planned load while its request chooses a window, since none is loaded yet."""
        if self.load and self.load.is_planned and self.load.runner == runner:
            self._forget_load()

    def end_load(self, *, has_failed: bool) -> bool:
        """Returns False if no load was under way."""
        if not (load := self.load) or not load.is_under_way:
            return False
        load.ended_at, load.has_failed = time.monotonic(), has_failed
        if has_failed:
            self.windows.pop(load.runner, None)
            if load.runner in load.before:
                self.windows[load.runner] = load.before[load.runner]
        return True

    def observe(
        self,
        running: Mapping[str, int | None],
        asked_at: float,
        answering: Collection[str],
        unanswered: Mapping[str, int | None],
        embedders: Set[str],
    ) -> None:
        """Apply an answer of /api/ps, which gives the window of each `running` runner.

        Of our requests in flight, those that are `answering` prove that their runner is loaded.
        """
        load, believed = self.load, self.windows
        if load and asked_at < load.began_at:
            return
        kept = {runner: believed[runner] for runner in answering if runner in believed}
        self.windows = kept | {name: size or believed.get(name) for name, size in running.items()}
        self.evictions.note_together(running.keys())
        if load and not (load.has_failed or load.is_planned):
            gone = believed.keys() - self.windows.keys()
            overtakers = load.sent_meanwhile.keys() & running
            if victims := gone - {load.runner}:
                self.evictions.note_eviction(load.runner, victims, believed.keys(), embedders)
            elif gone and asked_at >= load.ended_at and len(overtakers) == 1:
                # Loading B evicted A. Then a request for A, which overtook that load, evicted B.
                self.evictions.note_eviction(overtakers.pop(), gone, believed.keys(), embedders)
        if load:
            self._check_load(load, running, asked_at)
        for runner, window in unanswered.items():
            # The model was evicted while our request was on its way, so Ollama will load it again.
            if not self.load and self.needs_load(runner, window):
                self._begin_load(runner, window)

    def _check_load(self, load: Load, running: Mapping[str, int | None], asked_at: float) -> None:
        load.checked_at = asked_at
        is_listed = load.runner in running and load.is_for(load.runner, running[load.runner])
        if is_listed or asked_at >= load.ended_at:
            self.load = None
        # The model counts as loaded while it is loading, and behind a gateway that lists nothing.
        if not (is_listed or load.has_failed) and (self.load or not running):
            self.windows[load.runner] = load.window

    def rename(self, runner_of: Callable[[str], str]) -> None:
        """A name has turned out to share its weights with another."""
        if self.load and runner_of(self.load.runner) != self.load.runner:
            self._forget_load()
        self.windows = {runner_of(runner): window for runner, window in self.windows.items()}

    def _forget_load(self) -> None:
        self.end_load(has_failed=True)
        self.load = None

    def _begin_load(self, runner: str, window: int | None) -> Load:
        self.load = Load(runner, window, dict(self.windows))
        self.latest_load_at = self.load.began_at
        self.windows[runner] = window
        if len(self.windows) > _MAX_RUNNERS:
            del self.windows[next(iter(self.windows))]
        return self.load
