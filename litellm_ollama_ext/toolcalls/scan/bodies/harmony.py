"""Harmony messages: a header names a channel and perhaps a recipient, and the text follows."""

import re
from typing import NamedTuple

from ...limits import MAX_NAME_LENGTH
from ...syntax.cursor import SPACE, Cursor, Malformed, Markers, Reading
from ..dialects import Shape
from ..tags import CLOSERS
from .drafts import Attempt

_MESSAGE = "<|message|>"
_TOKENS = Markers("<|start|>", "<|channel|>", "<|constrain|>", _MESSAGE)
_WORD = re.compile(r"[^\s<{]*")
_STUCK_WORDS = re.compile(r"(commentary|analysis)?(json)?$")
_HEADER_WORDS = ("commentary", "analysis", "final", "assistant", "json", "code")
_MAX_PARTS = 12


class Header(NamedTuple):
    tool: str
    is_reasoning: bool


def read_header(cursor: Cursor) -> Reading[Header]:
    """From the header's first character to the start of the message."""
    recipient, is_reasoning = "", False
    for _ in range(_MAX_PARTS):
        part = (yield from cursor.take(_TOKENS)) or (yield from cursor.read(_WORD, MAX_NAME_LENGTH))
        if part.startswith("to="):
            recipient = part.removeprefix("to=")
        elif part == _MESSAGE or (recipient and (yield from cursor.peek()) == "{"):
            tool = "" if recipient in ("self", "user") else recipient
            return Header(tool, is_reasoning or recipient == "self")
        elif part not in _TOKENS and not part.startswith(_HEADER_WORDS):
            break
        is_reasoning |= part == "analysis"
        yield from cursor.skip(SPACE)
    raise Malformed("the message header is not closed")


def read_harmony_call(attempt: Attempt) -> Reading[None]:
    cursor, toolbox = attempt.cursor, attempt.toolbox
    start = cursor.offset
    name = (yield from read_header(cursor)).tool.removeprefix("functions.")
    if not name:
        raise Malformed("the message has no recipient")
    if not toolbox.find(name):  # where tokens were removed, the next words stick to the name
        name = _STUCK_WORDS.sub("", name)
    attempt.tool = toolbox.find(name)
    if not (attempt.tool or "functions." in (header := cursor.since(start)) or "<|" in header):
        raise Malformed("it is an assignment")
    attempt.call_like = True
    yield from cursor.skip(SPACE)
    if (yield from attempt.sees_arguments()):
        attempt.add(name, (yield from attempt.arguments(attempt.json())), Shape.HARMONY, start)
    elif (yield from cursor.sees(CLOSERS)):
        attempt.add(name, {}, Shape.HARMONY, start)
    else:
        raise Malformed("the arguments are not a JSON object")
