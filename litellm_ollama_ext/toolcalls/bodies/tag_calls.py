"""Calls with raw values in tags. They look like XML, but nothing is escaped.

A value may hold any tag, so a tag ends it only when the rest of a call's structure follows.
"""

import re
from dataclasses import dataclass
from functools import cache

from ..cursor import BLANKS, SPACE, Malformed, Markers, Reading
from ..dialects import CLOSERS, DIALECTS, TAG_DIALECTS, Dialect, Shape, Tags
from ..fitting import RawText
from ..keys import renamed_keys
from ..limits import MAX_NAME_LENGTH
from ..literals import CUT_OFF, put
from .attempt import Attempt

_CALL_HEAD = re.compile(r"[^<>{\n]*")
_KEY_HEAD = re.compile(r"[^<>\n]*")
_QUOTED = re.compile(r"""\s*(["'])(.*?)\1(.*)""")
_AFTER_WORD = re.compile(r"\S ")
_IS_STRING = re.compile(r"""string=["']true""")
# Where a call has no tag of its own, its wrapper opens it.
_CALL_OPENERS = {
    opener: row.tags for row in DIALECTS if row.tags for opener in row.tags.call or row.openers
}


@dataclass(frozen=True)
class _TagMarkers:
    key: Markers
    key_end: Markers
    call_end: Markers
    in_value: Markers
    after_value: Markers
    after_call: Markers


@cache
def _markers(tags: Tags) -> _TagMarkers:
    return _TagMarkers(
        key=Markers(tags.key),
        key_end=Markers([tags.key_end]),
        call_end=Markers(tags.call_end),
        in_value=Markers(tags.value_end, tags.key, tags.call_end, _CALL_OPENERS),
        after_value=Markers(tags.key, CLOSERS.all),
        after_call=Markers(tags.value_end, tags.key, _CALL_OPENERS),
    )


def read_tag_call(attempt: Attempt, tag: str, start: int) -> Reading[None]:
    """From just after a call tag's opening, such as `<function=`."""
    cursor, dialect = attempt.cursor, TAG_DIALECTS[tag]
    name, attributes = _unquoted((yield from cursor.read(_CALL_HEAD, MAX_NAME_LENGTH)))
    if not name or not ((yield from cursor.accept(">")) or (yield from cursor.peek()) == "{"):
        raise Malformed("the tag with the tool's name is not closed")
    attempt.marked, attempt.tool = True, attempt.toolbox.find(name)
    if attributes.endswith("/"):
        attempt.add(name, {}, dialect.name, start)
        return
    yield from cursor.skip(SPACE)
    if (yield from attempt.sees_arguments()):
        arguments = yield from attempt.arguments(attempt.json())
        attempt.add(name, arguments, Shape.NAMED if tag == "<function=" else dialect.name, start)
    else:
        yield from read_tag_values(attempt, dialect, name, start)


def read_tag_values(attempt: Attempt, dialect: Dialect, name: str, start: int) -> Reading[None]:
    """From the first key to the end of the call."""
    assert dialect.tags
    values = yield from _TagValues(attempt, dialect.tags).read()
    attempt.add(name, values, dialect.name, start)


def _unquoted(head: str) -> tuple[str, str]:
    """A name, and the attributes after it."""
    match = _QUOTED.match(head)
    return (match[2], match[3]) if match else (head.strip(), "")


def _may_end_value(before: str, *, own_lines: bool) -> bool:
    """Whether a tag that follows `before` stands where structure would, and not like a word."""
    return before.endswith("\n") if own_lines else not _AFTER_WORD.fullmatch(before)


