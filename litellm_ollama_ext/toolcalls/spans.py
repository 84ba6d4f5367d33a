"""Reading one possible call from its first character to its last, and reporting what it was."""

import re
from dataclasses import replace

from .bodies.attempt import Attempt
from .bodies.dispatch import read_body, read_openers
from .cursor import SPACE, Cursor, Malformed, Markers, Reading
from .dialects import (
    CLOSERS,
    EVERYDAY,
    JSON_CLOSERS,
    LINE_OPENERS,
    OPENERS,
    RESULT_LINES,
    RESULT_OPENERS,
    STRAYS,
    THINK_BLOCKS,
)
from .events import Call, FailedCall
from .literals import CUT_OFF
from .output import Outcome, Output
from .passages import FENCE_RUNS
from .repair import repaired, unreadable
from .toolbox import Toolbox

_SEPARATORS = re.compile(r"[ \t\r;,}]*")
_FENCE = Markers(["```"])
_FENCE_END = Markers(["\n```", "```\n"])
_BETWEEN_FENCED = Markers(STRAYS.all, ["\n"])
_MARKED_END = Markers(CLOSERS.all, THINK_BLOCKS.values())
_PARAGRAPH_END = Markers(["\n\n"], _MARKED_END.all)
_SENTENCE_GOES_ON = re.compile(r" [a-z]")
_PLACEHOLDER = re.compile(r"\.\.\.|: ?<[A-Za-z]")
_ENDS_SPAN = Markers(
    STRAYS.all, OPENERS.all, RESULT_OPENERS, RESULT_LINES.all, THINK_BLOCKS.values(), ["\n"]
)


def _is_notation(outcome: Outcome) -> bool:
    """`search()` and `bash(1)` only speak of a function: they name no argument and do not fit."""
    if isinstance(outcome, FailedCall):
        return False
    if "positional" in outcome.repairs:
        return bool(outcome.problem) or len(outcome.repairs) > 1
    return bool(outcome.problem) and not outcome.arguments


