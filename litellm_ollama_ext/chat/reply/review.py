"""Judging a reply: what one more request may put right.

The model hears that a call failed only if we hold the broken call or the parser's error. For any
other fault it gets a neutral question, or just the request again.
"""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from ...notices import Outcome, Reason
from ...ollama.error_texts import ParserError
from ...toolcalls.events import AnyCall, AnyText, Call, Doubt, DoubtfulCall, FailedCall, calls_in
from ...toolcalls.functions import normalize_tool_args
from ...toolcalls.offer.tool_prompt import render_call
from ...toolcalls.offer.toolbox import Toolbox
from ...toolcalls.scan.cues import FINAL_QUESTION
from ..prompt.correction import Constraint, Correction
from ..request.messages import Message, PastCall
from .attempt import Attempt
from .delivery import is_among, is_unsettled, problem_of
from .endings import Cut
from .losses import hidden_tokens, may_hide_call

# Shown again, this tag would invite the form that Ollama's parsers fail on.
_PARSER_TAG = re.compile(r"</?tool_call>")
_NOT_RUN = "Your tool call was not run. Make it again, corrected."
_UNREADABLE = (
    "It could not be read. Name one of the tools, and write the call as JSON, "
    "with no tags around it."
)
_MUST_CALL = "You must call a tool now. Answer with the call alone."
_OTHERS_STAND = "The other calls stand: do not repeat them."
_EITHER = "Write the call as you want it run, or else write to the user."
_AFTER_RESULT = "Your last message was empty. Please give your reply now."
_AFTER_REASONING = (
    "That was your thinking, which the user does not see. Please give your reply now."
)
_LONGEST_ENDING = 64


def correction_for_stopped_reasoning(reply: Attempt) -> Correction | None:
    """How to get an answer, if we hung up while the model was thinking."""
    reasoning, limit = reply.delivery.reasoning, reply.plan.limit
    if reply.cut is Cut.THINK_BUDGET and reasoning.strip():
        reason = Reason.THINK_BUDGET
    elif reply.cut is Cut.REPEATS and reply.is_empty and reply.runaways.repeats_in(reasoning):
        # Shown all of it, the model would go on repeating.
        reason, reasoning = Reason.REPEATING_TRACE, reasoning[: -reply.runaways.repeated_length]
    else:
        return None
    return Correction(
        reason,
        _turns(reasoning.strip(), _AFTER_REASONING),
        skips_thinking=True,
        token_limit=limit and max(limit - reply.counts.completion_tokens, 1),
    )


def correction_for_empty_reply(reply: Attempt) -> Correction | None:
    plan, request, conversation = reply.plan, reply.plan.request, reply.plan.request.conversation
    if not reply.is_empty or plan.is_completion or plan.is_forced or not request.corrective_retry:
        return None
    if reply.must_disconnect and plan.correction.skips_thinking:
        return None  # We have already hung up on this turn once before.
    reasoning = reply.delivery.reasoning.strip()
    may_have_met_stop = "stop" in request.options and not reasoning
    if reply.has_met_limit or conversation.ends_with("assistant") or may_have_met_stop:
        return None
    turns = _turns("", _AFTER_RESULT) if conversation.ends_with("tool") else ()
    return Correction(
        Reason.EMPTY_REPLY,
        _turns(reasoning, _AFTER_REASONING) if reasoning else turns,
        _constraint_to_avoid_parser(reply)
        if plan.tools and may_hide_call(reply)
        else Constraint.NONE,
        avoids_native_tools=bool(plan.tools and hidden_tokens(reply)),
        skips_thinking=bool(reasoning),
        already_made=_latest_calls(reply),
    )


