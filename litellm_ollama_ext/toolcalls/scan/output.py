"""Turning what the scanner finds into events: what goes out now, what waits, what is dropped."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..events import (
    AnyCall,
    Call,
    Doubt,
    DoubtfulCall,
    Event,
    FailedCall,
    Reasoning,
    ReasoningEnded,
    Text,
    calls_in,
)
from ..limits import MAX_HELD_CALLS
from .illustrations import LeadIn


class TextBuffer:
    """Text from which markup can be cut, together with the whitespace around that markup.

    Leading whitespace and line ends wait for what follows. Where text stands on both sides of
    a cut, one run of whitespace stays between.
    """

    def __init__(self, emit: Callable[[str], None]) -> None:
        self.started = False
        self._emit = emit
        self._held: list[str] = []
        self._gap: str | None = None

    def write(self, text: str) -> None:
        words = text.rstrip()
        if words:
            self._emit(self.take() + words)
            self.started = True
        space = text[len(words) :]
        if self.started and not self._held and self._gap is None:
            line_end = space.lstrip(" \t")
            if len(line_end) < len(space):
                self._emit(space[: len(space) - len(line_end)])
            space = line_end
        if space:
            self._held.append(space)

    def hold(self, text: str) -> None:
        """Text that is dropped if a cut comes next, and shown if more text does."""
        self._held.append(text)

    def cut(self) -> None:
        self._gap = self._gap or _leading_space("".join(self._held))
        self._held.clear()

    def take(self) -> str:
        text = "".join(self._held)
        if self._gap is not None:
            gap = self._gap or _leading_space(text)
            text = gap + text.lstrip() if self.started else text.lstrip()
        self._held.clear()
        self._gap = None
        return text

    def release(self) -> None:
        is_only_space = self._gap is not None and not "".join(self._held).strip()
        if self._held and not is_only_space:
            self._emit(self.take())
            self.started = True


def _leading_space(text: str) -> str:
    return text[: len(text) - len(text.lstrip())]


class Output:
    """With `in_thinking`, the text is finished reasoning in which a call is being looked for."""

    def __init__(self, *, in_thinking: bool = False) -> None:
        self.in_thinking = in_thinking
        self.events: deque[Event] = deque()
        self.lead_in = LeadIn()
        self.all_reasoning: list[str] = []
        """All reasoning as written, in case the reply holds nothing else."""
        self.may_be_reasoning = True
        """A lone `</think>` could still show that all the text so far was reasoning."""
        self.closed = False
        """The model began to make up a tool's result."""
        self._text = TextBuffer(lambda text: self.events.append(Text(text)))
        self._reasoning = TextBuffer(lambda text: self.events.append(Reasoning(text)))
        self.reasoning_ends_in_call = False
        """That call is held, in case it turns out to be the whole reply."""
        self.beside_call = False
        """Nothing but whitespace has come since the last call."""
        self._pending: list[tuple[Sequence[AnyCall], str]] = []
        self._pending_count = 0
        self._has_reported = False

    @property
    def has_text(self) -> bool:
        return self._text.started

    @property
    def has_tried_to_call(self) -> bool:
        return self._has_reported or bool(self._pending)

    @property
    def follows_call(self) -> bool:
        return self.beside_call or bool(self._pending)

    def write_text(self, text: str) -> None:
        self.lead_in.add(text)
        if self._pending and text.isspace():
            self._pending.append(((), text))
            return
        if text.strip():
            self._end_run_of_calls()
        self._text.write(text)

    def write_shown_call(self, written: str, outcomes: Sequence[AnyCall], reason: Doubt) -> None:
        """Write a call that stays text. Its words are no part of the next call's lead-in."""
        self.lead_in.add(written[len(written.rstrip()) :])
        self._end_run_of_calls()
        self._write_in_doubt(written, outcomes, reason)

    def _end_run_of_calls(self) -> None:
        self.beside_call = False
        self._release_held_reasoning()
        self._reject_pending()

    def _write_in_doubt(self, written: str, outcomes: Sequence[AnyCall], reason: Doubt) -> None:
        """If none of the outcomes names a tool on offer, this is plain text."""
        calls = [call for outcome in outcomes for call in calls_in(outcome)]
        if calls or any(not isinstance(o, FailedCall) or o.tool for o in outcomes):
            text = written.rstrip()
            self.events.append(DoubtfulCall(self._text.take() + text, reason, tuple(calls)))
            self._text.started, written = True, written[len(text) :]
        self._text.write(written)

    def drop_marker(self) -> None:
        """Drop a marker that is no part of a call, such as `<think>`."""
        self._reject_pending()
        self._text.cut()

    def write_stray_marker(self, marker: str) -> None:
        """A lone marker such as `</tool_call>` is dropped beside a call, and text elsewhere."""
        self.confirm_pending()
        if self.beside_call:
            self._text.cut()
        else:
            self._text.hold(marker)

    def add_calls(self, outcomes: Sequence[AnyCall]) -> None:
        self.confirm_pending()
        self._release_held_reasoning()
        self._has_reported = True
        for outcome in outcomes:
            self.beside_call = isinstance(outcome, Call)
            if isinstance(outcome, Call):
                self._text.cut()
                self.events.append(outcome)
            else:
                self.events.append(replace(outcome, text=self._text.take() + outcome.text))
                self._text.started = True
        if self.beside_call:
            self.lead_in = LeadIn()

    def hold_calls(self, outcomes: Sequence[AnyCall], written: str) -> None:
        """Hold calls that count only if no text follows them."""
        self._pending.append((outcomes, written))
        self._pending_count += len(outcomes)
        if self._pending_count > MAX_HELD_CALLS:
            text = "".join(written for _, written in self._pending)
            self._pending = []
            self.add_calls([FailedCall(text, f"Make at most {MAX_HELD_CALLS} calls at a time.")])

    def confirm_pending(self) -> None:
        pending, self._pending, self._pending_count = self._pending, [], 0
        for outcomes, written in pending:
            if outcomes:
                self.add_calls(outcomes)
            else:
                self._text.write(written)

    def _reject_pending(self) -> None:
        for outcomes, written in self._pending:
            self.beside_call = False
            self._write_in_doubt(written, outcomes, Doubt.PART_OF_ANSWER)
        self._pending, self._pending_count = [], 0

    def write_thinking_field(self, text: str) -> None:
        self.may_be_reasoning = False
        self.all_reasoning.append(text)
        self.events.append(Reasoning(text))

    def open_reasoning(self) -> None:
        self.may_be_reasoning = False
        self.drop_marker()
        self._release_held_reasoning()
        self._reasoning.cut()
        self.all_reasoning.append("\n")

    def write_reasoning(self, text: str) -> None:
        self.all_reasoning.append(text)
        self.reasoning_ends_in_call = self.reasoning_ends_in_call and text.isspace()
        self._reasoning.write(text)

    def hold_call_in_reasoning(self, markup: str) -> None:
        """The call is later written as reasoning, unless it turns out to be the reply."""
        self.all_reasoning.append(markup)
        self.reasoning_ends_in_call = True
        self._reasoning.hold(markup)

    def _release_held_reasoning(self) -> None:
        if self.reasoning_ends_in_call:
            self.reasoning_ends_in_call = False
            self._reasoning.release()

    def reclassify_as_reasoning(self, written: str) -> None:
        self._reject_pending()
        self.events.append(ReasoningEnded(written))
        self.all_reasoning.append(written)
        self.lead_in = LeadIn()
        self.may_be_reasoning = self._has_reported = self.beside_call = self._text.started = False
        self._text.cut()

    def close(self) -> None:
        self.confirm_pending()
        self._text.cut()
        self.closed = True

    def finish(self, calls_in_thinking: Sequence[Call]) -> None:
        if calls_in_thinking:
            self.reasoning_ends_in_call = False
            self.add_calls(calls_in_thinking)
        self.confirm_pending()
        self._release_held_reasoning()
        self._text.release()
