"""Which models a host has in memory, and at what window. No I/O.

/api/ps tells the past. While a load that we caused is under way, it may evict anything, so only the
model that we asked for last is sure to be there for the next request.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from ..errors import ContextWindowError, CorvidOllamaError, ReplyError

_MOST_WINDOWS = 64  # Matters only where no /api/ps says what has gone.
_JUST_USED_SECONDS = 2


class Residency:
    def __init__(self) -> None:
        self._windows: dict[str, int | None] = {}
        self._in_use: Counter[str] = Counter()
        self._loading: dict[str, float] = {}
        """When each load began that /api/ps has yet to confirm, the latest last."""
        self._last_begun = self._last_use = ("", -math.inf)

    @property
    def loaded(self) -> Collection[str]:
        """The models that a request would find in memory."""
        return (next(reversed(self._loading)),) if self._loading else self._windows.keys()

    def may_hold(self, model: str) -> bool:
        return model in self._windows

    def is_confirmed(self, model: str) -> bool:
        return model in self._windows and model not in self._loading

    def window(self, model: str) -> int | None:
        return self._windows.get(model)

    def displaced_for(self, model: str) -> float:
        """Seconds since another model's load followed this one's, if both are still under way."""
        if model in self._loading and model in self._in_use:
            latest, began_at = next(reversed(self._loading.items()))
            if latest != model and latest in self._in_use:
                return time.monotonic() - began_at
        return math.inf

    def follows_by(self, model: str) -> float:
        """Seconds since another model's request began, if this one would swap it out."""
        other, began_at = self._last_begun
        would_swap = model != other and model not in self.loaded and other in self._in_use
        return time.monotonic() - began_at if would_swap else math.inf

    def begin_use(self, model: str) -> None:
        self._last_begun = (model, time.monotonic())
        if model not in self.loaded:
            others = {m: at for m, at in self._loading.items() if m in self._in_use and m != model}
            self._loading = {**others, model: time.monotonic()}
        self._in_use[model] += 1

    def end_use(self, model: str) -> None:
        self._in_use -= Counter([model])
        self._last_use = (model, time.monotonic())

    @contextlib.contextmanager
    def expecting(self, model: str, window: int | None) -> Iterator[None]:
        """Around a request that loads the model at this window, so that others ask for the same."""
        was_held, earlier = model in self._windows, self._windows.get(model)
        if model in self._in_use:  # A cloud model never is.
            self._windows[model] = window or earlier
        if len(self._windows) > _MOST_WINDOWS:
            del self._windows[next(iter(self._windows))]
        try:
            yield
        except (ContextWindowError, ReplyError):
            raise  # Only a loaded model fails in these ways.
        except CorvidOllamaError:
            if was_held:
                self._windows[model] = earlier
            else:
                self._windows.pop(model, None)
            raise

    def observe(self, running: Mapping[str, int | None] | None) -> None:
        """Take in /api/ps, or None if the host gave no answer, which leaves our own account."""
        if running is None or all(m in running or m not in self._in_use for m in self._loading):
            self._loading = {}
        if running is None:
            return
        # Names that share their weights are listed under one name only.
        last_used, ended_at = self._last_use
        is_recent = time.monotonic() - ended_at < _JUST_USED_SECONDS
        ours = {
            model: window
            for model, window in self._windows.items()
            if model in self._in_use
            or (model == last_used and is_recent and not running.get(model))
        }
        self._windows = {**running, **ours}
