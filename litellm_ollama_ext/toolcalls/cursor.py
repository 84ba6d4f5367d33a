"""Reading text that is still arriving.

A parser here is a generator that yields when it needs more text. It cannot see where one chunk
ended and the next began, so every split of a reply gives the same result.
"""

import io
import re
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

T = TypeVar("T")
Reading = Generator[None, None, T]

SPACE = re.compile(r"\s*")
BLANKS = re.compile(r"[ \t\r]*")

# Text may be read again only this often on average, which keeps the whole scan linear.
_REREADS = 4


class Malformed(Exception):
    """The text is not what the parser expected. The message is fit for the model."""


class Markers:
    """A set of literal strings to look for. Where several match, the longest wins."""

    def __init__(self, *groups: Iterable[str]) -> None:
        self.all = frozenset(marker for group in groups for marker in group)
        self.beginnings = {marker[:n] for marker in self.all for n in range(len(marker))}
        self.lengths = sorted({len(marker) for marker in self.all}, reverse=True)
        self.initials = "".join(sorted({marker[0] for marker in self.all}))
        self.other_text = re.compile(f"[^{re.escape(self.initials)}]*")


class Cursor:
    """A position in the reply. `window[index:]` is the text not read yet."""

    def __init__(self) -> None:
        self.window = ""
        self.index = 0
        self.ended = False
        self.cut_short = False
        self._window_start = 0
        self._reread = 0
        self._everything = io.StringIO(newline="")

    def feed(self, text: str) -> None:
        self._everything.write(text)
        self._window_start += self.index
        self.window = self.window[self.index :] + text
        self.index = 0

    def end(self, *, cut_short: bool) -> None:
        self.ended, self.cut_short = True, cut_short

    @property
    def offset(self) -> int:
        return self._window_start + self.index

    @property
    def exhausted(self) -> bool:
        return self.ended and self.index == len(self.window)

    def between(self, start: int, end: int) -> str:
        if start >= self._window_start:
            return self.window[start - self._window_start : end - self._window_start]
        self._everything.seek(start)
        text = self._everything.read(end - start)
        self._everything.seek(0, io.SEEK_END)
        return text

    def since(self, start: int) -> str:
        return self.between(start, self.offset)

    def before(self, offset: int, count: int = 1) -> str:
        return self.between(max(offset - count, 0), offset)

    def back_to(self, offset: int) -> None:
        """Undo a look ahead that cannot be repeated over the same text."""
        if offset < self._window_start:
            self.window = self.between(offset, self._window_start) + self.window
            self._window_start = offset
        self.index = offset - self._window_start

    def reread_from(self, offset: int) -> bool:
        """Go back by any distance, unless the reply has used up its allowance for that."""
        distance = self.offset - offset
        if self._reread + distance > _REREADS * self.offset:
            return False
        self._reread += distance
        self.back_to(offset)
        return True

    def advance(self, count: int = 1) -> None:
        self.index += count

    def peek(self, count: int = 1) -> Reading[str]:
        """The next characters; fewer at the end of the reply."""
        while len(self.window) - self.index < count and not self.ended:
            yield
        return self.window[self.index : self.index + count]

    def accept(self, character: str) -> Reading[bool]:
        found = (yield from self.peek()) == character
        self.index += found
        return found

    def skip(self, run: re.Pattern[str], limit: int | None = None) -> Reading[str]:
        """Pass a run of characters of one class, and peek at what follows it."""
        stop = None if limit is None else self.offset + limit
        while True:
            end = len(self.window) if stop is None else stop - self._window_start
            match = run.match(self.window, self.index, end)
            self.index = match.end() if match else self.index
            if self.index < len(self.window) or self.ended:
                return self.window[self.index : self.index + 1]
            yield

    def read(self, run: re.Pattern[str], limit: int | None = None) -> Reading[str]:
        start = self.offset
        yield from self.skip(run, limit)
        return self.since(start)

    def sees(self, markers: Markers) -> Reading[str]:
        """The marker that stands here, or ""."""
        longest = markers.lengths[0]
        while (ahead := self.window[self.index : self.index + longest]) in markers.beginnings:
            if self.ended:
                break
            yield
        if ahead[:1] not in markers.initials:
            return ""
        return next((ahead[:n] for n in markers.lengths if ahead[:n] in markers.all), "")

    def take(self, markers: Markers) -> Reading[str]:
        marker = yield from self.sees(markers)
        self.index += len(marker)
        return marker

    def take_unfinished(self, markers: Markers) -> Reading[None]:
        """Pass the first characters of a marker, if the reply ends on them."""
        yield from self.sees(markers)
        rest = self.window[self.index : self.index + markers.lengths[0]]
        if rest in markers.beginnings:
            self.index += len(rest)

    def until(self, markers: Markers) -> Reading[str]:
        """Stop before the next marker and return it; "" at the end of the reply."""
        while (yield from self.skip(markers.other_text)):
            if marker := (yield from self.sees(markers)):
                return marker
            self.index += 1
        return ""


def parse_whole(text: str, parser: Callable[[Cursor], Reading[T]]) -> T:
    """Run a parser over text that is already complete, and of which nothing may be left."""
    results: list[T] = []
    cursor = Cursor()
    cursor.feed(text)
    cursor.end(cut_short=False)

    def parse() -> Reading[None]:
        results.append((yield from parser(cursor)))
        if (yield from cursor.skip(SPACE)):
            raise Malformed("there is more text after the value")

    next(parse(), None)
    return results[0]
