"""Judging a finished attempt: did the model call as it had to, and answer in the right format?"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..toolcalls.events import Call, FailedCall, Text
from ..toolcalls.prompt import correction, render_call
from ..toolcalls.validation import schema_problem
from .attempt import Attempt
from .delivery import problem_of
from .request import Format

_FENCED = re.compile(r"```(?:json)?(.*)```", re.DOTALL)
# Shown again, this tag would invite the form that Ollama's parsers fail on.
_PARSER_TAG = re.compile(r"</?tool_call>")
_UNREADABLE = correction(
    "It could not be read. Name one of the tools, and write the call as a JSON code block, "
    "with no tags around it."
)
# Tokens that no line shows in a healthy reply: think tags, channel headers, trimmed space.
_MARKUP_TOKENS, _SPACE_TOKENS = 12, 2
_LONGEST_PREAMBLE = 400


@dataclass(frozen=True, slots=True)
class Miss:
    """A failure to call that one more request may put right."""

    complaint: str
    written: str = ""
    tool: str | None = None
    """The tool that was certainly meant."""
    is_parsers_fault: bool = False


PARSER_FAILED = Miss(_UNREADABLE, is_parsers_fault=True)


def find_miss(attempt: Attempt) -> Miss | None:
    if not attempt.plan.tools:
        return None
    held = attempt.delivery.held
    failed = [e for e in held if isinstance(e, Call | FailedCall) and problem_of(e)]
    if failed:
        problems = " ".join(dict.fromkeys(filter(None, map(problem_of, failed))))
        rest = " The other calls stand: do not repeat them." if attempt.valid_calls else ""
        meant = [event.name if isinstance(event, Call) else event.tool for event in failed]
        return Miss(
            correction(problems) + rest, _replay(held), meant[0] if len(meant) == 1 else None
        )
    if lost_tokens(attempt) and attempt.answer_length <= _LONGEST_PREAMBLE:
        return PARSER_FAILED
    if attempt.plan.is_forced and not attempt.calls:
        return Miss("You must call a tool now. Answer with the call alone.", _replay(held))
    return None


def lost_tokens(attempt: Attempt) -> bool:
    """Whether the model generated clearly more than Ollama's parser let through."""
    if attempt.has_tried_to_call or attempt.done_reason != "stop" or not attempt.is_parsed:
        return False
    if attempt.answer_length or attempt.has_reasoned:
        margin = _MARKUP_TOKENS + attempt.most_tokens_shown // 10
    else:
        margin = 0 if attempt.plan.tools else _SPACE_TOKENS
    stop_strings = attempt.plan.body["options"].get("stop", ())  # Ollama leaves out the one it met.
    margin += max(map(len, stop_strings), default=0) // 2 + bool(stop_strings)
    return attempt.counts.completion_tokens > attempt.most_tokens_shown + margin


def was_swallowed(attempt: Attempt) -> bool:
    """Nothing is left of the answer. Without tools, a reply may be all reasoning."""
    is_empty = not attempt.answer_length and (attempt.plan.tools or not attempt.has_reasoned)
    return bool(is_empty) and lost_tokens(attempt)


def as_formatted(answer: str, wanted: Format) -> str | None:
    """The answer, less a code fence around it, if it is in the format."""
    if fenced := _FENCED.fullmatch(answer.strip()):
        answer = fenced[1].strip()
    try:
        value = json.loads(answer)
    except (ValueError, RecursionError):
        return None
    fits = isinstance(value, dict) if wanted == "json" else not schema_problem(value, wanted)
    return answer if fits else None


def _replay(events: Iterable[object]) -> str:
    pieces = []
    for event in events:
        if isinstance(event, Call):
            pieces.append(f"\n{render_call(event.name, event.arguments)}\n")
        elif isinstance(event, Text | FailedCall):
            pieces.append(_PARSER_TAG.sub("", event.text))
    return "".join(pieces).strip()
