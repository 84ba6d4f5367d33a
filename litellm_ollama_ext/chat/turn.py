"""One chat request across its attempts: what to send, and whether the result will do."""

import logging
from collections.abc import Callable

from .. import errors
from ..ollama.faults import CapabilityError, ParserError
from ..ollama.models import ServedModel
from ..settings import Settings
from ..toolcalls.events import FailedCall, Text
from ..toolcalls.prompt import correction
from . import review
from .attempt import Attempt
from .delivery import Delivery, Holding
from .events import ChatEvent, Sending, Summary
from .fitting import Fitting
from .messages import Message
from .plan import Amendments, Plan, describe_format, make_plan
from .profiles import can
from .request import ChatRequest
from .review import Miss

logger = logging.getLogger(__name__)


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

    def may_repeat(self) -> bool:
        """True until something has reached the caller."""
        return not (self._attempt and self._attempt.delivery.has_begun)

    def begin(self, model: ServedModel, host: str) -> Attempt:
        plan = self._fitting.fit(
            lambda kept: make_plan(self._request, kept, self._amendments, model, self._settings),
            model,
        )
        delivery = Delivery(self._emit, self._holding(plan, model))
        self._attempt = Attempt(plan, model, delivery, self._settings)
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
            return self._corrects(Miss(review.UNREADABLE, is_parsers_fault=True))
        return False

    def accepts(self, attempt: Attempt) -> bool:
        """Deliver a finished attempt, or amend the request and return False."""
        counts, report = attempt.counts, self.summary.report
        self.summary.prompt_tokens += counts.prompt_tokens
        self.summary.completion_tokens += counts.completion_tokens
        report.load_time += counts.load_seconds
        outgrown = self._fitting.after_reply(counts.prompt_tokens, counts.completion_tokens)

        miss = review.find_miss(attempt)
        may_ask_again = self.may_repeat() and not attempt.is_cut_short
        if miss and may_ask_again and self._corrects(miss):
            return False
        self._insist_on_a_reply(attempt)
        if not self._is_formatted(attempt):
            if may_ask_again and not self._amendments.is_final_answer:
                self._ask_for_the_format(attempt)
                return False
            self._warn("The answer does not fit the requested format.")
        attempt.delivery.release()
        self._sum_up(attempt)
        self._warn(outgrown)
        return True

    def _holding(self, plan: Plan, model: ServedModel) -> Holding:
        if not self._streamed or plan.is_forced:
            return Holding.EVERYTHING
        if plan.unenforced_format:
            return Holding.EVERYTHING if plan.tools or model.is_cloud else Holding.UNLESS_REASONED
        return Holding.FAILED_CALLS if self._may_correct else Holding.NOTHING

    def _corrects(self, miss: Miss) -> bool:
        if not self._may_correct:
            return False
        self._may_correct = False
        self._amendments.avoids_native_tools |= miss.is_parsers_fault
        self._amendments.forced_tool = miss.tool
        self._add_exchange(miss.written, correction(miss.problem))
        return True

    def _ask_for_the_format(self, attempt: Attempt) -> None:
        assert self._request.format
        self._amendments.is_final_answer = True
        self._add_exchange(review.held_text(attempt), describe_format(self._request.format))

    def _add_exchange(self, written: str, request: str) -> None:
        if written:
            self._amendments.added_turns.append(Message("assistant", written))
        self._amendments.added_turns.append(Message("user", request))

    def _insist_on_a_reply(self, attempt: Attempt) -> None:
        name, tools = attempt.model.name, attempt.plan.tools
        if attempt.was_swallowed:
            raise errors.ToolCallError(
                f"{name} generated {attempt.counts.completion_tokens} tokens, but Ollama's parser "
                'returned none of them. With tools, try tool_mode="text".'
            )
        if tools and tools.choice.mode == "required":
            if all(call.problem for call in attempt.calls):
                advice = "Raise max_tokens." if attempt.is_cut_short else "Try a larger model."
                raise errors.ToolCallError(
                    f"`tool_choice` demands a call, but {name} made no valid one. {advice}"
                )
            held = attempt.delivery.held
            held[:] = [event for event in held if not isinstance(event, FailedCall)]

    def _is_formatted(self, attempt: Attempt) -> bool:
        wanted = attempt.plan.unenforced_format
        if not wanted or attempt.calls or attempt.delivery.has_begun:
            return True
        answer = review.as_formatted(review.held_text(attempt), wanted)
        if answer is not None:
            held = attempt.delivery.held
            held[:] = [*(e for e in held if not isinstance(e, Text | FailedCall)), Text(answer)]
        return answer is not None

    def _sum_up(self, attempt: Attempt) -> None:
        summary, report, counts = self.summary, self.summary.report, attempt.counts
        summary.model = attempt.model
        if attempt.is_cut_short:
            summary.finish_reason = "length"
        elif attempt.calls:
            summary.finish_reason = "tool_calls"
        if self._request.tools:
            report.tool_mode = "native" if attempt.plan.is_native else "text"
        report.dialect = ",".join(dict.fromkeys(call.dialect for call in attempt.calls)) or None
        report.repairs = [repair for call in attempt.calls for repair in call.repairs]
        report.num_ctx = attempt.plan.body["options"].get("num_ctx")
        report.stop_reason = attempt.done_reason
        report.dropped_messages = self._fitting.dropped_messages
        if counts.generation_seconds:
            report.tokens_per_second = counts.completion_tokens / counts.generation_seconds
        if report.dropped_messages:
            self._warn(f"Dropped the {report.dropped_messages} oldest messages to fit the window.")
        if attempt.surplus_calls:
            self._warn(f"Left out {attempt.surplus_calls} more calls (parallel_tool_calls=False).")
        if any(call.problem for call in attempt.calls):
            self._warn("The arguments of a call do not fit its tool's schema.")
        if self._request.think.value and not can(attempt.model, "thinking"):
            report.warnings.append("Thinking was asked for, but the model has no such mode.")

    def _warn(self, warning: str | None) -> None:
        if warning:
            self.summary.report.warnings.append(warning)
            logger.warning("%s", warning)
