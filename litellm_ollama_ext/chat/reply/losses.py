"""Tokens that Ollama counted, but that no line shows.

Its parsers drop a call that they cannot finish. They also drop white space, markup and a stop
string, so a count is a reason for doubt and never proof.
"""

import re

from .attempt import Attempt

_TRIMMED_TOKENS = 5  # White space at the ends of a healthy reply.
_ONE_WORD = re.compile(r"(\s*?) ?[A-Za-z]+")


def hidden_tokens(attempt: Attempt) -> int:
    """At least so many are hidden, besides the one that ends the turn. 0 if no parser ran."""
    if attempt.done_reason != "stop" or attempt.has_parsed_calls or not attempt.is_parsed:
        return 0
    shown = sum(_most_tokens_in(piece, attempt) for piece in attempt.pieces)
    return max(attempt.counts.completion_tokens - 1 - shown, 0)


def may_hide_call(attempt: Attempt) -> bool:
    """Whether more is hidden than the markup and the stop string of a healthy reply explain."""
    model, body = attempt.model, attempt.plan.body
    if not (hidden := hidden_tokens(attempt)):
        return False
    if model.profile.discards_reasoning and body.get("think") is False and not attempt.is_empty:
        return False
    has_markup = model.can("thinking") or attempt.has_reasoned
    margin = model.profile.markup_tokens if has_markup else _TRIMMED_TOKENS
    stop_strings = body["options"].get("stop") or model.facts.stop
    # A stop string is counted but not shown. A tag is one token, and the rest a byte at least.
    sizes = (1 if text.startswith("<") else _size(text) for text in stop_strings)
    return hidden > margin + max(sizes, default=0)


def _most_tokens_in(piece: str, attempt: Attempt) -> int:
    """Ollama sends a word as soon as its token comes. Any other line has a token a byte at most."""
    word = None if attempt.model.is_cloud else _ONE_WORD.fullmatch(piece)
    return len(word[1]) + 1 if word else _size(piece)


def _size(text: str) -> int:
    return len(text.encode(errors="replace"))