def correction_for_calls(reply: Attempt) -> Correction | None:
    """How to ask again, if a call failed, is in doubt, or was demanded and did not come."""
    if not (reply.plan.tools and reply.plan.request.corrective_retry):
        return None
    unsettled = _unsettled_calls(reply)
    if reply.is_cut_short or (reply.delivery.sent_calls and (reply.parser_error or not unsettled)):
        return None
    if isinstance(reply.parser_error, ParserError) or any(map(problem_of, unsettled)):
        correction = _of_failure(reply, unsettled)
    elif correction_of_doubt := _of_doubt(reply, unsettled):
        tried = [call for event in reply.delivery.held for call in calls_in(event)]
        made = tuple(past for past in _latest_calls(reply) if not is_among(past, tried))
        correction = replace(correction_of_doubt, already_made=made)
    elif reply.plan.is_forced and not reply.calls.made:
        made = _latest_calls(reply) if reply.is_empty else ()
        turns = _turns(_replay(reply), _MUST_CALL)
        correction = Correction(Reason.MISSING_CALL, turns, already_made=made)
    else:
        return None
    asked_about = tuple(call for event in unsettled for call in calls_in(event))
    return replace(correction, is_about_calls=True, asked_about=asked_about)


def correction_for_format(reply: Attempt) -> Correction | None:
    """How to ask again, if the answer misses its format and the caller has seen none of it."""
    plan, answer = reply.plan, reply.answer
    if not (plan.format and answer and answer.problem) or reply.delivery.sent_text.strip():
        return None
    if reply.parser_error:
        return None
    # corrective_retry=False spares only a model that Ollama did hold to the format.
    if plan.is_format_enforced and not (plan.request.corrective_retry or plan.tools):
        return None
    if not reply.is_cut_short:
        complaint = f"That answer cannot be used. {answer.problem} {plan.format.instruction}"
        turns = _turns(answer.text.strip(), complaint)
        return Correction(Reason.INVALID_ANSWER, turns, Constraint.FORMATTED_ANSWER)
    # What the token limit cut on its way to a call or to JSON would be cut again.
    had_begun_well = reply.calls.were_attempted or answer.text.lstrip().startswith(("{", "[", "`"))
    if had_begun_well or plan.is_format_enforced:
        return None
    turns = _turns("", plan.format.instruction)
    return Correction(Reason.INVALID_ANSWER, turns, Constraint.FORMATTED_ANSWER)


def outcome_of(reply: Attempt, correction: Correction) -> Outcome:
    """What came of a correction, to which this is the reply."""
    if correction.is_about_calls:
        if not (reply.is_empty or reply.calls.were_attempted):
            return Outcome.DECLINED
        is_fixed = bool(reply.calls.made) and not any(call.problem for call in reply.calls.made)
    elif correction.reason is Reason.INVALID_ANSWER:
        is_fixed = bool(reply.answer and not reply.answer.problem)
    else:
        is_fixed = not reply.is_empty
    return Outcome.FIXED if is_fixed else Outcome.NOT_FIXED


def _unsettled_calls(reply: Attempt) -> list[AnyCall]:
    """The calls that are worth another request."""
    held = reply.delivery.held
    events = [event for event in held if isinstance(event, AnyCall) and is_unsettled(event)]
    if reply.calls.has_valid_native:  # Text that stands beside it does not hold it up.
        return [e for e in events if not isinstance(e, DoubtfulCall) and e.is_native]
    last = max((at for at, event in enumerate(held) if isinstance(event, AnyCall)), default=0)
    ending = "".join(e.text for e in held[last + 1 :] if isinstance(e, AnyText)).rstrip()
    if _is_question(ending):  # Ours would be taken for consent.
        return [event for event in events if not isinstance(event, DoubtfulCall)]
    if ending or reply.calls.made:
        return [event for event in events if not _is_example(event)]
    return events


def _is_question(text: str) -> bool:
    return bool(FINAL_QUESTION.search(text.rstrip()[-_LONGEST_ENDING:]))


def _is_example(event: AnyCall) -> bool:
    return isinstance(event, DoubtfulCall) and event.reason is Doubt.EXAMPLE


def _of_failure(reply: Attempt, unsettled: list[AnyCall]) -> Correction:
    assert reply.plan.tools
    written, rest = _replay(reply), [_OTHERS_STAND] * bool(reply.calls.valid)
    if isinstance(reply.parser_error, ParserError):
        turns = _turns(written if reply.calls.made else "", _NOT_RUN, _UNREADABLE, *rest)
        return Correction(
            Reason.UNREADABLE_CALL, turns, Constraint.CALL_OR_ANSWER, avoids_native_tools=True
        )
    problems = [problem for event in unsettled if (problem := problem_of(event))]
    turns = _turns(written, _NOT_RUN, *problems, *_questions(unsettled), *rest)
    constraint, tool = _constraint_after(unsettled, reply.plan.tools.toolbox)
    is_unread = any(isinstance(event, FailedCall) for event in unsettled)
    reason = Reason.UNREADABLE_CALL if is_unread else Reason.INVALID_CALL
    return Correction(reason, turns, constraint, tool, avoids_native_tools=may_hide_call(reply))


