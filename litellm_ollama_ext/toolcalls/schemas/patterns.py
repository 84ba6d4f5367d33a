"""Matching a caller's patterns within bounds on time and memory.

`re` cannot be interrupted, so `regex` does the matching. It has a timeout for that but none for
compiling, where it writes each counted repeat out. So a pattern's size is worked out beforehand.
"""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from re import _parser  # type: ignore[attr-defined]
from typing import Any

import regex

LONGEST_PATTERN = 10_000
# With its repeats written out. Compiling takes time by the square of the groups.
_MAX_CHARACTERS, _MAX_GROUPS = 100_000, 2_000
# A pattern's length times the text's. `regex` does not check its timeout during a scan.
_LARGEST_SCAN = 2_000_000
_MAX_SECONDS, _LEAST_SECONDS = 0.2, 0.005
_SHARE_OF_TIME = 0.1
"""A reply may hold thousands of calls. Their patterns get this share, or the least time each."""

_REPEATS = (_parser.MAX_REPEAT, _parser.MIN_REPEAT, _parser.POSSESSIVE_REPEAT)
# Comments, verbose mode and POSIX classes, in which `regex` would find other groups than `re` does.
_AMBIGUOUS = re.compile(r"\(\?(?:#|[a-zL]{0,8}x)|\[:[^\[\]]*:\]")

_refilled_at: ContextVar[float] = ContextVar("corvid_ollama_patterns_refilled_at", default=0)
"""When the time budget of this task or thread will be full again."""


class Matcher:
    """The patterns of one validation, which share its time."""

    def __init__(self) -> None:
        self.has_skipped = False
        used = max(0, _refilled_at.get() - time.monotonic()) * _SHARE_OF_TIME
        self._seconds_left = max(_MAX_SECONDS - used, _LEAST_SECONDS)
        self._compiled: dict[str, regex.Pattern[str] | None] = {}
        self._results: dict[tuple[str, str], bool | None] = {}

    def search(self, pattern: str, text: str) -> bool | None:
        """Whether the text holds a match, or None if that cannot be told."""
        if (pattern, text) not in self._results:
            self._results[pattern, text] = self._search(pattern, text)
            self.has_skipped |= self._results[pattern, text] is None
        return self._results[pattern, text]

    def _search(self, pattern: str, text: str) -> bool | None:
        if len(pattern) * len(text) > _LARGEST_SCAN:
            return None
        if pattern not in self._compiled and self._seconds_left > 0:
            with self._timed():
                self._compiled[pattern] = _compile(pattern, self._seconds_left / _MAX_SECONDS)
        if (compiled := self._compiled.get(pattern)) and self._seconds_left > 0:
            with self._timed(), suppress(TimeoutError, MemoryError):
                # A pattern that times out leaves half of the time to the other patterns.
                return bool(compiled.search(text, timeout=self._seconds_left / 2))
            self._compiled[pattern] = None
        return None

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.thread_time()
        yield
        spent, now = time.thread_time() - began, time.monotonic()
        self._seconds_left -= spent
        wait = max(0, _refilled_at.get() - now) + spent / _SHARE_OF_TIME
        _refilled_at.set(now + min(wait, _MAX_SECONDS / _SHARE_OF_TIME))


def _compile(pattern: str, share: float) -> regex.Pattern[str] | None:
    """None if it is too large, or in a syntax that Python lacks, such as JavaScript's \\p{L}.

    Compiling cannot be interrupted, so the size limits shrink to the `share` of time that is left.
    """
    if len(pattern) > LONGEST_PATTERN * share or _AMBIGUOUS.search(pattern):
        return None
    with suppress(re.error, regex.error, OverflowError, RecursionError, ValueError):
        tree = _parser.parse(pattern)
        copies, groups = _most_copies(tree), tree.state.groups - 1
        size = copies * max(len(pattern) / _MAX_CHARACTERS, groups / _MAX_GROUPS)
        if size <= share:
            return regex.compile(pattern, regex.VERSION0, cache_pattern=False)
    return None


def _most_copies(node: Any) -> int:
    """A repeat is written out as its required copies, and one more for the optional ones."""
    match node:
        case (operation, (int() as least, int() as most, body)) if operation in _REPEATS:
            return max(1, least + (most > least)) * _most_copies(body)
        case _parser.SubPattern() | list() | tuple():
            return max(map(_most_copies, node), default=1)
    return 1
