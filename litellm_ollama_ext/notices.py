"""The stable codes of a report: why Ollama was asked again, what came of it, and warnings."""

import enum
from typing import NamedTuple


class Reason(enum.StrEnum):
    """Why Ollama is asked once more."""

    HOST_FAILED = enum.auto()
    WINDOW_GROWN = enum.auto()
    WINDOW_SHRUNK = enum.auto()
    THINK_LEVEL_REFUSED = enum.auto()
    CAPABILITY_REFUSED = enum.auto()
    HISTORY_REFUSED = enum.auto()
    TOOLS_REFUSED = enum.auto()
    THINK_BUDGET = enum.auto()
    REPEATING_TRACE = enum.auto()
    EMPTY_REPLY = enum.auto()
    UNREADABLE_CALL = enum.auto()
    INVALID_CALL = enum.auto()
    MISSING_CALL = enum.auto()
    DOUBTFUL_CALL = enum.auto()
    HIDDEN_TOKENS = enum.auto()
    INVALID_ANSWER = enum.auto()


REASONS: dict[str, str] = {
    Reason.HOST_FAILED: "The host failed, so the request was sent again unchanged.",
    Reason.WINDOW_GROWN: "The prompt or the answer did not fit the window.",
    Reason.WINDOW_SHRUNK: "The window ran out of memory.",
    Reason.THINK_LEVEL_REFUSED: "The host or the template refused the level of thinking.",
    Reason.CAPABILITY_REFUSED: "Ollama said that the model lacks a capability.",
    Reason.HISTORY_REFUSED: "The template refused the earlier calls, so text mode was used.",
    Reason.TOOLS_REFUSED: "The template refused the tools, so text mode was used.",
    Reason.THINK_BUDGET: "The reasoning reached its budget, so the model was asked to answer.",
    Reason.REPEATING_TRACE: "The reasoning only repeated itself, so the model was asked to answer.",
    Reason.EMPTY_REPLY: "The reply had no text and no call, so the model was asked once more.",
    Reason.UNREADABLE_CALL: "A tool call could not be read, or named no tool on offer.",
    Reason.INVALID_CALL: "The arguments of a call did not fit its tool's schema.",
    Reason.MISSING_CALL: "A call was demanded, and none came.",
    Reason.DOUBTFUL_CALL: "A call looked like an example, or had a placeholder or an unknown key.",
    Reason.HIDDEN_TOKENS: "Ollama counted more tokens than it sent, and may have dropped a call.",
    Reason.INVALID_ANSWER: "The answer did not fit the requested format.",
}


class Outcome(enum.StrEnum):
    """What came of asking once more."""

    FIXED = enum.auto()
    DECLINED = enum.auto()
    """Asked about a call, the model answered in text."""
    NOT_FIXED = enum.auto()


class Code(enum.StrEnum):
    """Of a warning. One that goes with a further request has its `Reason` for a code instead."""

    PARAMETER_LOCKED = enum.auto()
    HOSTED_TOOL_LEFT_OUT = enum.auto()
    MEDIA_LEFT_OUT = enum.auto()
    MESSAGES_DROPPED = enum.auto()
    PROMPT_CUT = enum.auto()
    TOOLS_HIDDEN = enum.auto()
    THINKING_UNSUPPORTED = enum.auto()
    LOOP = enum.auto()
    WINDOW_OUTGROWN = enum.auto()
    GPU_SPILL = enum.auto()
    CORRECTION_FAILED = enum.auto()
    NO_ANSWER = enum.auto()
    REPEATING_TEXT = enum.auto()
    EQUAL_TOKENS = enum.auto()
    END_OF_TURN_IN_TEXT = enum.auto()
    HIDDEN_TOKENS = enum.auto()
    CALL_NOT_RUN = enum.auto()
    CALL_LEFT_AS_TEXT = enum.auto()
    CALL_CUT = enum.auto()
    CALL_NOT_REMADE = enum.auto()
    REPEATED_CALL_DROPPED = enum.auto()
    SURPLUS_CALLS_DROPPED = enum.auto()
    INVALID_ARGUMENTS = enum.auto()
    KEY_RENAMED = enum.auto()
    PLACEHOLDER = enum.auto()
    CALL_UNCHECKED = enum.auto()
    INVALID_ANSWER = enum.auto()
    ANSWER_UNCHECKED = enum.auto()
    DIMENSIONS_CUT = enum.auto()
    DIMENSIONS_UNAVAILABLE = enum.auto()


class Notice(NamedTuple):
    """A warning. Its text never quotes a prompt, a reply or a host."""

    code: Code | Reason
    text: str
