"""Judging an attempt: what one more request may put right, and what cannot be delivered."""

import re
from collections.abc import Iterable

from ...errors import CorvidOllamaError, ToolCallError
from ...toolcalls.events import Call, FailedCall, Text
from ...toolcalls.offer.tool_prompt import correction, render_call
from ...toolcalls.offer.toolbox import Toolbox
from ..prompt.plan import Constraint, Correction
from ..request.messages import Message
from .attempt import Attempt
from .delivery import problem_of
from .losses import lost_tokens, may_have_lost_a_call, was_swallowed

# Shown again, this tag would invite the form that Ollama's parsers fail on.
_PARSER_TAG = re.compile(r"</?tool_call>")
_UNREADABLE = (
    "It could not be read. Name one of the tools, and write the call as JSON, "
    "with no tags around it."
)
# A built-in parser acts on its opener even inside a string.
_ESCAPE_OPENERS = r" If a string holds a tag, write its first character as \u003c or \u005b."
_MUST_CALL = "You must call a tool now. Answer with the call alone."
_OTHERS_STAND = " The other calls stand: do not repeat them."


def correction_of_call(attempt: Attempt) -> Correction | None:
    """How to ask again, if the model tried to call or had to, and failed."""
    if not attempt.plan.tools or attempt.is_cut_short or attempt.delivery.sent_calls:
        return None
    held, has_parser = attempt.delivery.held, attempt.model.facts.has_parser
    failed = [e for e in held if isinstance(e, Call | FailedCall) and problem_of(e)]
    rest = _OTHERS_STAND if attempt.valid_calls else ""
    hint = _ESCAPE_OPENERS if has_parser else ""
    if attempt.refusal or may_have_lost_a_call(attempt):
        # A template's parser is gone in text mode. A built-in one reads the next reply too.
        return Correction(
            _turns(_replay(held) if attempt.calls else "", correction(_UNREADABLE + hint) + rest),
            Constraint.CALL_OR_ANSWER if attempt.refusal or has_parser else Constraint.NONE,
            avoids_native_tools=True,
        )
    if failed:
        problems = " ".join(dict.fromkeys(filter(None, map(problem_of, failed))))
        complaint = correction(problems + (hint if attempt.failed_calls else "")) + rest
        constraint, tool = _constraint_after(failed, attempt.plan.tools.toolbox)
        turns = _turns(_replay(held), complaint)
        return Correction(turns, constraint, tool, avoids_native_tools=lost_tokens(attempt))
    if attempt.plan.is_forced and not attempt.calls:
        return Correction(_turns(_replay(held), _MUST_CALL))
    return None


def correction_of_answer(attempt: Attempt) -> Correction | None:
    """How to ask again, if the answer misses its format and the caller has seen none of it."""
    wanted, answer = attempt.plan.format, attempt.answer
    if not (wanted and answer and answer.problem) or attempt.delivery.sent_text.strip():
        return None
    if not attempt.is_cut_short:
        complaint = f"That answer cannot be used. {answer.problem} {wanted.instruction}"
        return Correction(_turns(answer.text.strip(), complaint), Constraint.FORMATTED_ANSWER)
    # What the token limit cut on its way to a call or to JSON would be cut again.
    was_on_its_way = attempt.has_tried_to_call or answer.text.lstrip().startswith(("{", "[", "`"))
    if was_on_its_way or attempt.plan.is_bound:
        return None
    return Correction(_turns("", wanted.instruction), Constraint.FORMATTED_ANSWER)


def reason_to_refuse(attempt: Attempt) -> CorvidOllamaError | None:
    name, tools = attempt.model.name, attempt.plan.tools
    if attempt.calls:
        return None
    if attempt.refusal:
        return attempt.refusal
    if was_swallowed(attempt):
        return ToolCallError(
            f"{name} generated {attempt.counts.completion_tokens} tokens, but Ollama's parser "
            'returned none of them. With tools, try tool_mode="text".'
        )
    if tools and tools.choice.mode == "required":
        advice = "Raise max_tokens." if attempt.is_cut_short else "Try a larger model."
        return ToolCallError(
            f"`tool_choice` demands a call, but {name} made no valid one. {advice}"
        )
    return None


def better_of(first: Attempt, second: Attempt) -> Attempt:
    """After the correction of a call: the attempt to deliver, less what the caller must not get."""
    if second.calls:
        second.take_over_from(first)
        return second
    answer, shown = second.delivery.held_text.lstrip(), first.delivery.sent_text.lstrip()
    if not answer or second.failed_calls or second.is_cut_short or first.calls:
        return first
    # Text that has gone out stands, and so does an answer that only the count of tokens put in
    # doubt. The second is taken only if it goes on from there.
    standing = shown if first.failed_calls else shown + first.delivery.held_text
    if not answer.startswith(standing.lstrip()):
        return first
    second.delivery.replace_text(answer.removeprefix(shown))
    return second


def fuller_of(first: Attempt, second: Attempt) -> Attempt:
    """An answer that misses its format is still worth more than an empty one."""
    is_empty = second.answer and not second.answer.text.strip()
    return first if is_empty and first.answer and first.answer.text.strip() else second


def _turns(written: str, complaint: str) -> tuple[Message, ...]:
    """The model's own reply, if there is one to show it, and what was wrong with that."""
    told = Message("user", complaint, is_ours=True)
    return (Message("assistant", written), told) if written else (told,)


def _constraint_after(
    failed: list[Call | FailedCall], toolbox: Toolbox
) -> tuple[Constraint, str | None]:
    """Only a call that was read in full is certain enough to be forced."""
    match failed:
        case [Call(name=tool)]:
            return Constraint.CALL, tool
        case [FailedCall(tool=str() as tool)]:
            return Constraint.CALL_OR_ANSWER, tool
    # Left to itself, the model would write the same unreadable markup again.
    written = "".join(e.text for e in failed if isinstance(e, FailedCall) and not e.withheld)
    names_a_tool = any(tool.name in written for tool in toolbox.tools)
    return Constraint.CALL_OR_ANSWER if names_a_tool else Constraint.NONE, None


def _replay(events: Iterable[object]) -> str:
    pieces = []
    for event in events:
        if isinstance(event, Call):
            pieces.append(f"\n{render_call(event.name, event.arguments)}\n")
        elif isinstance(event, Text | FailedCall):
            pieces.append(_PARSER_TAG.sub("", event.text))
    return "".join(pieces).strip()
