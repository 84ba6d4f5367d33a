"""One chat request across its attempts: what to send, and whether the result will do."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .. import errors
from ..ollama import error_texts
from ..ollama.models import ServedModel
from ..settings import Settings
from ..toolcalls.events import FailedCall
from .prompt.fitting import Fitting
from .prompt.plan import Constraint, Correction, Plan, make_plan
from .prompt.think_field import gives_up_level
from .reply import review
from .reply.answers import json_openers
from .reply.attempt import Attempt
from .reply.delivery import Delivery, Holding
from .reply.outputs import ChatEvent, Sending
from .reply.summary import Summary
from .request.messages import Conversation
from .request.parameters import ChatRequest


class Turn:
    def __init__(
        self,
        request: ChatRequest,
        settings: Settings,
        emit: Callable[[ChatEvent], None],
        *,
        streamed: bool,
    ) -> None:
        self.summary = Summary()
        self._request = request
        self._settings = settings
        self._emit = emit
        self._streamed = streamed
        self._fitting = Fitting(request, settings)
        self._correction = Correction()
        self._attempt: Attempt | None = None
        self._lines_seen = 0
        self._failed_to_call: Attempt | None = None
        """The attempt whose call is being corrected."""
        self._fallback: tuple[Attempt, str | None] | None = None
        """The attempt to deliver if asking again fails, and a warning that goes with it."""
        self._has_shown_output = False
        """The caller has seen a part of an earlier attempt."""
        self._history_was_refused = False

    def may_repeat(self) -> bool:
        """True until something of the current attempt has reached the caller."""
        return not (self._attempt and self._attempt.delivery.has_begun)

    def is_stalled(self) -> bool:
        """Whether no line has come since this was last asked, and another host could take over."""
        before, self._lines_seen = self._lines_seen, self._attempt.lines if self._attempt else 0
        return before == self._lines_seen and self.may_repeat()

    def window_for(self, model: ServedModel) -> int | None:
        """The window that the next attempt would ask for."""
        return self._fitting.foresee(partial(self._plan, model), model)

    def begin(self, model: ServedModel, host: str) -> Attempt:
        plan = self._fitting.fit(partial(self._plan, model), model)
        delivery = Delivery(
            self._emit,
            self._holding(plan, model),
            json_openers(plan.format) if plan.format else (),
            drops_trace=self._has_shown_output,
        )
        self._attempt = Attempt(plan, model, delivery, self._settings, self._fitting.longest_call)
        self.summary.report.host = host
        self.summary.report.attempts += 1
        self._emit(Sending(host + plan.path, plan.body))
        return self._attempt

    def adapts_to(self, attempt: Attempt, error: errors.CorvidOllamaError) -> bool:
        """Change the request so that it avoids this error, if there is a way."""
        if attempt.plan.tools and error_texts.may_be_parsers_refusal(error):
            attempt.end_with(error)
            return self._corrects_call(attempt)
        if isinstance(error, error_texts.SchemaError) and "format" in attempt.plan.body:
            raise errors.InvalidRequestError(
                f"Ollama cannot compile the schema of {self._schemas_owner(attempt.plan)}. "
                f"Simplify or correct it. {error}"
            ) from error
        if not self.may_repeat():
            return False
        if isinstance(error, errors.ContextWindowError):
            self._fitting.after_refusal(error)
            return True
        if isinstance(error, errors.OutOfMemoryError):
            return self._fitting.shrinks_after_running_out_of_memory()
        if isinstance(error, error_texts.ThinkLevelError):
            return gives_up_level(
                self._request.think, attempt.plan.body.get("think"), attempt.model
            )
        if isinstance(error, error_texts.CapabilityError):
            is_news = attempt.model.can(error.capability)
            attempt.model.notes.refused |= {error.capability}
            return is_news and (error.capability, self._request.tool_mode) != ("tools", "native")
        if isinstance(error, error_texts.TemplateError | error_texts.SchemaError):
            return self._turns_to_text_mode(attempt, error)
        return False

    def accepts(self, attempt: Attempt) -> bool:
        """Deliver a finished attempt, or amend the request and return False."""
        self.summary.add_counts(attempt.counts)
        attempt.model.notes.refuses_past_calls |= self._history_was_refused
        attempt.unwrap_answer()
        outgrew = self._fitting.after_reply(attempt.counts, is_cut_short=attempt.is_cut_short)
        if outgrew and self.may_repeat() and self._fitting.grows_for_the_answer():
            self._fallback = self._fallback or (attempt, outgrew)
            return False
        self.summary.warn(outgrew)
        if self._unlearns_thinking(attempt) and self.may_repeat():
            return False
        if self._corrects_call(attempt):
            return False
        if self._failed_to_call and attempt.plan.tools:
            attempt = review.better_of(self._failed_to_call, attempt)
        error = review.reason_to_refuse(attempt)
        if not (error and attempt.plan.tools) and self._corrects_answer(attempt):
            return False
        if error:
            raise error
        if self._fallback and self.may_repeat():
            attempt = review.fuller_of(self._fallback[0], attempt)
        self._deliver(attempt)
        return True

    def settles_after(self, error: errors.CorvidOllamaError) -> bool:
        """If it was asking again that failed, deliver the attempt before, or raise its error."""
        if not self._fallback or not self.may_repeat():
            return False
        first, warning = self._fallback
        # If the host failed, its error lets a Router fall back, which beats a reply that is bad.
        host_is_well = isinstance(error, errors.InvalidRequestError | errors.ReplyError)
        host_is_well |= error_texts.may_be_parsers_refusal(error)
        if reason := review.reason_to_refuse(first):
            if host_is_well:
                raise reason from None
            return False
        if first.answer and first.answer.problem and not host_is_well:
            return False
        self._deliver(first)
        self.summary.warn(warning)
        self.summary.warn(f"Asking again failed ({type(error).__name__}).")
        return True

    def _plan(self, model: ServedModel, conversation: Conversation) -> Plan:
        return make_plan(self._request, conversation, self._correction, model, self._settings)

    def _holding(self, plan: Plan, model: ServedModel) -> Holding:
        if not self._streamed or (plan.tools and (plan.is_forced or self._failed_to_call)):
            return Holding.EVERYTHING
        if plan.format:
            return Holding.EVERYTHING if plan.tools or model.ignores_format else Holding.UNTIL_JSON
        return Holding.FAILED_CALLS if self._request.corrective_retry else Holding.NOTHING

    def _schemas_owner(self, plan: Plan) -> str:
        if plan.tools:
            name = plan.tools.choice.name
            return f"tool {name}" if name else f"one of the tools {plan.tools.toolbox.listing()}"
        assert plan.format
        return f"`response_format` {plan.format.name:.100}".rstrip()

    def _turns_to_text_mode(self, attempt: Attempt, error: errors.InvalidRequestError) -> bool:
        """In text mode a template sees neither tools nor calls, and so cannot refuse them."""
        body = attempt.plan.body
        has_past_calls = any("tool_calls" in message for message in body.get("messages", ()))
        if self._request.tool_mode == "native" or not (has_past_calls or "tools" in body):
            return False
        self._correction = replace(self._correction, avoids_native_tools=True)
        self._history_was_refused = has_past_calls and isinstance(error, error_texts.TemplateError)
        return True

    def _unlearns_thinking(self, attempt: Attempt) -> bool:
        """Whether we turned thinking on, after a stray `</think>`, and got no answer for it.

        Then the model does not think after all, and Ollama took its answer for the trace.
        """
        notes = attempt.model.notes
        was_our_idea = attempt.plan.body.get("think") is True and not self._request.think.value
        is_empty = not (attempt.answer_length or attempt.has_tried_to_call or attempt.is_cut_short)
        if was_our_idea and is_empty:
            notes.thinks_regardless = False
        return was_our_idea and is_empty

    def _corrects_call(self, attempt: Attempt) -> bool:
        if self._failed_to_call or not self._request.corrective_retry:
            return False
        if correction := review.correction_of_call(attempt):
            self._failed_to_call = attempt
            self._ask_again(attempt, correction)
        return bool(correction)

    def _corrects_answer(self, attempt: Attempt) -> bool:
        if self._correction.constraint is Constraint.FORMATTED_ANSWER:
            return False
        # corrective_retry=False spares only a model that Ollama did hold to the format.
        if attempt.plan.is_bound and not (self._request.corrective_retry or attempt.plan.tools):
            return False
        if correction := review.correction_of_answer(attempt):
            self._ask_again(attempt, correction)
        return bool(correction)

    def _ask_again(self, attempt: Attempt, correction: Correction) -> None:
        self._correction = self._correction.then(correction)
        self._has_shown_output |= attempt.delivery.has_begun
        self._attempt, self._fallback = None, (attempt, None)

    def _deliver(self, attempt: Attempt) -> None:
        if attempt.plan.is_forced:
            attempt.delivery.drop(FailedCall)
        attempt.put_answer_in_place()
        attempt.delivery.release()
        self.summary.conclude(attempt, self._request, self._fitting.dropped_messages)
