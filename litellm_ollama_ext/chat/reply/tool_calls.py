"""The tool calls of one attempt: which are passed on, and a count of those that are not."""

import json
from collections.abc import Sequence
from dataclasses import replace

from ...toolcalls.events import AnyCall, Call, Doubt, DoubtfulCall, FailedCall, calls_in
from ..prompt.plan import Plan
from .delivery import Delivery, is_among, is_unsettled


class Calls:
    def __init__(self, plan: Plan, delivery: Delivery) -> None:
        self.doubtful: list[DoubtfulCall] = []
        self.failed = 0
        self.surplus = 0
        """Left out, because the caller wants one call at a time."""
        self.repeated = 0
        """Dropped, because the history has just made them."""
        self.not_remade = 0
        """Calls of the attempt before, which this correction has not made anew."""
        self.were_attempted = False
        """Whether there was any sign of a call."""
        self._plan = plan
        self._delivery = delivery

    @property
    def made(self) -> list[Call]:
        return self._delivery.calls

    @property
    def valid(self) -> list[Call]:
        return [call for call in self.made if not is_unsettled(call)]

    @property
    def has_valid_native(self) -> bool:
        """Whether Ollama delivered a call well, which nothing may then hold up or change."""
        return any(call.is_native for call in self.valid)

    def add(self, event: AnyCall) -> None:
        self.were_attempted = True
        for settled in self._resolve_doubt(event):
            if kept := self._record(settled):
                self._delivery.add(kept)

    def drop_copies(self) -> None:
        """In a reply that ran away, a call that was written many times is meant once."""
        kept = list(sent := self._delivery.sent_calls)
        for call in self.made[len(sent) :]:
            if call.is_native or not is_among(call, kept):
                kept.append(call)
        self._delivery.replace_held_calls(kept[len(sent) :])

    def forget_unsent(self) -> None:
        """What has not gone out turned out to be reasoning, or a plain answer."""
        self._delivery.drop(Call)
        self.doubtful, self.failed, self.were_attempted = [], 0, bool(self.made)

    def _resolve_doubt(self, event: AnyCall) -> Sequence[AnyCall]:
        """A call that the model repeats when asked is meant. An example for the user is not."""
        if not (isinstance(event, DoubtfulCall) and is_unsettled(event)):
            return [event]
        if event.calls and all(map(self._was_asked_about, event.calls)):
            return event.calls
        if event.reason is Doubt.EXAMPLE and not self._plan.request.conversation.ends_with("tool"):
            return [replace(event, reason=Doubt.PART_OF_ANSWER)]
        return [event]

    def _was_asked_about(self, call: Call) -> bool:
        asked = [each for each in self._plan.correction.asked_about if each.name == call.name]
        has_placeholder = call.placeholder and call.placeholder in (a.placeholder for a in asked)
        return bool(has_placeholder) or is_among(call, asked)

    def _record(self, event: AnyCall) -> AnyCall | None:
        """Count the event, and return what of it is passed on."""
        tools, already_made = self._plan.tools, self._plan.correction.already_made
        assert tools
        may_run = isinstance(event, Call) or is_unsettled(event)
        if may_run and any(is_among(call, already_made) for call in calls_in(event)):
            self.repeated += 1
            return None
        if isinstance(event, Call) and self._is_unwanted_copy(event):
            return None
        is_shown = isinstance(event, DoubtfulCall) and event.reason is not Doubt.PLACEHOLDER
        if self.made and not (tools.allows_parallel or is_shown):
            self.surplus += 1
            return None
        if isinstance(event, DoubtfulCall):
            self.doubtful.append(event)
        if isinstance(event, Call) and tools.choice.name not in (None, event.name):
            problem = f"Only {tools.choice.name} may be called now."
            event = FailedCall(as_text(event.name, event.arguments), problem, tools.choice.name)
        self.failed += isinstance(event, FailedCall)
        return event

    def _is_unwanted_copy(self, call: Call) -> bool:
        # Under a grammar, a small model loops instead of stopping.
        if "format" in self._plan.body and not call.is_native:
            return is_among(call, self.made)
        return call.repeated and self._delivery.has_sent(call)


def as_text(name: str, arguments: object) -> str:
    return json.dumps({"name": name, "arguments": arguments}, ensure_ascii=False)
