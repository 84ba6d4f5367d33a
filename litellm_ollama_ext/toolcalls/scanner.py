"""The one pass over a reply's content. Prose flows through; only what may be markup waits."""

import re
from functools import cache

from litellm_ollama_ext.toolcalls.bodies.harmony import read_header
from litellm_ollama_ext.toolcalls.cursor import BLANKS, SPACE, Cursor, Malformed, Markers, Reading
from litellm_ollama_ext.toolcalls.dialects import (
    FENCES,
    HARMONY,
    HARMONY_RECIPIENTS,
    OPENERS,
    REACT_ACTION,
    RESULT_LINES,
    RESULT_OPENERS,
    STRAYS,
    TEXT_BLOCKS,
    THINK_BLOCKS,
)
from litellm_ollama_ext.toolcalls.output import Output
from litellm_ollama_ext.toolcalls.passages import FENCE_LENGTH, FENCE_RUNS, Passages
from litellm_ollama_ext.toolcalls.spans import CallSpans
from litellm_ollama_ext.toolcalls.toolbox import Toolbox

_THINK_CLOSERS = frozenset(THINK_BLOCKS.values())
_BLOCK_MARKERS = Markers(
    THINK_BLOCKS,
    _THINK_CLOSERS,
    TEXT_BLOCKS,
    TEXT_BLOCKS.values(),
    HARMONY.openers,
    HARMONY.closers,
)
_ALL_MARKERS = Markers(_BLOCK_MARKERS.all, OPENERS.all, STRAYS.all, RESULT_OPENERS)
_LINE_OPENERS = Markers([REACT_ACTION], HARMONY_RECIPIENTS)
_HARMONY_ENDS = (*HARMONY.closers, *HARMONY.openers)
_LABEL = re.compile(r"[\w+#.-]*")
_LONGEST_LABEL = 32
_BEFORE_MENTION = (" ", "(", '"', "'", "“", "*")
_AFTER_MENTION = re.compile(r"""$|[ .,;:!?)"'”…*]|</""")
# A line that continues an expression, such as an item of a list in code without a fence.
_OPEN_EXPRESSION = re.compile(r"""([=(\[{]|[}\])"'],|":)\s*\Z""")


@cache
def _stops(markers: Markers) -> re.Pattern[str]:
    """Finds the next character at which prose may end. Most words that begin alike pass."""
    words = {(marker[0], marker[1]) for marker in markers.all if marker[0].isalpha()}
    signs = re.escape("".join(c for c in markers.initials if not c.isalpha()))
    return re.compile("|".join([f"[{signs}`{{\n]", *(rf"\b{a}(?={b}|\Z)" for a, b in words)]))


@cache
def _closers(markers: tuple[str, ...]) -> Markers:
    return Markers(markers)


