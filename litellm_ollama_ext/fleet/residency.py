"""Which models a host has in memory, and at what window. No I/O.

/api/ps tells the past. While a load that we caused is under way, it may evict anything, so only the
model that we asked for last is sure to be there for the next request.
"""

import contextlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from ..errors import ContextWindowError, CorvidOllamaError, ReplyError


class Residency:
    def __init__(self) -> None:
        self._windows: dict[str, int | None] = {}
        self._in_use: Counter[str] = Counter()
        self._loads_under_way = 0
        self._latest_load: str | None = None

    @property
    def loaded(self) -> Collection[str]:
        """The models that a request would find in memory."""
        return (self._latest_load,) if self._latest_load else self._windows.keys()

    def may_hold(self, model: str) -> bool:
        return model in self._windows

    def window(self, model: str) -> int | None:
        return self._windows.get(model)

    def begin_use(self, model: str) -> bool:
        """Returns whether the use may cause a load."""
        self._in_use[model] += 1
        if model in self.loaded:
            return False
        self._latest_load = model
        self._loads_under_way += 1
        return True

    def end_use(self, model: str, was_load: bool) -> None:
        self._in_use -= Counter([model])
        self._loads_under_way -= was_load

    @contextlib.contextmanager
    def expecting(self, model: str, window: int | None) -> Iterator[None]:
        """Around a request that loads the model at this window, so that others ask for the same."""
        was_held, earlier = model in self._windows, self._windows.get(model)
        self._windows[model] = window or earlier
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

    def observe(self, running: Mapping[str, int | None], just_used: str | None) -> None:
        """Take in /api/ps. It lists names that share their weights under one name only."""
        ours = {
            model: window
            for model, window in self._windows.items()
            if model in self._in_use or (model == just_used and not running.get(model))
        }
        self._windows = {**running, **ours}
        if not self._loads_under_way:
            self._latest_load = None
