"""One call as the journal keeps it, and what it counts as."""

from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]

OLLAMAS_DEFAULT_WINDOW = 4096
_CALL_REASONS = {"unreadable_call", "invalid_call", "missing_call", "hidden_tokens", "empty_reply"}
_ANSWER_REASONS = {"invalid_answer", "empty_reply", "think_budget", "repeating_trace"}
# The forms that text mode asks for. A call in one of them does not count as rescued.
_REQUESTED_DIALECTS = {"fenced_json", "bare_json"}


@dataclass(frozen=True, slots=True)
class Entry:
    id: str
    time: float
    """When the call began, in seconds since 1970."""
    seconds: float
    model: str
    outcome: str
    """A finish reason, or else `embedded`, `cancelled` or `error`."""
    error: str | None
    """The name of its class. Its text may quote the request, so that is part of the content."""
    prompt_tokens: int
    completion_tokens: int
    largest_prompt: int
    """The tokens of one choice's prompt, also if it was refused as too long. 0 for embeddings."""
    report: Json
    content: Json | None = None
    """The request, each attempt and the reply, if they were recorded."""

    @property
    def was_changed(self) -> bool:
        """Whether the caller got anything but what Ollama first sent, or a warning."""
        keys = ("corrections", "repairs", "warnings")
        return self.has_rescued_call or any(self.report.get(key) for key in keys)

    @property
    def has_rescued_call(self) -> bool:
        """Whether a call was delivered that came as text unasked, or was repaired or corrected."""
        if not (dialects := set((self.report.get("dialect") or "").split(",")) - {""}):
            return False
        expected = _REQUESTED_DIALECTS if self.report.get("tool_mode") == "text" else set()
        return bool(dialects - expected - {"native"}) or self._was_corrected_or_repaired(
            _CALL_REASONS
        )

    @property
    def has_corrected_answer(self) -> bool:
        return not self.report.get("dialect") and self._was_corrected_or_repaired(_ANSWER_REASONS)

    @property
    def has_loop(self) -> bool:
        return self.error == "ToolLoopError" or "loop" in self.report.get("warning_codes", ())

    def summary(self) -> Json:
        """All but the content, as one flat object."""
        usage = {"prompt_tokens": self.prompt_tokens, "completion_tokens": self.completion_tokens}
        call = {"id": self.id, "time": self.time, "seconds": self.seconds, "model": self.model}
        return {**call, "outcome": self.outcome, "error": self.error, "usage": usage, **self.report}

    def _was_corrected_or_repaired(self, reasons: set[str]) -> bool:
        corrections = self.report.get("corrections", ())
        is_fixed = any(c["reason"] in reasons and c["outcome"] == "fixed" for c in corrections)
        return is_fixed or bool(self.report.get("repairs"))