class _TagValues:
    def __init__(self, attempt: Attempt, tags: Tags) -> None:
        self._attempt = attempt
        self._cursor = attempt.cursor
        self._tags = tags
        self._markers = _markers(tags)
        self._values: dict[str, str] = {}

    def read(self) -> Reading[dict[str, str]]:
        attempt, cursor = self._attempt, self._cursor
        while (yield from cursor.take(self._markers.key)):
            attempt.call_like = True
            key, attributes = yield from self._key()
            value = yield from self._value(key)
            put(self._values, key, value if _IS_STRING.search(attributes) else RawText(value))
            yield from cursor.skip(SPACE)
        if (yield from cursor.sees(self._markers.call_end)):
            return self._values
        if (self._values or not cursor.exhausted) and (yield from attempt.mends_end()):
            return self._values
        raise Malformed("a parameter or the closing tag is missing")

    def _key(self) -> Reading[tuple[str, str]]:
        head = yield from self._cursor.read(_KEY_HEAD, MAX_NAME_LENGTH)
        if not (yield from self._cursor.take(self._markers.key_end)):
            raise Malformed("the tag with a parameter's name is not closed")
        return _unquoted(head)

    def _value(self, key: str) -> Reading[str]:
        cursor, tags = self._cursor, self._tags
        if tags.value:
            yield from cursor.skip(SPACE)
            if (yield from cursor.peek(len(tags.value))) == tags.value:
                cursor.advance(len(tags.value))
        start = cursor.offset
        own_lines = tags.framed and (yield from cursor.peek()) in ("\n", "\r")
        while tag := (yield from cursor.until(self._markers.in_value)):
            end = cursor.offset
            cursor.advance(len(tag))
            if tag in tags.value_end:
                if (yield from self._structure_follows()):
                    return self._unframed(cursor.between(start, end))
            elif tag in _CALL_OPENERS:
                yield from self._skip_quoted_call(_CALL_OPENERS[tag])
            elif _may_end_value(cursor.before(end, 2), own_lines=own_lines) and (
                yield from self._shows_lost_closer(tag, key)
            ):
                cursor.back_to(end)
                text = cursor.between(start, end)
                return self._unframed(text) if tags.framed else text.removesuffix("\n")
        raise Malformed(CUT_OFF)

    def _unframed(self, text: str) -> str:
        if not self._tags.framed:
            return text
        newline = "\r\n" if text.startswith("\r\n") and text.endswith("\r\n") else "\n"
        return text.removeprefix(newline).removesuffix(newline)

    def _structure_follows(self) -> Reading[bool]:
        cursor = self._cursor
        if not (yield from cursor.skip(SPACE)):
            return True
        start = cursor.offset
        tag = yield from cursor.take(self._markers.after_value)
        is_structure = tag in self._tags.key or (bool(tag) and (yield from self._call_may_end()))
        cursor.back_to(start)
        return is_structure

    def _call_may_end(self) -> Reading[bool]:
        """After a closer. A sentence that goes on to a value's closing tag was inside the value."""
        cursor = self._cursor
        ahead = yield from cursor.skip(BLANKS)
        if ahead in ("", "\n", "<") and not (yield from self._next_is_value_end()):
            return True
        return (yield from cursor.until(self._markers.after_call)) not in self._tags.value_end

    def _next_is_value_end(self) -> Reading[bool]:
        yield from self._cursor.skip(SPACE)
        return (yield from self._cursor.sees(self._markers.after_call)) in self._tags.value_end

    def _skip_quoted_call(self, tags: Tags) -> Reading[None]:
        """A whole call inside a value is data, with all its tags."""
        cursor, markers = self._cursor, _markers(tags)
        start = cursor.offset
        yield from cursor.skip(_CALL_HEAD, MAX_NAME_LENGTH)
        if tags.call and not (yield from cursor.accept(">")):
            return
        is_named = cursor.offset > start
        yield from cursor.skip(SPACE)
        if is_named and (yield from cursor.sees(markers.key)):
            yield from cursor.until(markers.call_end)
        yield from cursor.take(markers.call_end)

    def _shows_lost_closer(self, tag: str, key: str) -> Reading[bool]:
        """Whether a key tag or the call's closer, met inside a value, really ends that value."""
        cursor = self._cursor
        if tag in self._tags.key:
            following, _ = _unquoted((yield from cursor.read(_KEY_HEAD, MAX_NAME_LENGTH)))
            return following != key and following not in self._values and self._is_key(following)
        ahead = yield from cursor.skip(BLANKS)
        if ahead not in ("", "\n", "<"):
            return False
        start = cursor.offset
        later = yield from cursor.until(self._markers.after_call)
        call_is_over = later in _CALL_OPENERS or not (later or cursor.cut_short)
        return call_is_over and cursor.reread_from(start)

    def _is_key(self, written: str) -> bool:
        tool = self._attempt.tool
        if tool is None or not tool.keys or written in tool.keys:
            return True
        return bool(renamed_keys([written], tool.keys))
