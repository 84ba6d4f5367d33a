"""One chat request across its attempts: what to send, and whether the result will do."""

from collections.abc import Callable
from functools import partial

from .. import errors
from ..ollama.faults import CapabilityError, ParserError
from ..ollama.models import ServedModel
from ..settings import Settings
from . import review
from .attempt import Attempt
from .delivery import Delivery, Holding
from .events import ChatEvent, Sending
from .fitting import Fitting
from .messages import Conversation, Message
from .plan import Amendments, Plan, describe_format, make_plan
from .profiles import can
from .request import ChatRequest
from .summary import Summary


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
        self._amendments = Amendments()
        self._may_correct = request.corrective_retry
        self._attempt: Attempt | None = None
        self._lines_seen = 0
        self._set_aside: Attempt | None = None
        """The attempt that is being corrected, in case the correction gives less."""

    def may_repeat(self) -> bool:
        """True until something has reached the caller."""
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
        delivery = Delivery(self._emit, self._holding(plan, model))
        self._attempt = Attempt(plan, model, delivery, self._settings, self._fitting.longest_call)
        self.summary.report.host = host
        self.summary.report.attempts += 1
        self._emit(Sending(host, plan.body))
        return self._attempt

    def adapts_to(self, attempt: Attempt, error: errors.CorvidOllamaError) -> bool:
        """Change the request so that it avoids this error, if there is a way."""
        if not self.may_repeat():
            return False
        if isinstance(error, errors.ContextWindowError):
            self._fitting.after_refusal(error)
            return True
        if isinstance(error, errors.OutOfMemoryError):
            return self._fitting.shrinks_after_running_out_of_memory()
        if isinstance(error, CapabilityError):
            is_news = can(attempt.model, error.capability)
            attempt.model.notes.refused |= {error.capability}
            return is_news and (error.capability, self._request.tool_mode) != ("tools", "native")
        if isinstance(error, ParserError) and attempt.plan.tools:
            return self._corrects(review.PARSER_FAILED)
        return False

    def accepts(self, attempt: Attempt) -> bool:
        """Deliver a finished attempt, or amend the request and return False."""
        self.summary.add_counts(attempt.counts)
        outgrew = self._fitting.after_reply(attempt.counts, is_cut_short=attempt.is_cut_short)
        if outgrew and self.may_repeat() and self._fitting.grows_for_the_answer():
            return False
        self.summary.warn(outgrew)
        if self._unlearns_thinking(attempt) and self.may_repeat():
            return False
        miss = review.find_miss(attempt)
        if miss and self.may_repeat() and not attempt.is_cut_short and self._corrects(miss):
            self._set_aside = attempt
            return False
        attempt = self._with_set_aside(attempt)
        if error := self._reason_to_refuse(attempt):
            raise error
        if self._asks_for_the_format(attempt):
            return False
        self._deliver(attempt)
        return True

    def settles_after(self, error: errors.CorvidOllamaError) -> bool:
        """If it was the correction that failed, deliver the attempt before it."""
        first = self._set_aside
        if not first or not self.may_repeat() or self._reason_to_refuse(first):
            return False
        if first.plan.unenforced_format and not first.calls:
            return False
        self.summary.warn(f"The attempt to correct a call failed ({type(error).__name__}).")
        self._deliver(first)
        return True

    def _plan(self, model: ServedModel, conversation: Conversation) -> Plan:
        return make_plan(self._request, conversation, self._amendments, model, self._settings)

    def _holding(self, plan: Plan, model: ServedModel) -> Holding:
        if not self._streamed or plan.is_forced or self._first_may_stand():
            return Holding.EVERYTHING
        if plan.unenforced_format:
            return Holding.EVERYTHING if plan.tools or model.is_cloud else Holding.UNLESS_REASONED
        return Holding.FAILED_CALLS if self._may_correct else Holding.NOTHING

    def _unlearns_thinking(self, attempt: Attempt) -> bool:
        """A stray `</think>` misled us, and Ollama took a plain answer for the trace."""
        notes = attempt.model.notes
        was_our_idea = attempt.plan.body.get("think") is True and not self._request.think.value
        is_empty = not (attempt.answer_length or attempt.has_tried_to_call or attempt.is_cut_short)
        if was_our_idea and is_empty:
            notes.thinks_regardless = False
        return was_our_idea and is_empty

    def _corrects(self, miss: review.Miss) -> bool:
        if not self._may_correct:
            return False
        self._may_correct = False
        self._amendments.avoids_native_tools |= miss.is_parsers_fault
        self._amendments.forced_tool = miss.tool
        self._add_exchange(miss.written, miss.complaint)
        return True

    def _first_may_stand(self) -> bool:
        """It has good calls, or is an answer that only looked as if a call had been lost."""
        first = self._set_aside
        return bool(
            first and (first.valid_calls or (first.answer_length and review.lost_tokens(first)))
        )

    def _with_set_aside(self, attempt: Attempt) -> Attempt:
        first = self._set_aside
        if not first or not self._first_may_stand():
            return attempt
        if not attempt.calls:
            return first
        if len(attempt.calls) < first.delivery.count_tries():  # Else the model made all anew.
            attempt.adopt(first.valid_calls)
        return attempt

    def _reason_to_refuse(self, attempt: Attempt) -> errors.ToolCallError | None:
        name, tools = attempt.model.name, attempt.plan.tools
        if review.was_swallowed(attempt):
            return errors.ToolCallError(
                f"{name} generated {attempt.counts.completion_tokens} tokens, but Ollama's parser "
                'returned none of them. With tools, try tool_mode="text".'
            )
        if tools and tools.choice.mode == "required" and not attempt.valid_calls:
            advice = "Raise max_tokens." if attempt.is_cut_short else "Try a larger model."
            return errors.ToolCallError(
                f"`tool_choice` demands a call, but {name} made no valid one. {advice}"
            )
        return None

    def _asks_for_the_format(self, attempt: Attempt) -> bool:
        wanted, delivery = attempt.plan.unenforced_format, attempt.delivery
        if not wanted or attempt.calls or delivery.has_begun:
            return False
        written = delivery.held_text()
        if (answer := review.as_formatted(written, wanted)) is not None:
            delivery.replace_text(answer)
            return False
        # What the token limit cut was on its way to a call or to JSON: it would be cut again.
        was_on_its_way = attempt.has_tried_to_call or written.lstrip().startswith(("{", "[", "`"))
        if self._amendments.is_final_answer or (attempt.is_cut_short and was_on_its_way):
            self.summary.warn("The answer does not fit the requested format.")
            return False
        self._amendments.is_final_answer, self._set_aside = True, None
        self._add_exchange("" if attempt.is_cut_short else written, describe_format(wanted))
        return True

    def _add_exchange(self, written: str, request: str) -> None:
        if written:
            self._amendments.added_turns.append(Message("assistant", written))
        self._amendments.added_turns.append(Message("user", request, is_ours=True))

    def _deliver(self, attempt: Attempt) -> None:
        tools = attempt.plan.tools
        if tools and tools.choice.mode == "required":
            attempt.delivery.drop_failed_calls()
        attempt.delivery.release()
        self.summary.conclude(attempt, self._request, self._fitting.dropped_messages)
