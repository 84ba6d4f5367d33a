"""Acting on a marker: it opens or closes a block of reasoning or text, or it opens a call."""

import re
from functools import cache

from .bodies.harmony import read_header
from .cursor import Cursor, Malformed, Markers, Reading
from .dialects import (
    HARMONY,
    LINE_OPENERS,
    OPENERS,
    RESULT_OPENERS,
    STRAYS,
    TEXT_BLOCKS,
    THINK_BLOCKS,
)
from .output import Output
from .spans import CallSpans

_HARMONY_TOKENS = (*HARMONY.openers, *HARMONY.closers)
_BLOCK_MARKERS = Markers(*THINK_BLOCKS.items(), *TEXT_BLOCKS.items(), _HARMONY_TOKENS)
_ALL_MARKERS = Markers(_BLOCK_MARKERS.all, OPENERS.all, STRAYS.all, RESULT_OPENERS)
_OPENING_QUOTES = "“‘„«「『"
_BEFORE_MENTION = (*" ([|*_\"'", *_OPENING_QUOTES)
_OPENS_QUOTE = re.compile(rf"""(?:(?<![^\s(=])["']|[{_OPENING_QUOTES}])\Z""")
_AFTER_MENTION = re.compile(r"""\Z|[ .,;:!?)\]|/*_"'”’“»」』…-]|</""")
# No reasoning begins after a list's bullet, or within a sentence of a script without spaces.
# Those scripts begin with Thai, at U+0E00.
_BEFORE_NAMED_OPENER = re.compile(r"(?:[-*] |[^\W\x00-\u0dff]|[：、，（])\Z")


@cache
def _closers(markers: tuple[str, ...]) -> Markers:
    return Markers(markers)


class Blocks:
    """Knows which block is open. Without `spans`, no tools were offered."""

    def __init__(
        self, cursor: Cursor, output: Output, spans: CallSpans | None, *, in_thinking: bool
    ) -> None:
        self.markers = _ALL_MARKERS if spans else _BLOCK_MARKERS
        self.reasoning_ends: Markers | None = None
        """While a think block is open, the markers that close it."""
        self._cursor = cursor
        self._output = output
        self._spans = spans
        self._in_thinking = in_thinking
        self._text_ends: tuple[str, ...] = ()
        self._looked_ahead_to = 0

    def write(self, text: str) -> None:
        if self.reasoning_ends:
            self._output.reasoning(text)
        else:
            self._output.text(text)

    def act_on(self, marker: str, *, starts_line: bool) -> Reading[bool]:
        """Read from the marker at the cursor. True if it was markup, False if it was prose."""
        if self.reasoning_ends:
            return (yield from self._in_reasoning(marker, self.reasoning_ends, starts_line))
        if marker in HARMONY.openers:
            return (yield from self._harmony(marker))
        if marker in OPENERS.all or marker in LINE_OPENERS.all:
            return (yield from self._call(marker))
        is_mention = not starts_line and (yield from self._is_mention(marker))
        self._cursor.advance(len(marker))
        return self._lone_marker(marker, is_mention=is_mention)

    def _is_mention(self, marker: str) -> Reading[bool]:
        """Whether the marker stands in a sentence, like a word."""
        cursor = self._cursor
        if marker in THINK_BLOCKS and _BEFORE_NAMED_OPENER.search(cursor.before(cursor.offset, 2)):
            return True
        if cursor.before(cursor.offset) not in _BEFORE_MENTION:
            return False
        after = (yield from cursor.peek(len(marker) + 1))[len(marker) :]
        if after == "<":
            after = (yield from cursor.peek(len(marker) + 2))[len(marker) :]
        return bool(_AFTER_MENTION.match(after))

    def _lone_marker(self, marker: str, *, is_mention: bool) -> bool:
        output = self._output
        if marker in self._text_ends:
            self._text_ends = ()
            output.markup()
        elif self._spans and marker in STRAYS.all:
            output.stray(marker)
            return not is_mention
        elif marker in RESULT_OPENERS and output.has_attempt and not is_mention:
            output.close()
        elif is_mention or self._in_thinking or not self._block_marker(marker):
            # Text that speaks of an opener will speak of its closer too.
            output.may_be_reasoning &= marker not in THINK_BLOCKS
            output.text(marker)
            return False
        return True

    def _block_marker(self, marker: str) -> bool:
        output = self._output
        if marker in THINK_BLOCKS:
            self._open_reasoning((THINK_BLOCKS[marker],))
        elif marker in TEXT_BLOCKS:
            self._open_text((TEXT_BLOCKS[marker],))
        elif marker not in THINK_BLOCKS.values():
            return False
        elif output.may_be_reasoning:
            output.all_was_reasoning(self._cursor.between(0, self._cursor.offset - len(marker)))
        elif output.has_text or output.has_attempt:
            output.stray(marker)
        else:
            output.markup()
        return True

    def _open_reasoning(self, ends: tuple[str, ...]) -> None:
        self._output.open_reasoning()
        self.reasoning_ends = _closers(ends)

    def _open_text(self, ends: tuple[str, ...]) -> None:
        self._output.markup()
        self._text_ends = ends

    def _in_reasoning(self, marker: str, ends: Markers, starts_line: bool) -> Reading[bool]:
        cursor, start = self._cursor, self._cursor.offset
        if marker in ends.all:
            self.reasoning_ends = None
            cursor.advance(0 if marker in HARMONY.openers else len(marker))
        elif not (self._spans and marker in OPENERS.all):
            cursor.advance(len(marker))
            self.write(marker)
            return False
        elif not (yield from self._spans.skip_call(marker)):
            self._pass_opener(marker, start)
            return False
        elif starts_line and (yield from self._never_ends(ends)) and cursor.reread_from(start):
            self.reasoning_ends = None  # the call is what ended it
        else:
            self._output.considered(cursor.since(start))
        return True

    def _never_ends(self, ends: Markers) -> Reading[bool]:
        """Whether the model stops of its own accord without ever closing its reasoning."""
        cursor, start = self._cursor, self._cursor.offset
        if start <= self._looked_ahead_to:
            return False
        is_closed = yield from cursor.until(ends)
        self._looked_ahead_to = cursor.offset
        cursor.back_to(start)
        return not is_closed and not cursor.cut_short

    def _call(self, opener: str) -> Reading[bool]:
        start = self._cursor.offset
        if self._spans and _OPENS_QUOTE.search(self._cursor.before(start, 2)):
            if (yield from self._spans.skip_call(opener)):
                self.write(self._cursor.since(start))
                return False
        elif self._spans and (yield from self._spans.marked(opener)):
            return True
        self._pass_opener(opener, start)
        return False

    def _pass_opener(self, opener: str, start: int) -> None:
        """The opener led to no call, so what follows it is read again as prose."""
        self._cursor.reread_from(start + len(opener))
        self.write(self._cursor.since(start))

    def _harmony(self, opener: str) -> Reading[bool]:
        cursor, start = self._cursor, self._cursor.offset
        try:
            header = yield from read_header(cursor)
        except Malformed:
            self._pass_opener(opener, start)
            return False
        if header.recipient:
            cursor.back_to(start)
            return (yield from self._call(opener))
        if cursor.before(start) in _BEFORE_MENTION and self._output.has_text:
            self.write(cursor.since(start))
            return False
        if header.is_reasoning:
            self._open_reasoning(_HARMONY_TOKENS)
        else:
            self._open_text(HARMONY.closers)
        return True
