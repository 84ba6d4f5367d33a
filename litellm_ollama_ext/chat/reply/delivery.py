"""What of an attempt reaches the caller, and when. What has not can still be taken back."""

import enum
from collections.abc import Callable, Sequence
from types import UnionType

from ...toolcalls.events import (
    AnyCall,
    AnyText,
    Call,
    Doubt,
    DoubtfulCall,
    Event,
    FailedCall,
    Reasoning,
    ReasoningEnded,
    Text,
)
from ..prompt.plan import Plan
from ..request.messages import PastCall
from .formatted_answers import json_openers
from .non_answers import may_be_echo, may_become_blank, without_padding
from .outputs import Logprobs, Output

Held = Output | AnyCall


class Holding(enum.Enum):
    NOTHING = enum.auto()
    UNSETTLED_CALLS = enum.auto()
    """Output flows up to a call that is worth another request."""
    UNTIL_JSON = enum.auto()
    """Reasoning flows. The answer does once it is seen to begin as JSON."""
    EVERYTHING = enum.auto()


class Delivery:
    def __init__(
        self, plan: Plan, emit: Callable[[Output], None], *, streamed: bool, drops_reasoning: bool
    ) -> None:
        """`drops_reasoning` is for when the caller has seen a part of an earlier attempt."""
        self.has_begun = False
        self.reasoning_looks_like_json: bool | None = None
        self.held: list[Held] = []
        self.calls: list[Call] = []
        """Those that were sent, and then those that are held."""
        self.sent_calls: list[Call] = []
        self._sent_text: list[str] = []
        self._sent_reasoning: list[str] = []
        self._unpadded_text = ""
        """What the text so far holds besides padding, until some of it is sent."""
        self._injected_texts = plan.injected_texts
        self._emit = emit
        self._holding_at_first = _holding_for(plan) if streamed else Holding.EVERYTHING
        self._holding = self._holding_at_first
        self._json_openers = json_openers(plan.format) if plan.format else ()
        self._drops_reasoning = drops_reasoning

    @property
    def may_stream(self) -> bool:
        return self._holding is not Holding.EVERYTHING

    @property
    def sent_text(self) -> str:
        return "".join(self._sent_text)

    @property
    def held_text(self) -> str:
        return "".join(event.text for event in self.held if isinstance(event, AnyText))

    @property
    def held_reasoning(self) -> str:
        return "".join(event.text for event in self.held if isinstance(event, Reasoning))

    @property
    def reasoning(self) -> str:
        return "".join(self._sent_reasoning) + self.held_reasoning

    def add(self, event: Event | Logprobs) -> None:
        if isinstance(event, ReasoningEnded):
            self._relabel_as_reasoning(event.text.strip())
            return
        if self._json_openers and self.reasoning_looks_like_json is None:
            self._note_start_of_reasoning(event)
        if isinstance(event, Text) and self.may_stream and not self._sent_text:
            self._unpadded_text = without_padding(self._unpadded_text + event.text)
        elif isinstance(event, Call):
            self.calls.append(event)
        self.held.append(event)
        self._update_holding(event)
        if self._may_release(event):
            self.release()

    def hold_the_rest(self) -> None:
        self._holding = Holding.EVERYTHING

    def release(self) -> None:
        held, self.held = self.held, []
        for event in held:
            self._send(Text(event.text) if isinstance(event, FailedCall | DoubtfulCall) else event)

    def release_reasoning(self) -> None:
        self.drop(AnyText, Call, Logprobs)
        self.release()

    def drop(self, *kinds: type | UnionType) -> None:
        self.held = [event for event in self.held if not isinstance(event, kinds)]
        if Call in kinds:
            self.calls = list(self.sent_calls)

    def replace_text(self, text: str) -> None:
        self.drop(AnyText)
        if text:
            self.held.append(Text(text))

    def replace_held_calls(self, calls: Sequence[Call]) -> None:
        self.drop(Call)
        self.held += calls
        self.calls += calls

    def has_sent(self, call: Call) -> bool:
        return is_among(call, self.sent_calls)

    def _relabel_as_reasoning(self, reasoning: str) -> None:
        """Text that has gone out stays text, so then only what waits becomes the reasoning."""
        if self.has_begun:
            reasoning = self.held_text.strip()
        self.drop(AnyText, Call, Reasoning)
        self._holding = self._holding_at_first
        if reasoning:
            self.add(Reasoning(reasoning))

    def _note_start_of_reasoning(self, event: Held) -> None:
        if isinstance(event, Reasoning) and (start := event.text.lstrip()):
            self.reasoning_looks_like_json = start.startswith((*self._json_openers, "`"))

    def _update_holding(self, event: Held) -> None:
        if self._holding is Holding.UNSETTLED_CALLS and self._may_be_taken_back(event):
            self.hold_the_rest()
        elif self._holding is Holding.UNTIL_JSON and isinstance(event, Text) and event.text.strip():
            is_json = event.text.lstrip().startswith(self._json_openers)
            self._holding = Holding.NOTHING if is_json else Holding.EVERYTHING

    def _may_be_taken_back(self, event: Held) -> bool:
        if not self.sent_calls:
            return is_unsettled(event)
        if isinstance(event, Call):
            return bool(event.guessed_keys) or (not event.is_native and self.has_sent(event))
        return isinstance(event, DoubtfulCall) and event.reason is Doubt.PLACEHOLDER

    def _may_release(self, event: Held) -> bool:
        """Whether the latest event, and all that is held before it, may go to the caller."""
        if self._holding is Holding.UNTIL_JSON:
            return isinstance(event, Reasoning) and self.reasoning_looks_like_json is False
        if not self.may_stream or isinstance(event, Logprobs):
            return False
        if self._sent_text or not isinstance(event, Text):
            return True
        if may_become_blank(self._unpadded_text):
            return False
        return not (self._injected_texts and may_be_echo(self.held_text, self._injected_texts))

    def _send(self, event: Output) -> None:
        if isinstance(event, Text):
            self._sent_text.append(event.text)
        elif isinstance(event, Call):
            self.sent_calls.append(event)
        elif isinstance(event, Reasoning):
            self._sent_reasoning.append(event.text)
            if self._drops_reasoning:
                return
        self.has_begun = True
        self._emit(event)


def _holding_for(plan: Plan) -> Holding:
    is_checked_whole = plan.is_forced or plan.offers_answer or plan.correction.is_about_calls
    if is_checked_whole or (plan.format and (plan.tools or plan.model.ignores_format)):
        return Holding.EVERYTHING
    if plan.format:
        return Holding.UNTIL_JSON
    return Holding.UNSETTLED_CALLS if plan.request.corrective_retry else Holding.NOTHING


def is_unsettled(event: object) -> bool:
    """Whether it is a call that has failed, or one in a doubt that the model could settle."""
    if isinstance(event, DoubtfulCall):
        return event.reason is not Doubt.PART_OF_ANSWER
    return bool(problem_of(event) or (isinstance(event, Call) and event.guessed_keys))


def problem_of(event: object) -> str | None:
    return event.problem if isinstance(event, Call | FailedCall) else None


def is_among(call: Call | PastCall, others: Sequence[Call | PastCall]) -> bool:
    return any((call.name, call.arguments) == (other.name, other.arguments) for other in others)
