"""Telling from its first characters which shape a body has."""

import re
from functools import partial

from ...repair.repair import Draft
from ...syntax.cursor import BLANKS, SPACE, Cursor, Malformed, Reading, read_whole
from ...syntax.literals import QUOTES, PythonLiterals
from ..dialects import LINE_WORDS, Role, Shape
from ..tags import Tags, read_tag
from .drafts import Attempt
from .harmony import read_harmony_call
from .json_calls import read_json_call
from .named_calls import may_be_name, open_fence, read_named_call
from .python_calls import read_python_call
from .react import read_react_call
from .tag_calls import read_tag_call

BODY_OPENERS = Tags(Role.CALL, Role.HEADER, also=(*LINE_WORDS,))
_WRAPPERS = Tags(Role.WRAPPER, Role.EVERYDAY, Role.ELEMENT, Role.TOKEN, also=(*LINE_WORDS,))
_MAX_OPENERS = 5
_SURPLUS = re.compile(r"[ \t}]*")
_AFTER_NAME = re.compile(r"[\s,]*")
_OWN_READERS = {
    Role.CALL: read_tag_call,
    Role.HEADER: read_harmony_call,
    Role.REACT: read_react_call,
}


def read_openers(attempt: Attempt) -> Reading[bool]:
    """Pass the markers before a body. False if none of them speaks of a call."""
    cursor = attempt.cursor
    for _ in range(_MAX_OPENERS):
        opener = (yield from cursor.sees(BODY_OPENERS)) or (yield from cursor.sees(_WRAPPERS))
        role = read_tag(opener).role
        if role in (Role.WRAPPER, Role.EVERYDAY, *_OWN_READERS):
            attempt.marked, attempt.marker = True, opener
            attempt.expected |= role is not Role.EVERYDAY
            attempt.is_everyday = not attempt.expected
        if not opener or role in _OWN_READERS:
            break
        cursor.advance(len(opener))
        if opener.isalpha():  # a word counts only with a bracket hard against it
            break
        yield from cursor.skip(SPACE)
        if attempt.marked:
            yield from open_fence(attempt)
    return attempt.marked


def read_body(attempt: Attempt) -> Reading[None]:
    """Read one body into `attempt.drafts`, or raise Malformed."""
    cursor = attempt.cursor
    own_reader = _OWN_READERS.get(read_tag((yield from cursor.sees(BODY_OPENERS))).role)
    first = yield from cursor.peek()
    if own_reader:
        yield from own_reader(attempt)
    elif first in ("{", "["):
        yield from _read_item(attempt)
    elif first in QUOTES and not attempt.after_text:
        attempt.must_end_reply |= not attempt.in_fence
        yield from _read_item(attempt)
    elif attempt.is_everyday or not (attempt.marked or (yield from may_be_name(attempt))):
        raise Malformed("it is not a tool's name")
    else:
        attempt.must_end_reply |= attempt.after_text
        yield from read_named_call(attempt)
    if cursor.before(cursor.offset) == "}":
        yield from _refuse_early_end(attempt)


def _read_item(attempt: Attempt) -> Reading[None]:
    """What a list of calls may hold."""
    cursor = attempt.cursor
    first = yield from cursor.peek()
    if first == "{":
        yield from read_json_call(attempt, attempt.json())
        return
    attempt.call_like &= attempt.marked
    if first == "[":
        yield from attempt.items(partial(_read_item, attempt))
        if (yield from cursor.peek()) == "(" and (yield from cursor.peek(2)) != "()":
            raise Malformed("it is a link")
    elif first in QUOTES:
        yield from _read_quoted(attempt, first)
    else:
        yield from read_python_call(attempt)


def _read_quoted(attempt: Attempt, quote: str) -> Reading[None]:
    """A string that holds calls, or the name in a pair such as `["brew", {"cups": 2}]`."""
    cursor, start = attempt.cursor, attempt.cursor.offset
    cursor.advance()
    yield from cursor.accept("[")
    is_plausible = attempt.drafts or (yield from may_be_name(attempt))
    cursor.back_to(start)
    if not is_plausible:
        raise Malformed("it is a string")
    try:
        text = yield from PythonLiterals(cursor).value()
        end = cursor.offset
        if attempt.is_name(text) and (yield from cursor.skip(_AFTER_NAME)) == "{":
            attempt.may_be_data = True
            attempt.add(text, (yield from attempt.json().value()), Shape.KEYED, start)
            return
        cursor.back_to(end)
        drafts = yield from read_whole(text, partial(_drafts_in_string, attempt))
        attempt.drafts += [(draft, start, end) for draft in drafts]
    except Malformed:  # the quotes inside may not be escaped, or the last one lost
        if attempt.may_be_data or not cursor.reread_from(start + 1):
            raise
        yield from _read_item(attempt)
        yield from cursor.accept(quote)


def _drafts_in_string(outer: Attempt, cursor: Cursor) -> Reading[list[Draft]]:
    attempt = Attempt(cursor, outer.toolbox, outer.marker, open_lists=outer.open_lists)
    yield from _read_item(attempt)
    return [draft for draft, _, _ in attempt.drafts]


def _refuse_early_end(attempt: Attempt) -> Reading[None]:
    """More keys or a quote after the last brace show that the object closed too early."""
    cursor = attempt.cursor
    end = cursor.offset
    yield from cursor.skip(_SURPLUS)
    has_comma = yield from cursor.accept(",")
    is_quote = (yield from cursor.skip(BLANKS)) in QUOTES
    if is_quote and (attempt.marked or (has_comma and not attempt.after_text)):
        attempt.tool = attempt.toolbox.find(attempt.drafts.pop()[0].name)
        attempt.call_like = True
        raise Malformed("a brace closes too early, or a quote is not escaped")
    cursor.back_to(end)
