"""One chat request across its attempts: what to ask for, and whether the reply will do.

`Turn._run` is the whole policy. It yields how the next attempt is to be made and receives
that attempt once it has ended, as httpx's `auth_flow` does with requests and responses.
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ..errors import CorvidOllamaError
from ..notices import REASONS, Code, Notice, Outcome, Reason
from ..ollama.models import ServedModel
from ..settings import Settings
from .prompt.correction import NO_CORRECTION, Correction
from .prompt.fitting import Fitting
from .prompt.learner import Learner
from .prompt.plan import Plan
from .prompt.refusals import adapt_to_refusal
from .reply import choosing, review
from .reply.attempt import Attempt
from .reply.delivery import Delivery
from .reply.outputs import ChatEvent, Sending
from .reply.summary import Summary
from .request.messages import Conversation
from .request.parameters import ChatRequest

Result = TypeVar("Result")
Flow = Generator[Correction, Attempt, Result]


class Turn:
    """Call `start` and `advance` in turn until it `is_over`, on one host or on several."""

    def __init__(
        self,
        request: ChatRequest,
        settings: Settings,
        emit: Callable[[ChatEvent], None],
        *,
        streamed: bool,
    ) -> None:
        self.summary = Summary()
        self.is_over = False
        self._report = self.summary.report
        self._report.warn(*request.warnings)
        self._request = request
        self._settings = settings
        self._emit = emit
        self._streamed = streamed
        self._learner = Learner(request)
        self._fitting = Fitting(request, settings, self._learner)
        self._attempts: list[Attempt] = []
        self._discarded_by_retry: list[Attempt] = []
        """If one of these attempts has sent output to the caller, there can be no retry."""
        self._flow = self._run()
        self._next = next(self._flow)

    def _run(self) -> Flow[None]:
        """Each kind of fault gets one more request at most."""
        failure_warnings, was_empty_twice = [], False
        reply = first = yield from self._ask(NO_CORRECTION)
        try:
            if correction := review.correction_for_stopped_reasoning(reply):
                reply = yield from self._ask_for_missing_answer(reply, correction)
            if correction := review.correction_for_empty_reply(reply):
                reply = yield from self._ask_for_missing_answer(reply, correction)
                was_empty_twice = reply.is_empty
            if correction := review.correction_for_calls(reply):
                second = yield from self._ask_again(reply, correction)
                reply = choosing.reply_after_call_correction(reply, second)
            if not was_empty_twice and (correction := review.correction_for_format(reply)):
                second = yield from self._ask_again(reply, correction)
                reply = choosing.better_answer(reply, second)
        except CorvidOllamaError as error:
            failure_warnings = [self._keep_reply_or_raise(reply, error)]
        if error_in_reply := choosing.error_for_reply(reply):
            raise error_in_reply
        reply.deliver()
        self.summary.conclude(reply)
        self.summary.count_prompt(first, self._attempts)
        self._report.warn(*failure_warnings)

    def _ask_for_missing_answer(self, reply: Attempt, correction: Correction) -> Flow[Attempt]:
        """Ask for the answer that a reply lacks. Its reasoning is the one that the caller sees."""
        reply.delivery.release_reasoning()
        assert correction.reason
        self._report.warn(Notice(correction.reason, REASONS[correction.reason]))
        return (yield from self._ask_again(reply, correction))

    def _ask_again(self, reply: Attempt, correction: Correction) -> Flow[Attempt]:
        if self._request.think.budget:  # The thinking budget covers all attempts together.
            correction = replace(correction, skips_thinking=True)
        position = len(self._report.corrections)
        second = yield from self._ask(reply.plan.correction.then(correction))
        self._report.set_outcome(review.outcome_of(second, correction), position)
        return second

    def _ask(self, correction: Correction) -> Flow[Attempt]:
        """A reply, if possible from a window that holds all of it."""
        reply = yield from self._send(correction)
        while outgrew := self._fitting.learn_from_reply(
            reply.counts, is_cut_short=reply.is_cut_short
        ):
            is_final = reply.delivery.has_begun or (
                reply.calls.has_valid_native and not reply.is_cut_short
            )
            if is_final or not self._fitting.grow_for_answer():
                self._report.warn(outgrew)
                break
            try:
                again = replace(reply.plan.correction, reason=Reason.WINDOW_GROWN)
                reply = yield from self._send(again)
            except CorvidOllamaError as error:
                self._report.warn(outgrew, self._keep_reply_or_raise(reply, error))
                break
        return reply

    def _send(self, correction: Correction) -> Flow[Attempt]:
        """Send the request until Ollama replies, and adapt it after each refusal."""
        is_history_refused = False
        while (attempt := (yield correction)).error:
            change = None
            if not attempt.delivery.has_begun:
                change = adapt_to_refusal(attempt.error, attempt.plan, self._fitting, self._learner)
            correction = change or replace(correction, reason=Reason.HOST_FAILED)
            is_history_refused |= correction.reason is Reason.HISTORY_REFUSED
        if is_history_refused and not correction.added_turns:
            self._learner.learn(attempt.model, refuses_past_calls=True)
        if (thinks := attempt.thinks_regardless()) is not None:
            self._learner.learn(attempt.model, thinks_regardless=thinks)
        self._report.set_outcome(Outcome.FIXED)
        return attempt

    def _keep_reply_or_raise(self, reply: Attempt, error: CorvidOllamaError) -> Notice:
        """After asking again has failed: a warning to go with the reply before. Or else raise."""
        if not self.may_repeat() or choosing.prefers_error(reply, error):
            raise error
        return Notice(Code.CORRECTION_FAILED, f"Asking again failed ({type(error).__name__}).")

    def start(self, model: ServedModel, host: str) -> Attempt:
        model = self._learner.with_own_lessons(model)
        plan = self._fitting.fit(partial(self._plan, model), model)
        has_shown_some = any(earlier.delivery.has_begun for earlier in self._attempts)
        delivery = Delivery(
            plan, self._emit, streamed=self._streamed, drops_reasoning=has_shown_some
        )
        attempt = Attempt(plan, delivery)
        self._attempts.append(attempt)
        self._discarded_by_retry = [attempt]
        self._report.begin_attempt(host, plan.correction.reason)
        self._emit(Sending(host + plan.path, plan.body))
        return attempt

    def advance(self, attempt: Attempt) -> None:
        """Take in an attempt that has ended. An error that this raises may be worth a retry."""
        self.summary.add_attempt(attempt)
        try:
            self._next = self._flow.send(attempt)
        except StopIteration:
            self.is_over = True
            return
        except CorvidOllamaError:
            # The policy has ended with an error, so a retry starts it anew and discards everything.
            self._flow, self._discarded_by_retry = self._run(), list(self._attempts)
            self._next = replace(next(self._flow), reason=Reason.HOST_FAILED)
            raise
        if attempt.error and self._next.reason is Reason.HOST_FAILED:
            raise attempt.error
        self._discarded_by_retry = []

    def give_up(self, error: CorvidOllamaError) -> None:
        """No host will make the next attempt. Deliver an earlier reply, or raise."""
        with suppress(StopIteration):
            while True:  # The policy may ask for other corrections, and each fails alike.
                self._flow.throw(error)

    def may_repeat(self) -> bool:
        return not any(attempt.delivery.has_begun for attempt in self._discarded_by_retry)

    def window_for(self, model: ServedModel) -> int | None:
        """The window that the next attempt would ask for."""
        model = self._learner.with_own_lessons(model)
        return self._fitting.expected_window(partial(self._plan, model), model)

    def _plan(self, model: ServedModel, conversation: Conversation) -> Plan:
        return Plan(self._request, conversation, self._next, model, self._settings)
