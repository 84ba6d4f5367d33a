"""What of an attempt reaches the caller, and when. What has not can still be taken back."""

import enum
from collections.abc import Callable

from ..toolcalls.events import Call, Event, FailedCall, Reasoning, ReasoningEnded, Text
from .events import Logprobs, Output

# After a failed call this much prose may wait, since models add a line such as "One moment."
_PROSE_AFTER_FAILURE = 200


class Holding(enum.Enum):
    NOTHING = enum.auto()
    FAILED_CALLS = enum.auto()
    """Output flows, unless it begins with a call that is worth correcting."""
    UNLESS_REASONED = enum.auto()
    """Ollama applies a format only after a trace; without one, the answer needs checking."""
    EVERYTHING = enum.auto()


class Delivery:
    def __init__(self, emit: Callable[[Output], None], holding: Holding) -> None:
        self.has_begun = False
        self.held: list[Output | FailedCall] = []
        self._emit = emit
        self._holding = holding
        self._prose_allowance: int | None = None
        self._sent_calls = False

    @property
    def may_flow(self) -> bool:
        return self._holding is not Holding.EVERYTHING

    def add(self, event: Event | Logprobs) -> None:
        if isinstance(event, ReasoningEnded):
            if not self.has_begun:
                self._prose_allowance = None
                self.held = [held for held in self.held if isinstance(held, Logprobs)]
                if event.text.strip():
                    self.add(Reasoning(event.text.strip()))
        elif self.has_begun:
            self._send(event)
        else:
            self.held.append(event)
            if self._starts_the_flow(event):
                self.release()

    def release(self) -> None:
        self.has_begun = True
        held, self.held = self.held, []
        for event in held:
            self._send(event)

    def held_text(self) -> str:
        return "".join(event.text for event in self.held if isinstance(event, Text | FailedCall))

    def count_tries(self) -> int:
        return sum(isinstance(event, Call | FailedCall) for event in self.held)

    def replace_text(self, text: str) -> None:
        self.held = [event for event in self.held if not isinstance(event, Text | FailedCall)]
        self.held.append(Text(text))

    def drop_failed_calls(self) -> None:
        self.held = [event for event in self.held if not isinstance(event, FailedCall)]

    def put_first(self, calls: list[Call]) -> None:
        self.held[:0] = calls

    def _starts_the_flow(self, event: Output | FailedCall) -> bool:
        is_blank = isinstance(event, Logprobs) or (isinstance(event, Text) and event.text.isspace())
        if is_blank or not self.may_flow:
            return False
        if self._holding is Holding.UNLESS_REASONED:
            return isinstance(event, Reasoning)
        if self._holding is Holding.FAILED_CALLS and problem_of(event):
            self._prose_allowance = self._prose_allowance or _PROSE_AFTER_FAILURE
        if self._prose_allowance is None:
            return True
        if isinstance(event, Text | Reasoning):
            self._prose_allowance -= len(event.text)
        return self._prose_allowance <= 0

    def _send(self, event: Output | FailedCall) -> None:
        if isinstance(event, FailedCall):
            self._emit(Text(event.text))
        elif not isinstance(event, Call):
            self._emit(event)
        elif not (event.repeated and self._sent_calls):
            self._sent_calls = self._sent_calls or not event.repeated
            self._emit(event)


def problem_of(event: object) -> str | None:
    return event.problem if isinstance(event, Call | FailedCall) else None
