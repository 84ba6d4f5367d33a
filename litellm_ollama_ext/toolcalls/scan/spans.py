"""Reading one possible call from its first character to its last, and reporting what it was."""

import re
from dataclasses import replace

from ..events import Call, FailedCall
from ..offer.toolbox import Toolbox
from ..repair.repair import repaired, unreadable
from ..syntax.cursor import SPACE, Cursor, Malformed, Markers, Reading
from ..syntax.literals import CUT_OFF
from .bodies.drafts import Attempt
from .bodies.shapes import BODY_OPENERS, read_body, read_openers
from .dialects import RESULT_LINES, Role
from .output import Outcome, Output
from .passages import FENCE_RUNS
from .tags import CLOSERS, OPENERS, STRAYS, Tags

RESULT_STARTS = Markers(*RESULT_LINES)
_SEPARATORS = re.compile(r"[ \t\r;,}]*")
_FENCE = Markers("```")
_FENCE_END = Markers("\n```", "```\n")
_CALL_CLOSERS = Tags(Role.CLOSER)
_MARKED_END = Tags(*CLOSERS.roles, Role.THINK_END)
_PARAGRAPH_END = Tags(*_MARKED_END.roles, also=("\n\n",))
_ENDS_SPAN = Tags(*set(Role) - {Role.PROSE}, also=("\n", *RESULT_LINES))
_TEMPLATE = re.compile(r"\.\.\.|: ?<[A-Za-z]")
_UNFINISHED_CLOSER = re.compile(r"[<\[][/|｜][\w|｜▁:]*")
_LONGEST_CLOSER = 40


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

    def attempt(self, marker: str = "", *, marked: bool = False) -> Attempt:
        attempt = Attempt(self._cursor, self._toolbox, marker, marked, expected=marked)
        attempt.in_thinking, attempt.after_text = self._in_thinking, self._output.has_text
        return attempt

    def marked(self) -> Reading[bool]:
        """Bodies after explicit markers. Each is reported as soon as it is whole."""
        cursor, attempt = self._cursor, self.attempt()
        start = cursor.offset
        if not (yield from read_openers(attempt)):
            return False
        if cursor.exhausted:
            self._output.stray(cursor.since(start))
            return True
        is_first = True
        while (yield from self._read(attempt, self._marked_body(attempt), start)):
            if not attempt.marked or (yield from cursor.sees(_ENDS_SPAN)) or cursor.exhausted:
                return True
            attempt.drafts.clear()
            attempt.expected = attempt.call_like = is_first = False
            start = cursor.offset
        if not (is_first or cursor.reread_from(start)):
            self._output.text(cursor.since(start))
        return not is_first

    def unmarked(self, attempt: Attempt, start: int) -> Reading[bool]:
        """Bodies that open the reply, or fill a line or a code fence."""
        fill = self._fill_fence if attempt.in_fence else self._fill_line
        return self._read(attempt, fill(attempt), start)

    def before_closer(self) -> Reading[bool]:
        """JSON in mid-sentence, which is a call only if its closing tag follows."""
        attempt = self.attempt()
        attempt.is_wary = True
        return self._read(attempt, self._body_before_closer(attempt), self._cursor.offset)

    def skip_call(self) -> Reading[bool]:
        """Pass a marked call without reporting it."""
        attempt = self.attempt()
        try:
            yield from read_openers(attempt)
            yield from read_body(attempt)
        except Malformed:
            return False
        yield from self._skip_tail(attempt)
        return True

    def _read(self, attempt: Attempt, bodies: Reading[None], start: int) -> Reading[bool]:
        cursor, failure = self._cursor, None
        has_opener = attempt.marked and not attempt.marker.startswith("```")
        try:
            yield from bodies
        except Malformed as error:
            keeps_whole_calls = has_opener or (cursor.exhausted and cursor.cut_short)
            if attempt.is_wary or not (attempt.call_like or (attempt.drafts and keeps_whole_calls)):
                return False
            failure = yield from self._failure(attempt, error)
            if failure.withheld and not has_opener:
                return False
            ends = _FENCE_END if attempt.in_fence else _PARAGRAPH_END
            yield from cursor.until(_MARKED_END if has_opener else ends)
        is_marked = attempt.marked
        outcomes = yield from self._outcomes(attempt, start, failure)
        whole = outcomes[: len(attempt.drafts)]
        if not is_marked and any(self._is_no_call(attempt, outcome) for outcome in whole):
            return False
        names_no_tool = all(isinstance(o, FailedCall) and o.tool is None for o in outcomes)
        must_end_reply = attempt.must_end_reply or (self._native and attempt.after_text)
        if (yield from self._is_only_shown(attempt, outcomes)):
            yield from self._skip_tail(attempt)
            self._output.shown_call(cursor.since(start))
        elif is_marked or not (must_end_reply or names_no_tool):
            self._output.calls(outcomes)
            if isinstance(outcomes[-1], Call):
                self._output.text((yield from self._skip_tail(attempt)))
        else:
            self._output.doubtful_calls(outcomes, cursor.since(start))
        return True

    def _marked_body(self, attempt: Attempt) -> Reading[None]:
        yield from read_body(attempt)
        if not attempt.expected:
            yield from self._refuse_sentence(attempt)

    def _body_before_closer(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        yield from read_body(attempt)
        yield from cursor.skip(SPACE)
        end = cursor.offset
        if not (yield from cursor.take(_CALL_CLOSERS)):
            raise Malformed("it stands in a sentence")
        yield from self._refuse_sentence(attempt)
        cursor.back_to(end)

    def _refuse_sentence(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        if (yield from cursor.peek()) == " " and (yield from cursor.peek(2)).islower():
            attempt.is_wary = True
            raise Malformed("a sentence goes on")

    def _is_only_shown(self, attempt: Attempt, outcomes: list[Outcome]) -> Reading[bool]:
        """A placeholder is worth a correction only in a call that was plainly meant."""
        cursor, lead_in = self._cursor, self._output.lead_in
        names = {draft.name for draft, _, _ in attempt.drafts}
        if lead_in.quotes() or (names and all(map(self._toolbox.means_no_call, names))):
            return True
        is_shown = lead_in.illustrates(in_thinking=self._in_thinking)
        if not is_shown and any(isinstance(o, FailedCall) and o.withheld for o in outcomes):
            goes_on = cursor.before(cursor.offset) == " " and (yield from cursor.peek()).islower()
            is_shown = goes_on or not lead_in.announces()
        if is_shown:
            lead_in.add_illustration()
        return is_shown

    def _is_no_call(self, attempt: Attempt, outcome: Outcome) -> bool:
        """Data, source code and notation such as `search()` or `bash(1)` do not fit the tool."""
        if isinstance(outcome, FailedCall):
            return attempt.is_wary or attempt.may_be_data
        if attempt.may_be_data:
            tool = self._toolbox.find(outcome.name)
            return bool(outcome.problem or outcome.arguments.keys() - (tool.keys if tool else ()))
        if "positional" in outcome.repairs:
            return attempt.must_end_reply and (bool(outcome.problem) or len(outcome.repairs) > 1)
        return attempt.must_end_reply and bool(outcome.problem) and not outcome.arguments

    def _fill_line(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        is_bracketed = (yield from cursor.peek()) in ("{", "[")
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
            end = cursor.offset
            ahead = yield from cursor.skip(_SEPARATORS)
            if not ahead or (yield from cursor.sees(_ENDS_SPAN)):
                return
            if not attempt.after_text and (is_bracketed or ahead.isupper()):
                cursor.back_to(end + len(cursor.since(end).rstrip()))
                return

    def _fill_fence(self, attempt: Attempt) -> Reading[None]:
        cursor = self._cursor
        attempt.must_end_reply = attempt.is_wary and (yield from cursor.peek()) not in "[\"'"
        while attempt.in_fence and not (attempt.drafts and cursor.exhausted):
            if (yield from cursor.sees(OPENERS)) or (yield from cursor.sees(BODY_OPENERS)):
                if attempt.after_text and not attempt.marked:
                    raise Malformed("markers inside a fence are on show")
                yield from read_openers(attempt)
            yield from read_body(attempt)
            attempt.call_like = False
            yield from cursor.skip(_SEPARATORS)
            while (yield from cursor.accept("\n")) or (yield from cursor.take(STRAYS)):
                yield from cursor.skip(_SEPARATORS)
            yield from self._close_fence(attempt)
        attempt.marked &= not attempt.is_wary

    def _failure(self, attempt: Attempt, error: Malformed) -> Reading[FailedCall]:
        """Reading may have stopped at a placeholder, as in `{...}` or `"city": <a city>`."""
        cursor = self._cursor
        if cursor.exhausted:
            return unreadable(CUT_OFF, attempt.tool)
        around = cursor.before(cursor.offset, 3) + (yield from cursor.peek(3))
        is_template = bool(_TEMPLATE.search(around)) and not attempt.drafts
        return replace(unreadable(str(error), attempt.tool), withheld=is_template)

    def _outcomes(
        self, attempt: Attempt, start: int, failure: FailedCall | None
    ) -> Reading[list[Outcome]]:
        """Repairs the drafts, and gives each failure its text. A last failure takes the closers."""
        cursor = self._cursor
        spans: list[tuple[Outcome, int, int]] = []
        for draft, begin, end in attempt.drafts:
            spans.append(((yield from repaired(draft, self._toolbox)), begin, end))
        if failure:
            written = cursor.since(spans[-1][2] if spans else start)
            if not spans or written.strip("]}, \r\n"):
                spans.append((failure, cursor.offset - len(written.lstrip(",;")), cursor.offset))
        if isinstance(spans[-1][0], FailedCall):
            yield from self._skip_tail(attempt)
        if not any(isinstance(outcome, Call) for outcome, _, _ in spans):
            spans = [(spans[0][0], start, cursor.offset)]
        elif spans[-1][0] is failure:  # otherwise the closers belong to the calls before it
            spans[-1] = (spans[-1][0], spans[-1][1], cursor.offset)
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
        rest = cursor.window[cursor.index : cursor.index + _LONGEST_CLOSER]
        if attempt.marked and cursor.ended and _UNFINISHED_CLOSER.fullmatch(rest):
            cursor.advance(len(rest))
        tail = cursor.since(start)
        return tail[len(tail.rstrip()) :]

    def _close_fence(self, attempt: Attempt) -> Reading[None]:
        if attempt.in_fence:
            yield from self._cursor.skip(SPACE)
            if (yield from self._cursor.take(_FENCE)):
                yield from self._cursor.skip(FENCE_RUNS["`"])
                attempt.in_fence = False