def _of_doubt(reply: Attempt, unsettled: list[AnyCall]) -> Correction | None:
    if reply.parser_error:  # Its words do not show that a parser raised it.
        return Correction(
            Reason.UNREADABLE_CALL, (), Constraint.CALL_OR_ANSWER, avoids_native_tools=True
        )
    if unsettled:
        rest = [_OTHERS_STAND] * bool(reply.calls.valid)
        turns = _turns(_replay(reply), *_questions(unsettled), _EITHER, *rest)
        return Correction(Reason.DOUBTFUL_CALL, turns)
    if reply.calls.were_attempted or reply.is_empty or not may_hide_call(reply):
        return None
    if _is_question(reply.delivery.sent_text + reply.delivery.held_text):
        return None
    return Correction(
        Reason.HIDDEN_TOKENS, (), _constraint_to_avoid_parser(reply), avoids_native_tools=True
    )


def _questions(unsettled: list[AnyCall]) -> Iterable[str]:
    for event in unsettled:
        if _is_example(event):
            yield "Is the call in your last message to be run now, or is it only shown?"
        elif isinstance(event, DoubtfulCall) and not event.calls:
            yield "Is the call in your last message complete as it is written?"
        for call in calls_in(event):
            if call.placeholder and isinstance(event, DoubtfulCall):
                key, value = call.placeholder
                shown = json.dumps(value, ensure_ascii=False)
                yield f"Is {shown} meant literally as `{key}`, or does it stand for something else?"
            for key in call.guessed_keys:
                yield f"`{key}` is not a parameter of {call.name}. What do you mean by it?"


def _constraint_to_avoid_parser(reply: Attempt) -> Constraint:
    """A template's parser is gone in text mode. A built-in one is avoided only by a format."""
    return Constraint.CALL_OR_ANSWER if reply.model.facts.has_parser else Constraint.NONE


def _latest_calls(reply: Attempt) -> tuple[PastCall, ...]:
    """Those of the latest turn, as written and as we would repair them if they came again."""
    request, repaired = reply.plan.request, []
    written = request.conversation.latest_calls()
    for call in written:
        if tool := request.tools and request.tools.toolbox.find(call.name):
            offered = {"name": tool.name, "parameters": tool.parameters}
            with suppress(ValueError):
                repaired.append(
                    PastCall("", tool.name, normalize_tool_args(call.arguments, offered))
                )
    return (*written, *repaired)


def _turns(written: str, *sentences: str) -> tuple[Message, ...]:
    """The model's own reply, if there is one to show it, and what we have to say."""
    told = Message("user", " ".join(dict.fromkeys(sentences)), is_injected=True)
    return (Message("assistant", written), told) if written else (told,)


def _constraint_after(unsettled: list[AnyCall], toolbox: Toolbox) -> tuple[Constraint, str | None]:
    """Only a call that was read in full, and without a guess, is certain enough to be forced."""
    match unsettled:
        case [Call(name=tool, guessed_keys=())]:
            return Constraint.CALL, tool
        case [FailedCall(tool=str() as tool)]:
            return Constraint.CALL_OR_ANSWER, tool
    # Left to itself, the model would write the same unreadable markup again.
    written = "".join(event.text for event in unsettled if isinstance(event, FailedCall))
    names_a_tool = any(tool.name in written for tool in toolbox.tools)
    return Constraint.CALL_OR_ANSWER if names_a_tool else Constraint.NONE, None


def _replay(reply: Attempt) -> str:
    pieces = []
    for event in (*reply.delivery.sent_calls, *reply.delivery.held):
        if isinstance(event, Call):
            arguments = event.as_written if event.guessed_keys else event.arguments
            pieces.append(f"\n{render_call(event.name, arguments)}\n")
        elif isinstance(event, AnyText):
            pieces.append(_PARSER_TAG.sub("", event.text))
    return "".join(pieces).strip()