class Scanner:
    """With `in_thinking`, the text is a finished trace in which a call is being looked for."""

    def __init__(
        self, output: Output, toolbox: Toolbox | None, *, native: bool, in_thinking: bool = False
    ) -> None:
        self._cursor = cursor = Cursor()
        self._output = output
        self._in_thinking = in_thinking
        self._markers = _ALL_MARKERS if toolbox else _BLOCK_MARKERS
        self._passages = Passages(cursor, self._write)
        self._spans = (
            CallSpans(cursor, output, toolbox, native=native, in_thinking=in_thinking)
            if toolbox
            else None
        )
        self._reasoning_ends: Markers | None = None
        self._text_ends: tuple[str, ...] = ()
        self._starts_line = True
        self._scan: Reading[None] | None = self._run()

    def feed(self, text: str) -> None:
        if self._scan and not self._output.closed:
            self._cursor.feed(text)
            next(self._scan, None)

    def finish(self, *, cut_short: bool) -> None:
        self._cursor.end(cut_short=cut_short)
        self.feed("")
        self._scan = None

    def _write(self, text: str) -> None:
        if self._reasoning_ends:
            self._output.reasoning(text)
        else:
            self._output.text(text)

    def _run(self) -> Reading[None]:
        cursor, search = self._cursor, _stops(self._markers).search
        while not self._output.closed:
            if self._starts_line:
                yield from self._line()
                continue
            stop = search(cursor.window, cursor.index)
            end = stop.start() if stop else len(cursor.window)
            if end > cursor.index:
                self._write(cursor.window[cursor.index : end])
                cursor.index = end
            if stop:
                yield from self._at_stop(stop[0])
            elif cursor.ended:
                return
            else:
                yield

    def _at_stop(self, character: str) -> Reading[None]:
        if character == "\n":
            self._starts_line = True
        elif character == "`":
            yield from self._code("`", starts_line=False)
        elif character == "{":
            yield from self._brace()
        elif not (yield from self._marker(starts_line=False)):
            yield from self._passages.step()

    def _line(self) -> Reading[None]:
        """The start of a line, or the place just after markup: where a call can stand alone."""
        first = yield from self._passages.flow(SPACE)
        self._starts_line = False
        if self._output.has_attempt and (yield from self._cursor.sees(RESULT_LINES)):
            if not self._reasoning_ends:
                self._output.close()
        elif first in FENCE_RUNS:
            yield from self._code(first, starts_line=True)
        elif first and not (yield from self._marker(starts_line=True)) and not self._reasoning_ends:
            yield from self._unmarked(first)

    def _unmarked(self, first: str) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        depth = 0
        if self._spans and (opener := (yield from cursor.sees(_LINE_OPENERS))):
            yield from self._marked(opener)
            return
        if self._spans and not _OPEN_EXPRESSION.search(cursor.before(start, 40)):
            attempt = self._spans.attempt()
            if self._starts_line_after((yield from self._spans.unmarked(attempt, start))):
                return
            depth = attempt.literals.depth if attempt.literals else 0
            self._release(start)
        if cursor.offset == start and first in ("{", "["):
            yield from self._passages.step()
            depth = 1
        yield from self._passages.json(depth, self._markers)

    def _starts_line_after(self, found: bool) -> bool:
        self._starts_line = found
        return found

    def _release(self, start: int) -> None:
        """What was read is prose. Its last whitespace is read again, since a line may start."""
        if text := self._cursor.since(start).rstrip():
            self._write(text)
        self._cursor.back_to(start + len(text))

    def _brace(self) -> Reading[None]:
        """JSON in mid-sentence is a call only in thinking. Markers in its strings are not."""
        if self._in_thinking:
            yield from self._unmarked("{")
            return
        yield from self._passages.step()
        if not self._reasoning_ends and (yield from self._cursor.peek()) == '"':
            yield from self._passages.json(1, self._markers)

    def _code(self, character: str, *, starts_line: bool) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        fence = yield from cursor.read(FENCE_RUNS[character])
        if len(fence) >= FENCE_LENGTH:
            label = yield from cursor.read(_LABEL, _LONGEST_LABEL)
            if starts_line or (yield from cursor.skip(BLANKS)) == "\n":
                yield from self._code_block(fence, label.lower(), start)
                return
        self._write(cursor.since(start))
        if character == "`":
            yield from self._passages.inline_code(len(fence), self._reasoning_ends)

    def _code_block(self, fence: str, label: str, start: int) -> Reading[None]:
        cursor, inside = self._cursor, self._cursor.offset
        opener = fence[:FENCE_LENGTH] + ("" if label == "xml" else label)
        if self._spans and opener in FENCES and not self._reasoning_ends:
            attempt = self._spans.attempt(opener, marked=label.startswith("tool_"))
            attempt.in_fence = True
            yield from cursor.skip(SPACE)
            if self._starts_line_after((yield from self._spans.unmarked(attempt, start))):
                return
            cursor.reread_from(inside)
        self._write(cursor.since(start))
        yield from self._passages.code_block(fence, self._reasoning_ends)

    def _marker(self, *, starts_line: bool) -> Reading[bool]:
        """Deal with the marker that stands here, if there is one."""
        cursor = self._cursor
        if (yield from cursor.peek()).isalpha() and cursor.before(cursor.offset).isalnum():
            return False
        marker = yield from cursor.sees(self._markers)
        if not marker:
            return False
        if self._reasoning_ends:
            yield from self._marker_in_reasoning(marker, self._reasoning_ends)
        elif marker in HARMONY.openers:
            yield from self._harmony(marker)
        elif marker in OPENERS.all:
            yield from self._marked(marker)
        else:
            is_mention = not starts_line and (yield from self._is_mention(marker))
            cursor.advance(len(marker))
            self._starts_line = self._lone_marker(marker, is_mention=is_mention)
        return True

    def _is_mention(self, marker: str) -> Reading[bool]:
        """Whether the marker stands in a sentence, like a word."""
        if self._cursor.before(self._cursor.offset) not in _BEFORE_MENTION:
            return False
        after = (yield from self._cursor.peek(len(marker) + 1))[len(marker) :]
        if after == "<":
            after = (yield from self._cursor.peek(len(marker) + 2))[len(marker) :]
        return after != "\n" and bool(_AFTER_MENTION.match(after))

    def _lone_marker(self, marker: str, *, is_mention: bool) -> bool:
        """Any marker that opens no call. Returns whether it was markup."""
        output = self._output
        if marker in self._text_ends:
            self._text_ends = ()
            output.markup()
        elif self._spans and marker in STRAYS.all:
            output.stray(marker)
            return not is_mention
        elif is_mention or self._in_thinking:
            output.may_be_reasoning &= marker not in THINK_BLOCKS
            output.text(marker)
            return False
        elif marker in THINK_BLOCKS:
            self._open_reasoning((THINK_BLOCKS[marker],))
        elif marker in TEXT_BLOCKS:
            self._text_ends = (TEXT_BLOCKS[marker],)
            output.markup()
        elif marker in RESULT_OPENERS and output.has_attempt:
            output.close()
        elif marker in _THINK_CLOSERS:
            self._lone_think_closer(marker)
        else:
            output.text(marker)
            return False
        return True

    def _lone_think_closer(self, marker: str) -> None:
        output = self._output
        if output.may_be_reasoning:
            output.all_was_reasoning(self._cursor.between(0, self._cursor.offset - len(marker)))
        elif output.has_text or output.has_attempt:
            output.stray(marker)
        else:
            output.markup()

    def _open_reasoning(self, ends: tuple[str, ...]) -> None:
        self._output.open_reasoning()
        self._reasoning_ends = _closers(ends)

    def _marker_in_reasoning(self, marker: str, ends: Markers) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        if marker in ends.all:
            self._reasoning_ends, self._starts_line = None, True
            cursor.advance(0 if marker in HARMONY.openers else len(marker))
        elif self._spans and marker in OPENERS.all:
            if not (yield from self._spans.considered(marker)):
                self._pass_opener(marker, start)
        else:
            cursor.advance(len(marker))
            self._write(marker)

    def _marked(self, opener: str) -> Reading[None]:
        start = self._cursor.offset
        if not (self._spans and self._starts_line_after((yield from self._spans.marked(opener)))):
            self._pass_opener(opener, start)

    def _pass_opener(self, opener: str, start: int) -> None:
        """The opener led to no call, so what follows it is read again as prose."""
        self._cursor.reread_from(start + len(opener))
        self._write(self._cursor.since(start))

    def _harmony(self, opener: str) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        try:
            header = yield from read_header(cursor)
        except Malformed:
            self._pass_opener(opener, start)
            return
        if header.recipient:
            cursor.back_to(start)
            yield from self._marked(opener)
        elif cursor.before(start) in _BEFORE_MENTION and self._output.has_text:
            self._write(cursor.since(start))
        elif header.is_reasoning:
            self._open_reasoning(_HARMONY_ENDS)
        else:
            self._text_ends, self._starts_line = HARMONY.closers, True
            self._output.markup()
