"""What of an attempt reaches the caller, and when. What has not can still be taken back."""

import enum
from collections.abc import Callable

from ...toolcalls.events import Call, Event, FailedCall, Reasoning, ReasoningEnded, Text
from .outputs import Logprobs, Output


class Holding(enum.Enum):
    NOTHING = enum.auto()
    FAILED_CALLS = enum.auto()
    """Output flows up to a call that is worth correcting."""
    UNTIL_JSON = enum.auto()
    """A trace flows. The answer does once it is seen to begin as JSON."""
    EVERYTHING = enum.auto()


class Delivery:
    def __init__(
        self,
        emit: Callable[[Output], None],
        holding: Holding,
        json_openers: tuple[str, ...] = (),
        *,
        drops_trace: bool = False,
    ) -> None:
        """`drops_trace` is for an attempt that follows one which the caller has seen a part of."""
        self.has_begun = False
        self.trace_looks_like_json: bool | None = None
        self.held: list[Output | FailedCall] = []
        self.sent_calls: list[Call] = []
        self._sent_text: list[str] = []
        self._emit = emit
        self._holding = self._holding_at_first = holding
        self._json_openers = json_openers
        self._drops_trace = drops_trace

    @property
    def may_flow(self) -> bool:
        return self._holding is not Holding.EVERYTHING

    @property
    def sent_text(self) -> str:
        return "".join(self._sent_text)

    @property
    def held_text(self) -> str:
        return "".join(event.text for event in self.held if isinstance(event, Text | FailedCall))

    @property
    def held_trace(self) -> str:
        return "".join(event.text for event in self.held if isinstance(event, Reasoning))

    def add(self, event: Event | Logprobs) -> None:
        if isinstance(event, ReasoningEnded):
            self._take_back_as_trace(event.text.strip())
            return
        if self._json_openers and self.trace_looks_like_json is None:
            self._look_at_trace(event)
        self.held.append(event)
        if self._lets_flow(event):
            self.release()

    def hold_the_rest(self) -> None:
        self._holding = Holding.EVERYTHING

    def release(self) -> None:
        held, self.held = self.held, []
        for event in held:
            self._send(Text(event.text) if isinstance(event, FailedCall) else event)

    def drop(self, *kinds: type) -> None:
        self.held = [event for event in self.held if not isinstance(event, kinds)]

    def replace_text(self, text: str) -> None:
        self.drop(Text, FailedCall)
        if text:
            self.held.append(Text(text))

    def put_first(self, calls: list[Call]) -> None:
        self.held[:0] = calls

    def _take_back_as_trace(self, trace: str) -> None:
        """Text that has gone out stays text, so then only what waits becomes the trace."""
        if self.has_begun:
            trace = self.held_text.strip()
        self.drop(Text, FailedCall, Call, Reasoning)
        self._holding = self._holding_at_first
        if trace:
            self.add(Reasoning(trace))

    def _look_at_trace(self, event: Output | FailedCall) -> None:
        if isinstance(event, Reasoning) and (start := event.text.lstrip()):
            self.trace_looks_like_json = start.startswith((*self._json_openers, "`"))

    def _lets_flow(self, event: Output | FailedCall) -> bool:
        if self._holding is Holding.FAILED_CALLS and problem_of(event) and not self.sent_calls:
            self.hold_the_rest()
        elif self._holding is Holding.UNTIL_JSON:
            if not isinstance(event, Text) or not (start := event.text.lstrip()):
                return isinstance(event, Reasoning) and self.trace_looks_like_json is False
            is_json = start.startswith(self._json_openers)
            self._holding = Holding.NOTHING if is_json else Holding.EVERYTHING
        if not self.may_flow or isinstance(event, Logprobs):
            return False
        return bool(self._sent_text) or not (isinstance(event, Text) and event.text.isspace())

    def _send(self, event: Output) -> None:
        if isinstance(event, Text):
            self._sent_text.append(event.text)
        elif isinstance(event, Call):
            if event.repeated and any(is_same_call(event, sent) for sent in self.sent_calls):
                return
            self.sent_calls.append(event)
        elif self._drops_trace and isinstance(event, Reasoning):
            return
        self.has_begun = True
        self._emit(event)


def problem_of(event: object) -> str | None:
    return event.problem if isinstance(event, Call | FailedCall) else None


def is_same_call(one: Call, other: Call) -> bool:
    return (one.name, one.arguments) == (other.name, other.arguments)
