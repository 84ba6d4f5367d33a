"""The one pass over a reply's content. Prose is written at once; possible markup is held."""

import re

from ..offer.toolbox import Toolbox
from ..syntax.cursor import BLANKS, SPACE, Cursor, Reading
from ..syntax.literals import QUOTES
from .blocks import Blocks
from .dialects import CALL_LABEL, DATA_LABEL, SENTENCE_ENDS, STYLED_LABEL
from .output import Output
from .passages import FENCE_LENGTH, FENCE_RUNS
from .spans import RESULT_STARTS, CallSpans
from .tags import OPENERS

_LABEL = re.compile(r"[\w+#.-]*")
_LONGEST_LABEL = 32
_AFTER_COLON = re.compile(r"[* ]*")
_OPEN_EXPRESSION = re.compile(r"""([=(\[{]|[}\])"'],|[{,]\s*"[^"\n]*":| ["']|"{3}|<!--)\s*\Z""")
_LOOK_BEHIND = 40
_APOSTROPHE = re.compile(r"[A-Za-z0-9]`[a-z ]")
_LONGEST_INDENT = 64
_KEYED_OBJECT = rf"""\{{(?=\s{{0,{_LONGEST_INDENT}}}+(?:["']|\Z))"""
_STOP = re.compile(
    f"(?=[`\n:{{{re.escape(OPENERS.initials)}])"
    rf"(?:[`\n:]|\[[A-Z]|{_KEYED_OBJECT}|{OPENERS.candidate.pattern})"
)
"""Where prose may end. `OPENERS` stands for all tags here: each set matches the same pattern."""


