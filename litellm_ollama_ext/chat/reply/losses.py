"""Noticing that Ollama's parser kept a part of the reply to itself.

It drops a call that it cannot finish, and all that follows its opener. Nothing shows that but the
count of generated tokens, which is then higher than the lines can explain.
"""

from collections.abc import Sequence

from .attempt import Attempt

# Tokens that no line shows in a healthy reply: think tags and trimmed space.
_MARKUP_TOKENS, _SPACE_TOKENS = 12, 2
_HARMONY_TOKENS = 24  # Up to three messages, each with a header.
_LONGEST_TOKEN = 24
_CHARACTERS_PER_TOKEN = 3  # On the low side, so that a count errs high.


def lost_tokens(attempt: Attempt) -> bool:
    """Whether the model generated clearly more than Ollama's parser let through."""
    # The first test is quick, and nearly always settles it.
    return _exceeds(attempt, len(attempt.pieces)) and _exceeds(
        attempt, _most_tokens_in(attempt.pieces)
    )


def may_have_lost_a_call(attempt: Attempt) -> bool:
    """Where only a trace came, asking again spoils nothing, so weaker evidence will do."""
    if attempt.has_tried_to_call:
        return False
    return lost_tokens(attempt) if attempt.answer_length else _exceeds(attempt, len(attempt.pieces))


def was_swallowed(attempt: Attempt) -> bool:
    """Nothing is left of the answer. Without tools, a reply may be all reasoning."""
    has_something = attempt.answer_length or attempt.has_tried_to_call
    is_empty = not has_something and (attempt.plan.tools or not attempt.has_reasoned)
    return bool(is_empty) and lost_tokens(attempt)


def _exceeds(attempt: Attempt, shown: int) -> bool:
    if attempt.has_native_calls or attempt.done_reason != "stop" or not attempt.is_parsed:
        return False
    if attempt.answer_length or attempt.has_reasoned:
        margin = _HARMONY_TOKENS if attempt.model.facts.is_harmony else _MARKUP_TOKENS
    else:
        margin = 0 if attempt.plan.tools else _SPACE_TOKENS
    stop_strings = attempt.plan.body["options"].get("stop", ())  # Ollama leaves out the one it met.
    margin += max(map(len, stop_strings), default=0) // 2 + bool(stop_strings)
    return attempt.counts.completion_tokens > shown + 1 + margin  # One token ends the turn.


def _most_tokens_in(pieces: Sequence[str]) -> int:
    """An upper bound. Ollama sends a line for each token; its cloud and gateways join several."""
    tokens = sum(map(_most_tokens_in_line, pieces))
    if sum(map(_is_several_words, pieces)) <= len(pieces) // 20:
        return tokens + tokens // 50
    tokens = max(tokens, sum(map(len, pieces)) // _CHARACTERS_PER_TOKEN)
    return tokens + tokens // 10


def _most_tokens_in_line(piece: str) -> int:
    """A parser waits with white space, a possible tag or half a character for the next token."""
    words = piece.lstrip()
    space = piece[: len(piece) - len(words)]
    tokens = 1 + words.count("<") + words.count("[") + 2 * words.count("\n")
    tokens += len(words.encode(errors="replace")) - len(words)
    if not (space == " " and len(words) > 1 and words[0].isalpha()):  # A word has its space.
        tokens += len(space)
    return max(tokens, len(piece) // _CHARACTERS_PER_TOKEN if _is_several_words(piece) else 0)


def _is_several_words(piece: str) -> bool:
    return len(piece.strip()) > _LONGEST_TOKEN or len(piece.split(maxsplit=1)) > 1
