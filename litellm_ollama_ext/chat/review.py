"""Judging a finished attempt: did the model call as it had to, and answer in the right format?"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..toolcalls.events import Call, FailedCall, Text
from ..toolcalls.prompt import render_call
from ..toolcalls.validation import schema_problem
from .attempt import Attempt
from .delivery import problem_of
from .request import Format

UNREADABLE = "It could not be read."
_FENCED = re.compile(r"```(?:json)?(.*)```", re.DOTALL)
# Shown again, this tag would invite the form that Ollama's parsers fail on.
_PARSER_TAG = re.compile(r"</?tool_call>")


@dataclass(frozen=True, slots=True)
class Miss:
    """A failure to call that one more request may put right."""

    problem: str
    written: str = ""
    tool: str | None = None
    """The tool that was certainly meant."""
    is_parsers_fault: bool = False


def find_miss(attempt: Attempt) -> Miss | None:
    if not attempt.plan.tools:
        return None
    if attempt.was_swallowed:
        return Miss(
            f"{UNREADABLE} It was malformed, or named no known tool.", is_parsers_fault=True
        )
    held = attempt.delivery.held
    tried = [event for event in held if isinstance(event, Call | FailedCall)]
    if problems := list(dict.fromkeys(filter(None, map(problem_of, tried)))):
        meant = [event.name if isinstance(event, Call) else event.tool for event in tried]
        return Miss(" ".join(problems), _as_written(held), meant[0] if len(meant) == 1 else None)
    if attempt.plan.is_forced and not attempt.calls:
        return Miss("Your reply held no tool call, but one is required.", _as_written(held))
    return None


def held_text(attempt: Attempt) -> str:
    return "".join(e.text for e in attempt.delivery.held if isinstance(e, Text | FailedCall))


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


def _as_written(events: Iterable[object]) -> str:
    pieces = []
    for event in events:
        if isinstance(event, Call):
            pieces.append(f"\n{render_call(event.name, event.arguments)}\n")
        elif isinstance(event, Text | FailedCall):
            pieces.append(_PARSER_TAG.sub("", event.text))
    return "".join(pieces).strip()
