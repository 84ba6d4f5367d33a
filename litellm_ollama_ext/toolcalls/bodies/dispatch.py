"""Telling from its first characters which shape a body has."""

import re

from ..cursor import BLANKS, SPACE, Malformed, Markers, Reading
from ..dialects import CALL_TAGS, EVERYDAY, HARMONY, LINE_OPENERS, REACT_ACTION, WRAPPERS
from ..literals import QUOTES
from .attempt import Attempt
from .harmony import read_harmony_call
from .json_calls import read_json_array, read_json_call
from .named_calls import may_be_name, open_fence, read_named_call
from .python_calls import read_python_list
from .react import read_react_call
from .tag_calls import read_tag_call

_MAX_OPENERS = 4
_OWN_OPENERS = Markers(CALL_TAGS.all, HARMONY.openers, LINE_OPENERS.all)
_SURPLUS = re.compile(r"[ \t}]*")


def read_openers(attempt: Attempt) -> Reading[None]:
    """Pass the markers before a body."""
    cursor = attempt.cursor
    for _ in range(_MAX_OPENERS):
        opener = yield from cursor.take(WRAPPERS)
        if not opener or opener.isalpha():  # a word counts only with a bracket hard against it
            return
        yield from cursor.skip(SPACE)
        if attempt.expected:
            yield from open_fence(attempt)


def read_body(attempt: Attempt) -> Reading[None]:
    """Read one body into `attempt.drafts`, or raise Malformed."""
    cursor = attempt.cursor
    start = cursor.offset
    own_opener = yield from cursor.sees(_OWN_OPENERS)
    first = yield from cursor.peek()
    if own_opener in CALL_TAGS.all:
        cursor.advance(len(own_opener))
        yield from read_tag_call(attempt, own_opener, start)
    elif own_opener == REACT_ACTION:
        yield from read_react_call(attempt)
    elif own_opener:
        yield from read_harmony_call(attempt)
    elif first == "{":
        yield from read_json_call(attempt)
    elif first == "[" and (yield from _holds_objects(attempt)):
        yield from read_json_array(attempt)
    else:
        yield from _read_code_like(attempt, first)
    if cursor.before(cursor.offset) == "}":
        yield from _refuse_early_end(attempt)


def _read_code_like(attempt: Attempt, first: str) -> Reading[None]:
    plain_fence = attempt.in_fence and not attempt.marked and not attempt.must_end_reply
    if attempt.opener in EVERYDAY or plain_fence:
        raise Malformed("it is not JSON")
    if first == "[":
        yield from read_python_list(attempt)
    elif attempt.marked or attempt.in_fence:
        yield from read_named_call(attempt)
    elif (yield from may_be_name(attempt)):
        attempt.must_end_reply = True
        yield from read_named_call(attempt)
    else:
        raise Malformed("it is not a tool's name")


def _holds_objects(attempt: Attempt) -> Reading[bool]:
    cursor = attempt.cursor
    start = cursor.offset
    cursor.advance()
    first = yield from cursor.skip(SPACE)
    cursor.back_to(start)
    return first == "{"


def _refuse_early_end(attempt: Attempt) -> Reading[None]:
    """More keys or a quote after the last brace show that the object closed too early."""
    cursor = attempt.cursor
    end = cursor.offset
    yield from cursor.skip(_SURPLUS)
    yield from cursor.accept(",")
    if (yield from cursor.skip(BLANKS)) in QUOTES and attempt.marked:
        attempt.tool = attempt.toolbox.find(attempt.drafts.pop()[0].name)
        attempt.call_like = True
        raise Malformed("a brace closes too early, or a quote is not escaped")
    cursor.back_to(end)
