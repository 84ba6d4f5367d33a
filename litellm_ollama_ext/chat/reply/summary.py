"""How a request went: its usage, its finish reason, and its report."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from ...notices import Code, Notice
from ...ollama.models import ServedModel
from ...ollama.wire import Counts
from ..prompt.tokens import estimate_tokens
from . import shortcomings
from .attempt import Attempt
from .report import Report


@dataclass(slots=True)
class Summary:
    report: Report = field(default_factory=Report)
    finish_reason: Literal["stop", "length", "tool_calls"] = "stop"
    prompt_tokens: int = 0
    completion_tokens: int = 0
    cached_tokens: int = 0
    model: ServedModel | None = None
    counts: Counts | None = None
    """Of the attempt that was delivered."""
    choices: Sequence["Summary"] = ()
    """Each choice's own, in the summary of a whole call."""

    @classmethod
    def of_choices(cls, choices: Sequence["Summary"]) -> "Summary":
        return replace(
            choices[0],
            report=Report.of_choices([choice.report for choice in choices]),
            prompt_tokens=sum(choice.prompt_tokens for choice in choices),
            completion_tokens=sum(choice.completion_tokens for choice in choices),
            cached_tokens=sum(choice.cached_tokens for choice in choices),
            choices=choices,
        )

    def add_attempt(self, attempt: Attempt) -> None:
        report, counts = self.report, attempt.counts
        report.load_time += counts.load_seconds
        report.total_prompt_tokens += counts.prompt_tokens
        report.total_completion_tokens += counts.completion_tokens
        self.completion_tokens = report.total_completion_tokens
        if attempt.calls.repeated:
            report.warn(shortcomings.REPEATED_CALL)

    def count_prompt(self, first: Attempt, attempts: Sequence[Attempt]) -> None:
        """`first` is the attempt that had the caller's prompt and nothing of ours."""
        self.prompt_tokens = first.counts.prompt_tokens
        if not self.prompt_tokens and (first.parser_error or first.cut):
            self.prompt_tokens = _estimated_prompt_tokens(first, attempts)
            self.report.total_prompt_tokens += self.prompt_tokens
        self.cached_tokens = max(0, min(first.counts.cached_tokens, self.prompt_tokens))

    def conclude(self, delivered: Attempt) -> None:
        report, calls, answer = self.report, delivered.calls.made, delivered.answer
        request, self.model, self.counts = delivered.plan.request, delivered.model, delivered.counts
        if delivered.is_cut_short:
            self.finish_reason = "length"
        elif calls:
            self.finish_reason = "tool_calls"
        if request.tools:
            report.tool_mode = "native" if delivered.plan.is_native else "text"
        report.dialect = ",".join(dict.fromkeys(call.dialect for call in calls)) or None
        report.add_repairs([repair for call in calls for repair in call.repairs])
        report.add_repairs(answer.repairs if answer else ())
        report.num_ctx = delivered.plan.body["options"].get("num_ctx")
        report.tokens_per_second = delivered.counts.tokens_per_second
        report.stop_reason = delivered.done_reason
        report.dropped_messages = delivered.plan.dropped_messages

        report.warn(*delivered.plan.warnings)
        report.warn(*shortcomings.of_reply(delivered))
        if request.think.value and not delivered.model.can("thinking"):
            text = "Thinking was asked for, but the model has no such mode."
            report.warn(Notice(Code.THINKING_UNSUPPORTED, text))


def _estimated_prompt_tokens(first: Attempt, attempts: Sequence[Attempt]) -> int:
    """For an attempt that ended without counts. A later one's count corrects the estimate."""

    def estimate(attempt: Attempt) -> int:
        return max(estimate_tokens(attempt.plan.body, attempt.model.facts.system), 1)

    ratios = (a.counts.prompt_tokens / estimate(a) for a in attempts if a.counts.prompt_tokens)
    return round(estimate(first) * next(ratios, first.model.lessons.token_ratio))
