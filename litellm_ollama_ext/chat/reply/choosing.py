"""After asking again: which of two replies the caller gets, or whether it gets an error."""

from functools import partial

from ...errors import CorvidOllamaError, InvalidRequestError, ReplyError, ToolCallError
from ...toolcalls.events import AnyText, Call, Doubt
from .attempt import Attempt
from .delivery import is_among


def reply_after_call_correction(first: Attempt, second: Attempt) -> Attempt:
    """Which reply to deliver, after we asked again about the calls of the first.

    1. The second has calls. It is delivered, together with the valid calls of the first.
    2. The first has valid calls, or the second is empty, broken or cut short. The first stays.
    3. The second is a plain answer. `_answer_in_place_of_calls` decides.
    """
    if second.calls.made:
        _carry_over_calls(first, second)
        return second
    # We guessed the argument names of these calls, and the model has not confirmed them.
    unconfirmed = first.withdraw_guessed_calls()
    if first.calls.made or second.is_empty or second.calls.were_attempted or second.is_cut_short:
        return first
    return _answer_in_place_of_calls(first, second, unconfirmed)


def _answer_in_place_of_calls(first: Attempt, second: Attempt, unconfirmed: int) -> Attempt:
    """The second reply, if it can follow what the caller has already been sent of the first."""
    answer, sent = second.delivery.held_text.lstrip(), first.delivery.sent_text.lstrip()
    has_placeholder = any(doubt.reason is Doubt.PLACEHOLDER for doubt in first.calls.doubtful)
    was_question = unconfirmed > 0 or has_placeholder
    was_faulty = was_question or first.calls.failed
    # If it was not faulty, we only suspected that a call was meant. The first reply is then a good
    # answer, and the second replaces it only if it begins with all of that text.
    required_start = sent if was_faulty else sent + first.delivery.held_text
    if answer.startswith(required_start.lstrip()):
        second.delivery.replace_text(answer.removeprefix(sent))
    elif was_question:  # The model's answer to our question is for the user, so it is appended.
        second.delivery.replace_text(f"\n\n{answer}")
    else:
        return first
    second.calls.not_remade = unconfirmed + len(first.calls.doubtful)
    return second


def better_answer(first: Attempt, second: Attempt) -> Attempt:
    """An answer that misses its format is still worth more than none."""
    return (
        first if second.is_empty and not (first.is_empty or second.delivery.has_begun) else second
    )


def error_for_reply(reply: Attempt) -> CorvidOllamaError | None:
    if reply.calls.made:
        return None
    if reply.parser_error:
        return reply.parser_error
    if reply.plan.requires_call:
        advice = "Raise max_tokens." if reply.is_cut_short else "Try a larger model."
        return ToolCallError(
            f"`tool_choice` demands a call, but {reply.model.name} made no valid one. {advice}"
        )
    return None


def prefers_error(reply: Attempt, error: CorvidOllamaError) -> bool:
    """If the host failed, its error lets a Router fall back, which beats a reply that is bad."""
    is_bad = error_for_reply(reply) or reply.is_empty or (reply.answer and reply.answer.problem)
    return bool(is_bad) and not isinstance(error, InvalidRequestError | ReplyError)


def _carry_over_calls(first: Attempt, second: Attempt) -> None:
    """Put the valid calls of the first reply in front, unless the model made them again.

    The second reply may reword such a call, and only one version may run. We keep the first version
    if Ollama parsed it or the caller has it, and otherwise the second.
    """
    assert second.plan.tools
    old, new, sent = first.calls, list(second.calls.made), first.delivery.sent_calls
    old_count = len(old.made) + old.failed + len(old.doubtful)
    unrepeated = [call for call in old.valid if not is_among(call, new)]
    reworded_tools = {call.name for call in new}
    if len(new) < old_count:
        # The model redid only some calls, as we asked. A new call is then a correction and no
        # rewording, if a call to its tool was faulty, or one failed whose tool we cannot tell.
        reworded_tools = set() if old.failed else reworded_tools - _names_in_question(first)
    kept = [c for c in unrepeated if c.is_native or c in sent or c.name not in reworded_tools]
    for call in kept:
        if call.name in reworded_tools:  # Drop the new call that is most like it.
            unseen = [c for c in new if c.name == call.name and not is_among(c, old.made)]
            rewording = max(unseen, key=partial(_shared_arguments, call), default=None)
            new = [other for other in new if other != rewording]
    calls = [*kept, *new] if second.plan.tools.allows_parallel else new
    second.delivery.sent_calls = list(sent)
    second.delivery.replace_held_calls([call for call in calls if not is_among(call, sent)])
    second.delivery.drop(AnyText)
    missing, replaced = old_count - len(calls), len(unrepeated) - len(kept)
    second.calls.not_remade = max(missing, replaced)
    second.calls.doubtful.clear()


def _names_in_question(reply: Attempt) -> set[str]:
    doubted = [call for doubt in reply.calls.doubtful for call in doubt.calls]
    return {call.name for call in [*reply.calls.made, *doubted] if call not in reply.calls.valid}


def _shared_arguments(one: Call, other: Call) -> int:
    return sum(one.arguments.get(key) == value for key, value in other.arguments.items())