class Scanner:
    def __init__(self, output: Output, toolbox: Toolbox | None, *, native: bool) -> None:
        self._cursor = cursor = Cursor()
        self._output = output
        self._spans = CallSpans(cursor, output, toolbox, native=native) if toolbox else None
        self._blocks = Blocks(cursor, output, self._spans)
        self._write, self._passages = self._blocks.write, self._blocks.passages
        self._starts_line = True
        """Also true just after markup, where a call without markers may begin too."""
        self._scan = self._run()

    def feed(self, text: str) -> Reading[None]:
        self._cursor.feed(text)
        return self._cursor.run(self._scan)

    def finish(self, *, cut_short: bool) -> Reading[None]:
        self._cursor.end(cut_short=cut_short)
        return self._cursor.run(self._scan)

    def _run(self) -> Reading[None]:
        cursor = self._cursor
        while not self._output.closed:
            if self._starts_line:
                yield from self._read_line()
                continue
            stop = _STOP.search(cursor.window, cursor.index)
            end = stop.start() if stop else len(cursor.window)
            if end > cursor.index:
                self._write(cursor.window[cursor.index : end])
                cursor.index = end
            if stop:
                yield from self._act_on_stop(stop[0][0])
            elif cursor.ended:
                return
            else:
                yield None

    def _act_on_stop(self, character: str) -> Reading[None]:
        cursor = self._cursor
        if character == "\n":
            self._starts_line = True
        elif character == "`":
            yield from self._read_code("`", starts_line=False)
        elif character == "{":
            yield from self._read_brace()
        elif character == ":":
            yield from self._read_colon()
        elif character.isalpha() and (not self._spans or cursor.before(cursor.offset).isalnum()):
            yield from self._passages.copy_one()  # `functools` within a word is no marker
        elif marker := (yield from self._marker_in_line(character)):
            self._starts_line = yield from self._blocks.act_on(marker, starts_line=False)
        else:
            yield from self._passages.copy_one()

    def _marker_in_line(self, first: str) -> Reading[str]:
        cursor, blocks = self._cursor, self._blocks
        may_be_label = first == "[" and cursor.before(cursor.offset, 2) in SENTENCE_ENDS
        return cursor.at(blocks.line_markers if may_be_label and self._spans else blocks.markers)

    def _read_colon(self) -> Reading[None]:
        """What follows a label such as `**Action:**` is read as if it had a line of its own."""
        cursor = self._cursor
        yield from self._passages.copy_one()
        is_content = not (self._blocks.reasoning_ends or self._output.in_thinking)
        if is_content and STYLED_LABEL.search(cursor.before(cursor.offset, _LOOK_BEHIND)):
            first = yield from self._passages.copy(_AFTER_COLON)
            may_be_call = self._spans and (first.isalpha() or first in ("{", "["))
            if may_be_call and not (yield from cursor.at(self._blocks.markers)):
                yield from self._read_unmarked(first, after_label=True)

    def _read_line(self) -> Reading[None]:
        cursor = self._cursor
        first = yield from self._passages.copy(SPACE)
        self._starts_line = False
        is_content = not self._blocks.reasoning_ends
        markers = self._blocks.line_markers if is_content else self._blocks.markers
        if marker := (yield from cursor.at(markers)):
            self._starts_line = yield from self._blocks.act_on(marker, starts_line=True)
        elif (
            is_content and self._output.has_tried_to_call and (yield from cursor.at(RESULT_STARTS))
        ):
            self._output.close()
        elif first in FENCE_RUNS:
            yield from self._read_code(first, starts_line=True)
        elif first and is_content:
            yield from self._read_unmarked(first)

    def _read_unmarked(self, first: str, *, after_label: bool = False) -> Reading[None]:
        """Read a call without markers. JSON that is no call is copied to its end as prose."""
        cursor, start = self._cursor, self._cursor.offset
        depth = 0
        if self._spans and not self._continues_expression():
            span = self._spans.begin()
            span.after_label = after_label
            self._starts_line = yield from self._spans.read_unmarked(span, start)
            if self._starts_line:
                return
            depth = span.open_lists + (span.literals.depth if span.literals else 0)
            self._write_as_prose(start)
        if cursor.offset == start and first in ("{", "["):
            yield from self._passages.copy_one()
            depth = 1
        yield from self._passages.copy_json(depth, self._blocks.markers)

    def _continues_expression(self) -> bool:
        """Whether the line is, say, an item of a list in code that has no fence."""
        if self._output.follows_call or self._output.in_thinking:
            return False
        return bool(_OPEN_EXPRESSION.search(self._cursor.before(self._cursor.offset, _LOOK_BEHIND)))

    def _write_as_prose(self, start: int) -> None:
        """Trailing whitespace is left to be read again, since a new line may start in it."""
        if text := self._cursor.since(start).rstrip():
            self._write(text)
        self._cursor.rewind(start + len(text))

    def _read_brace(self) -> Reading[None]:
        """JSON in mid-sentence: a call in thinking or before a closer, and otherwise prose."""
        cursor, start = self._cursor, self._cursor.offset
        cursor.advance()
        first = yield from cursor.skip(SPACE, _LONGEST_INDENT)
        cursor.rewind(start)
        if first not in QUOTES or self._blocks.reasoning_ends:
            yield from self._passages.copy_one()
        elif self._output.in_thinking:
            yield from self._read_unmarked("{")
        elif self._spans and (yield from self._spans.read_before_closer()):
            self._starts_line = True
        elif not cursor.try_rewind(start):
            self._write_as_prose(start)
        else:
            yield from self._passages.copy_one()
            if (yield from cursor.peek()) == '"':
                yield from self._passages.copy_json(1, self._blocks.markers)

    def _read_code(self, character: str, *, starts_line: bool) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        fence = yield from cursor.read(FENCE_RUNS[character])
        if len(fence) >= FENCE_LENGTH:
            if starts_line:
                yield from cursor.skip(BLANKS)
            label = yield from cursor.read(_LABEL, _LONGEST_LABEL)
            if starts_line or (yield from cursor.skip(BLANKS)) == "\n":
                yield from self._read_code_block(fence, label.lower(), start)
                return
        self._write(cursor.since(start))
        if character == "`" and not (yield from self._is_apostrophe(start)):
            yield from self._passages.copy_inline_code(len(fence), self._blocks.reasoning_ends)

    def _is_apostrophe(self, start: int) -> Reading[bool]:
        """Whether the backtick just read stands as in "it`s", and so opens no code."""
        around = self._cursor.between(max(start - 1, 0), self._cursor.offset)
        return bool(_APOSTROPHE.fullmatch(around + (yield from self._cursor.peek())))

    def _read_code_block(self, fence: str, label: str, start: int) -> Reading[None]:
        cursor, inside = self._cursor, self._cursor.offset
        opener = fence[:FENCE_LENGTH] + label
        says_call = bool(CALL_LABEL.fullmatch(label))
        is_source = not (says_call or DATA_LABEL.fullmatch(label))
        may_hold_calls = opener[0] == "`" and not (is_source and self._output.has_text)
        if self._spans and may_hold_calls and not self._blocks.reasoning_ends:
            span = self._spans.begin(opener, marked=says_call)
            span.in_fence, span.failure_is_text = True, is_source
            yield from cursor.skip(SPACE)
            self._starts_line = yield from self._spans.read_unmarked(span, start)
            if self._starts_line:
                return
            cursor.try_rewind(inside)
        self._write(cursor.since(start))
        yield from self._passages.copy_code_block(fence, self._blocks.reasoning_ends)
