"""The one pass over a reply's content. Prose flows through; only what may be markup waits."""

import re
from functools import cache

from .blocks import Blocks
from .cursor import BLANKS, SPACE, Cursor, Markers, Reading
from .dialects import FENCES, LINE_OPENERS, RESULT_LINES
from .output import Output
from .passages import FENCE_LENGTH, FENCE_RUNS, HTML_CODE, Passages
from .spans import CallSpans
from .toolbox import Toolbox

_LABEL = re.compile(r"[\w+#.-]*")
_LONGEST_LABEL = 32
_OPEN_EXPRESSION = re.compile(r"""([=(\[{]|[}\])"'],| ["']|<!--)\s*\Z""")
_LOOK_BEHIND = 40
_APOSTROPHE = re.compile(r"[A-Za-z0-9]`[a-z ]")


@cache
def _stops(markers: Markers) -> re.Pattern[str]:
    """Finds the next character at which prose may end. Most words that begin alike pass."""
    signs = re.escape("".join(c for c in markers.initials if not c.isalpha()))
    words = [rf"(?<![^\W_]){m[0]}(?={m[1]}|\Z)" for m in markers.all if m[0].isalpha()]
    return re.compile("|".join([f"[{signs}`{{\n]", *words]))


class Scanner:
    """With `in_thinking`, the text is a finished trace in which a call is being looked for."""

    def __init__(
        self, output: Output, toolbox: Toolbox | None, *, native: bool, in_thinking: bool = False
    ) -> None:
        self._cursor = cursor = Cursor()
        self._output = output
        self._in_thinking = in_thinking
        self._spans: CallSpans | None = None
        if toolbox:
            self._spans = CallSpans(cursor, output, toolbox, native=native, in_thinking=in_thinking)
        self._blocks = Blocks(cursor, output, self._spans, in_thinking=in_thinking)
        self._write = self._blocks.write
        self._passages = Passages(cursor, self._write)
        self._starts_line = True
        """Also true just after markup: wherever a call can stand alone."""
        self._scan = self._run()

    def feed(self, text: str) -> None:
        if not self._output.closed:
            self._cursor.feed(text)
            next(self._scan, None)

    def finish(self, *, cut_short: bool) -> None:
        self._cursor.end(cut_short=cut_short)
        next(self._scan, None)

    def _run(self) -> Reading[None]:
        cursor, search = self._cursor, _stops(self._blocks.markers).search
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
        cursor = self._cursor
        if character == "\n":
            self._starts_line = True
        elif character == "`":
            yield from self._code("`", starts_line=False)
        elif character == "{":
            yield from self._brace()
        elif character.isalpha() and cursor.before(cursor.offset).isalnum():
            yield from self._passages.step()  # a word that began in an earlier chunk
        elif marker := (yield from cursor.sees(self._blocks.markers)):
            self._starts_line = yield from self._blocks.act_on(marker, starts_line=False)
        elif character == "<" and (opener := (yield from self._sees_html_code())):
            yield from self._passages.html_code(opener, is_block=False)
        else:
            yield from self._passages.step()

    def _line(self) -> Reading[None]:
        cursor = self._cursor
        first = yield from self._passages.flow(SPACE)
        self._starts_line = False
        is_content = not self._blocks.reasoning_ends
        marker = yield from cursor.sees(self._blocks.markers)
        if not marker and is_content and self._spans:
            marker = yield from cursor.sees(LINE_OPENERS)
        if marker:
            self._starts_line = yield from self._blocks.act_on(marker, starts_line=True)
        elif is_content and self._output.has_attempt and (yield from cursor.sees(RESULT_LINES)):
            self._output.close()
        elif first in FENCE_RUNS:
            yield from self._code(first, starts_line=True)
        elif first == "<" and (opener := (yield from self._sees_html_code())):
            yield from self._passages.html_code(opener, is_block=True)
        elif first and is_content:
            yield from self._unmarked(first)

    def _sees_html_code(self) -> Reading[str]:
        """Not in reasoning, where a tag left open would swallow the answer."""
        return "" if self._blocks.reasoning_ends else (yield from self._cursor.sees(HTML_CODE))

    def _unmarked(self, first: str) -> Reading[None]:
        """A call without markers, or else prose; JSON that is no call is passed on to its end."""
        cursor, start = self._cursor, self._cursor.offset
        depth = 0
        if self._spans and not self._continues_expression():
            attempt = self._spans.attempt()
            self._starts_line = yield from self._spans.unmarked(attempt, start)
            if self._starts_line:
                return
            depth = attempt.literals.depth if attempt.literals else 0
            if first == "[" and not attempt.drafts:
                depth = max(depth, 1)
            self._release(start)
        if cursor.offset == start and first in ("{", "["):
            yield from self._passages.step()
            depth = 1
        yield from self._passages.json(depth, self._blocks.markers)

    def _continues_expression(self) -> bool:
        """Whether the line is, say, an item of a list in code that has no fence."""
        if self._output.follows_call or self._in_thinking:
            return False
        return bool(_OPEN_EXPRESSION.search(self._cursor.before(self._cursor.offset, _LOOK_BEHIND)))

    def _release(self, start: int) -> None:
        """What was read is prose. Its last whitespace is read again, since a line may start."""
        if text := self._cursor.since(start).rstrip():
            self._write(text)
        self._cursor.back_to(start + len(text))

    def _brace(self) -> Reading[None]:
        """JSON in mid-sentence is a call in thinking or before a closer. Its strings hold none."""
        if self._in_thinking:
            yield from self._unmarked("{")
            return
        cursor, start = self._cursor, self._cursor.offset
        is_content = not self._blocks.reasoning_ends
        if self._spans and is_content:
            self._starts_line = yield from self._spans.before_closer()
            if self._starts_line:
                return
            if not cursor.reread_from(start):
                self._release(start)
                return
        yield from self._passages.step()
        if is_content and (yield from cursor.peek()) == '"':
            yield from self._passages.json(1, self._blocks.markers)

    def _code(self, character: str, *, starts_line: bool) -> Reading[None]:
        cursor, start = self._cursor, self._cursor.offset
        fence = yield from cursor.read(FENCE_RUNS[character])
        if len(fence) >= FENCE_LENGTH:
            if starts_line:
                yield from cursor.skip(BLANKS)
            label = yield from cursor.read(_LABEL, _LONGEST_LABEL)
            if starts_line or (yield from cursor.skip(BLANKS)) == "\n":
                yield from self._code_block(fence, label.lower(), start)
                return
        self._write(cursor.since(start))
        if character == "`" and not (yield from self._is_apostrophe(start)):
            yield from self._passages.inline_code(len(fence), self._blocks.reasoning_ends)

    def _is_apostrophe(self, start: int) -> Reading[bool]:
        """Whether the backtick just read stands as in "it`s", and so opens no code."""
        around = self._cursor.between(max(start - 1, 0), self._cursor.offset)
        return bool(_APOSTROPHE.fullmatch(around + (yield from self._cursor.peek())))

    def _code_block(self, fence: str, label: str, start: int) -> Reading[None]:
        cursor, inside = self._cursor, self._cursor.offset
        opener = fence[:FENCE_LENGTH] + ("" if label == "xml" else label)
        if self._spans and opener in FENCES and not self._blocks.reasoning_ends:
            attempt = self._spans.attempt(opener, marked=label.startswith("tool_"))
            attempt.in_fence = True
            yield from cursor.skip(SPACE)
            self._starts_line = yield from self._spans.unmarked(attempt, start)
            if self._starts_line:
                return
            cursor.reread_from(inside)
        self._write(cursor.since(start))
        yield from self._passages.code_block(fence, self._blocks.reasoning_ends)
