"""What callers are told of how their call was served."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...notices import Code, Notice, Outcome, Reason

logger = logging.getLogger(__name__)

_COMMON_IN_HEALTHY_USE = (Code.HIDDEN_TOKENS, Code.THINKING_UNSUPPORTED)


@dataclass
class Report:
    """Callers see it as a dict. Times are seconds."""

    host: str = ""
    queue_wait: float = 0
    attempts: int = 0
    corrections: list[dict[str, str]] = field(default_factory=list)
    """The `reason` and the `outcome` of each attempt after the first."""
    tool_mode: str | None = None
    dialect: str | None = None
    repairs: list[str] = field(default_factory=list)
    repair_codes: list[str] = field(default_factory=list)
    num_ctx: int | None = None
    loads: int = 0
    load_time: float = 0
    tokens_per_second: float | None = None
    stop_reason: str | None = None
    dropped_messages: int = 0
    warnings: list[str] = field(default_factory=list)
    warning_codes: list[str] = field(default_factory=list)
    total_prompt_tokens: int = 0
    """Of all attempts, whereas the usage has the size of the caller's own prompt."""
    total_completion_tokens: int = 0

    @classmethod
    def of_choices(cls, reports: Sequence["Report"]) -> "Report":
        """Counts are added up, and lists joined. The rest is the first choice's."""
        codes = {
            t: c for each in reports for t, c in zip(each.warnings, each.warning_codes, strict=True)
        }
        return replace(
            reports[0],
            attempts=sum(each.attempts for each in reports),
            loads=sum(each.loads for each in reports),
            total_prompt_tokens=sum(each.total_prompt_tokens for each in reports),
            total_completion_tokens=sum(each.total_completion_tokens for each in reports),
            corrections=[correction for each in reports for correction in each.corrections],
            repairs=[repair for each in reports for repair in each.repairs],
            repair_codes=[code for each in reports for code in each.repair_codes],
            warnings=list(codes),
            warning_codes=list(codes.values()),
        )

    def begin_attempt(self, host: str, reason: Reason | None) -> None:
        """Without a reason, a further attempt is a retry."""
        if self.attempts:
            self.corrections.append(
                {"reason": (reason or Reason.HOST_FAILED).value, "outcome": Outcome.NOT_FIXED.value}
            )
        self.host = host
        self.attempts += 1

    def set_outcome(self, outcome: Outcome, position: int = -1) -> None:
        if self.corrections:  # The first attempt has no entry.
            self.corrections[position]["outcome"] = outcome.value

    def add_repairs(self, labels: Sequence[str]) -> None:
        """A label is a code, with the place after a colon."""
        self.repairs += labels
        self.repair_codes += [label.partition(":")[0] for label in labels]

    def warn(self, *notices: Notice) -> None:
        for code, text in notices:
            if text not in self.warnings:
                self.warnings.append(text)
                self.warning_codes.append(code.value)
                logger.log(
                    logging.DEBUG if code in _COMMON_IN_HEALTHY_USE else logging.WARNING, "%s", text
                )