class CallSpans:
    """Each method returns True for a call or a try at one, and False if it has read prose."""

    def __init__(
        self, cursor: Cursor, output: Output, toolbox: Toolbox, *, native: bool, in_thinking: bool
    ) -> None:
        self._cursor = cursor
        self._output = output
        self._toolbox = toolbox
        self._native = native
        self._in_thinking = in_thinking

    def attempt(self, opener: str = "", *, marked: bool = False) -> Attempt:
        return Attempt(
            self._cursor,
            self._toolbox,
            opener,
            marked=marked,
            expected=marked and opener not in EVERYDAY,
            in_thinking=self._in_thinking,
            after_text=self._output.has_text,
        )

    def marked(self, opener: str) -> Reading[bool]:
        """Bodies after explicit markers. Each is reported as soon as it is whole."""
        cursor, attempt = self._cursor, self.attempt(opener, marked=True)
        start = cursor.offset
        yield from read_openers(attempt)
        if cursor.exhausted:
            self._output.stray(cursor.since(start))
            return True
        if not (yield from self._marked_body(attempt, start)):
            return False
        while attempt.marked and not (yield from cursor.sees(_ENDS_SPAN)) and not cursor.exhausted:
            attempt.drafts.clear()
            attempt.expected = attempt.call_like = False
            start = cursor.offset
            if not (yield from self._marked_body(attempt, start)):
                if not cursor.reread_from(start):
                    self._output.text(cursor.since(start))
                break
        return True

    def _marked_body(self, attempt: Attempt, start: int) -> Reading[bool]:
        failure = None
        try:
            yield from read_body(attempt)
            if not attempt.expected and (yield from self._sentence_goes_on()):
                return False
        except Malformed as error:
            if not (attempt.call_like or attempt.drafts):
                return False
            failure = self._failure(attempt, error)
            is_template = not attempt.drafts and (yield from self._is_template())
            yield from self._cursor.until(_MARKED_END)
            if is_template and (yield from self._stands_in_sentence(start)):
                self._output.text(self._cursor.since(start))
                return True
        yield from self._report(attempt, start, failure)
        return True

    def _stands_in_sentence(self, start: int) -> Reading[bool]:
        """Whether words lead up to `start`, or follow the closer at the cursor."""
        cursor, end = self._cursor, self._cursor.offset
        yield from cursor.take(CLOSERS)
        goes_on = yield from self._sentence_goes_on()
        cursor.back_to(end)
        return goes_on or (self._output.has_text and cursor.before(start) == " ")

    def _sentence_goes_on(self) -> Reading[bool]:
        if (yield from self._cursor.peek()) != " ":
            return False
        return bool(_SENTENCE_GOES_ON.match((yield from self._cursor.peek(2))))

    def _report(self, attempt: Attempt, start: int, failure: FailedCall | None) -> Reading[None]:
        outcomes = yield from self._outcomes(attempt, start, failure)
        self._output.calls(outcomes)
        if isinstance(outcomes[-1], Call):
            self._output.text((yield from self._skip_tail(attempt)))

    def skip_call(self, opener: str) -> Reading[bool]:
        """Pass a marked call without reporting it."""
        attempt = self.attempt(opener, marked=True)
        try:
            yield from read_openers(attempt)
            yield from read_body(attempt)
        except Malformed:
            return False
        yield from self._skip_tail(attempt)
        return True

    def before_closer(self) -> Reading[bool]:
        """JSON in mid-sentence, which is a call only if its closing tag follows."""
        cursor, attempt = self._cursor, self.attempt()
        start = cursor.offset
        try:
            yield from read_body(attempt)
        except Malformed:
            return False
        yield from cursor.skip(SPACE)
        end = cursor.offset
        if not (yield from cursor.take(JSON_CLOSERS)) or (yield from self._sentence_goes_on()):
            return False
        cursor.back_to(end)
        yield from self._report(attempt, start, None)
        return True

    def unmarked(self, attempt: Attempt, start: int) -> Reading[bool]:
        """Bodies that fill a line or a code fence. Anything else beside them makes all text."""
        failure = None
        try:
            if attempt.in_fence:
                yield from self._fill_fence(attempt)
            else:
                yield from self._fill_line(attempt)
        except Malformed as error:
            cut_after_calls = self._cursor.exhausted and self._cursor.cut_short and attempt.drafts
            if not (cut_after_calls or attempt.call_like) or (yield from self._is_template()):
                return False
            failure = self._failure(attempt, error)
            yield from self._cursor.until(_FENCE_END if attempt.in_fence else _PARAGRAPH_END)
        outcomes = yield from self._outcomes(attempt, start, failure)
        if attempt.must_end_reply and not attempt.marked and any(map(_is_notation, outcomes)):
            return False
        names_no_tool = all(isinstance(o, FailedCall) and o.tool is None for o in outcomes)
        if attempt.marked or not (self._native or attempt.must_end_reply or names_no_tool):
            self._output.calls(outcomes)
        else:
            self._output.doubtful_calls(outcomes, self._cursor.since(start))
        return True

    def _fill_line(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        while True:
            yield from read_body(attempt)
            attempt.call_like = False
            yield from self._close_fence(attempt)
            if attempt.marked or attempt.in_thinking:
                return
            # With its markers removed, LFM2's prose follows the list without even a space.
            if cursor.before(cursor.offset, 2) == ")]" and (yield from cursor.peek()).isupper():
                return
            if (yield from cursor.peek(2)) == "\n}":  # indented JSON with one brace too many
                cursor.advance(2)
            if not (yield from cursor.skip(_SEPARATORS)) or (yield from cursor.sees(_ENDS_SPAN)):
                return

    def _fill_fence(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        while attempt.in_fence:
            if (yield from cursor.sees(OPENERS)) or (yield from cursor.sees(LINE_OPENERS)):
                yield from self._enter_quoted_markers(attempt)
            yield from read_body(attempt)
            attempt.call_like = False
            yield from cursor.skip(_SEPARATORS)
            while (yield from cursor.take(_BETWEEN_FENCED)):
                yield from cursor.skip(_SEPARATORS)
            yield from self._close_fence(attempt)
            if cursor.exhausted:
                break
        if attempt.must_end_reply:
            attempt.marked = False

    def _enter_quoted_markers(self, attempt: Attempt) -> Reading[None]:
        """Markers inside a fence are usually on show. They count only as the whole reply."""
        if attempt.after_text:
            raise Malformed("it is an example")
        attempt.must_end_reply = True
        attempt.opener = yield from self._cursor.sees(OPENERS)
        yield from read_openers(attempt)

    def _is_template(self) -> Reading[bool]:
        """Whether reading stopped at a placeholder, as in `{...}` or `"city": <a city>`."""
        around = self._cursor.before(self._cursor.offset, 3) + (yield from self._cursor.peek(3))
        return bool(_PLACEHOLDER.search(around)) and not self._cursor.exhausted

    def _failure(self, attempt: Attempt, error: Malformed) -> FailedCall:
        return unreadable(CUT_OFF if self._cursor.exhausted else str(error), attempt.tool)

    def _outcomes(
        self, attempt: Attempt, start: int, failure: FailedCall | None
    ) -> Reading[list[Outcome]]:
        """Repairs the drafts, and gives each failure its text. A last failure takes the closers."""
        cursor = self._cursor
        spans = [(repaired(draft, self._toolbox), a, b) for draft, a, b in attempt.drafts]
        if failure:
            rest = spans[-1][2] if spans else start
            written = cursor.since(rest)
            if not spans or written.strip("]}, \r\n"):
                spans.append((failure, cursor.offset - len(written.lstrip(",;")), cursor.offset))
        if not any(isinstance(outcome, Call) for outcome, _, _ in spans):
            yield from self._skip_tail(attempt)
            spans = [(spans[0][0], start, cursor.offset)]
        elif failure and spans[-1][0] is failure:
            yield from self._skip_tail(attempt)
            spans[-1] = (failure, spans[-1][1], cursor.offset)
        elif isinstance(spans[-1][0], FailedCall):  # the closers belong to the calls before it
            yield from self._skip_tail(attempt)
        return [
            outcome if isinstance(outcome, Call) else replace(outcome, text=cursor.between(a, b))
            for outcome, a, b in spans
        ]

    def _skip_tail(self, attempt: Attempt) -> Reading[str]:
        """Pass separators and closers after a body. Returns the whitespace that came last."""
        cursor = self._cursor
        start = cursor.offset
        yield from cursor.skip(_SEPARATORS)
        while True:
            yield from self._close_fence(attempt)
            yield from cursor.skip(SPACE)
            if (yield from cursor.take(STRAYS)):
                attempt.marked = False  # what follows needs an opener of its own
            elif not (yield from cursor.accept("}")):
                break
        if attempt.marked:
            yield from cursor.take_unfinished(CLOSERS)
        tail = cursor.since(start)
        return tail[len(tail.rstrip()) :]

    def _close_fence(self, attempt: Attempt) -> Reading[None]:
        if attempt.in_fence:
            yield from self._cursor.skip(SPACE)
            if (yield from self._cursor.take(_FENCE)):
                yield from self._cursor.skip(FENCE_RUNS["`"])
                attempt.in_fence = False
