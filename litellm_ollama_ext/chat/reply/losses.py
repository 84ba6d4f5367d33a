"""Noticing that Ollama's parser kept a part of the reply to itself.

It drops a call that it cannot finish, and all that follows its opener. Nothing shows that but the
count of generated tokens, which is then higher than the lines can explain.
"""

import re

from .attempt import Attempt

# White space that a parser trims off a healthy reply: one with text, and an empty one.
_TRIMMED_TOKENS, _BLANK_TOKENS = 5, 2
_LONGEST_TOKEN, _USUAL_TOKEN = 24, 6
# On average, tokens are no smaller: three letters of a word, four spaces, or any other byte.
_SMALL_TOKEN = re.compile(rb" ?(?<![0-9A-Z])[A-Za-z][a-z]{0,2}| {1,4}|.", re.DOTALL)


def lost_tokens(attempt: Attempt) -> bool:
    """Whether the model generated clearly more than Ollama's parser let through."""
    # The first test is quick, and nearly always settles it.
    accountable = _accountable_tokens(attempt)
    return accountable > len(attempt.pieces) and accountable > _most_tokens_shown(attempt)


def may_have_lost_a_call(attempt: Attempt) -> bool:
    """Where no answer came, asking again spoils nothing, so weaker evidence will do."""
    if attempt.has_tried_to_call:
        return False
    if attempt.answer_length or (attempt.answer and not attempt.answer.problem):
        return lost_tokens(attempt)
    return _accountable_tokens(attempt) > len(attempt.pieces)


def was_swallowed(attempt: Attempt) -> bool:
    """Nothing is left of the answer. A reply may be all reasoning, and a completion blank."""
    has_something = attempt.answer_length or attempt.has_tried_to_call
    is_empty = not has_something and (attempt.plan.tools or not attempt.has_reasoned)
    return bool(is_empty) and not attempt.plan.is_completion and lost_tokens(attempt)


def _accountable_tokens(attempt: Attempt) -> int:
    """How many tokens the lines of a healthy reply would show at least. 0 if nobody can tell."""
    model, body = attempt.model, attempt.plan.body
    if attempt.has_native_calls or attempt.done_reason != "stop" or not attempt.is_parsed:
        return 0
    if attempt.answer_length and model.profile.discards_trace and body.get("think") is False:
        return 0
    if not (attempt.answer_length or attempt.has_reasoned):
        margin = 0 if attempt.plan.tools else _BLANK_TOKENS
    elif model.facts.has_parser and not (model.can("thinking") or attempt.has_reasoned):
        margin = _TRIMMED_TOKENS
    else:
        margin = model.profile.markup_tokens
    stop_strings = body["options"].get("stop", ())  # Ollama leaves out the one it met.
    margin += max(map(len, stop_strings), default=0) // 2 + bool(stop_strings)
    return attempt.counts.completion_tokens - margin - 1  # One token ends the turn.


def _most_tokens_shown(attempt: Attempt) -> int:
    """An upper bound. Ollama sends a line for each token; its cloud and gateways join several."""
    pieces, longest_single = attempt.pieces, 0 if attempt.model.is_cloud else _USUAL_TOKEN
    is_joined = [len(piece) > longest_single and _is_several_tokens(piece) for piece in pieces]
    all_may_be = sum(is_joined) > len(pieces) // 20
    tokens = sum(
        _small_tokens_in(piece) if joined or all_may_be else _most_tokens_in_line(piece)
        for piece, joined in zip(pieces, is_joined, strict=True)
    )
    return tokens + tokens // 50


def _most_tokens_in_line(piece: str) -> int:
    """A parser waits with white space, a possible tag or half a character for the next token."""
    word = piece.lstrip()
    space = piece.removesuffix(word)
    if len(word) > 1 and word[0].isalpha():
        space = space.removesuffix(" ")  # A word's token includes the space before it.
    blanks = space.count(" ")
    tokens = len(space) - blanks + min(blanks, 2 + blanks // 8)  # Indentation packs tightly.
    tokens += 1 + word.count("<") + word.count("[") + 2 * word.count("\n")
    return tokens + len(word.encode(errors="replace")) - len(word)


def _is_several_tokens(piece: str) -> bool:
    return len(piece.strip()) > _LONGEST_TOKEN or len(piece.split(maxsplit=1)) > 1


def _small_tokens_in(piece: str) -> int:
    return _SMALL_TOKEN.subn(b"", piece.encode(errors="replace"))[1]
