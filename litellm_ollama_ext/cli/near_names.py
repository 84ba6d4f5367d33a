"""Which model a user may have meant by a name that is not installed."""

import difflib
from collections.abc import Collection

from ..ollama.names import parse_model_name

_LEAST_SIMILARITY = 0.75


def did_you_mean(name: str, known: Collection[str]) -> str:
    """A question to end a message with, or nothing. Other tags of the same model come first."""
    close = difflib.get_close_matches(_untagged(name), map(_untagged, known), 1, _LEAST_SIMILARITY)
    meant = tags_of(close[0], known) if close else []
    return f" Did you mean {' or '.join(meant)}?" if meant else ""


def tags_of(name: str, known: Collection[str]) -> list[str]:
    return [other for other in known if _untagged(other) == _untagged(name)]


def _untagged(name: str) -> str:
    return parse_model_name(name).key.removesuffix(":cloud").rpartition(":")[0]
