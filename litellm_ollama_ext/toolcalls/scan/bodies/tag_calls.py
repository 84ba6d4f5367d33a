"""Calls with raw values in tags. They look like XML, but nothing is escaped.

A value may hold any tag, so a tag ends it only when the rest of a call's structure follows.
"""

import re
from typing import Any

from ...limits import MAX_NAME_LENGTH, MAX_VALUE_DEPTH
from ...repair.coercion import RawText
from ...repair.keys import renamed_keys
from ...syntax.cursor import BLANKS, SPACE, Malformed, Markers, Reading
from ...syntax.literals import CUT_OFF, put
from ..dialects import Role, Shape
from ..tags import CLOSERS, Tag, Tags, read_tag
from .drafts import Span

_ANY_TAG = Tags(*Role)
_CALL_OPENERS = (Role.CALL, Role.WRAPPER)
_UP_TO_TAG = re.compile(r"[^<>{\n]*")
_AFTER_WORD = re.compile(r"\S ")
_CDATA, _CDATA_END = Markers("<![CDATA["), Markers("]]>", "<function name=")
_WRAPPER, _ITEM = "tool call", "item"
_MAX_SURPLUS = 4


def read_tag_call(span: Span) -> Reading[None]:
    """From a tag that holds the tool's name, such as `<function=brew>`."""
    cursor, start = span.cursor, span.cursor.offset
    span.marker = yield from cursor.take(_ANY_TAG)
    tag = read_tag(span.marker)
    span.marked, span.tool = True, span.toolbox.find(tag.name)
    if tag.is_empty:
        span.add(tag.name, {}, Shape.TAGS, start)
    elif (yield from cursor.skip(SPACE)) and (yield from span.at_arguments()):
        shape = Shape.NAMED if span.marker.startswith("<function=") else Shape.TAGS
        span.add(tag.name, (yield from span.read_arguments()), shape, start)
    else:
        span.add(tag.name, (yield from TagValues(span, tag.word).read()), Shape.TAGS, start)


class TagValues:
    """From the first key to the end of the call, whose closing tag has the word in `call`."""

    def __init__(self, span: Span, call: str = _WRAPPER) -> None:
        self._span = span
        self._cursor = span.cursor
        self._call = call
        self._values: dict[str, Any] = {}
        self._key_word = self._value_word = ""

    def read(self) -> Reading[dict[str, Any]]:
        span, cursor = self._span, self._cursor
        while self._is_key(tag := (yield from self._skip_surplus_closers())):
            span.call_like = True
            yield from cursor.take(_ANY_TAG)
            if tag.role is Role.KEY:
                put(self._values, *(yield from self._read_keyed_value(tag)))
            else:
                put(self._values, tag.element, (yield from self._read_element(tag, 1)))
        if self._ends_call(tag):
            return self._values
        if (self._values or not cursor.exhausted) and (yield from span.accept_missing_closer()):
            return self._values
        raise Malformed("a parameter or the closing tag is missing")

    def _skip_to_tag(self) -> Reading[Tag]:
        yield from self._cursor.skip(SPACE)
        return read_tag((yield from self._cursor.at(_ANY_TAG)))

    def _skip_surplus_closers(self) -> Reading[Tag]:
        while (tag := (yield from self._skip_to_tag())).role in (Role.VALUE_END, Role.ELEMENT_END):
            yield from self._cursor.take(_ANY_TAG)
        return tag

    def _is_key(self, tag: Tag) -> bool:
        """Either `<parameter=cups>`, or an element that is named after the key: `<cups>`."""
        is_element = not (tag.closes or tag.name) and (tag.prefix or tag.element in self._span.keys)
        return tag.role is Role.KEY or bool(is_element)

    def _ends_call(self, tag: Tag) -> bool:
        return tag.role is Role.CLOSER and tag.word in (self._call, _WRAPPER)

    def _read_element(self, opener: Tag, depth: int) -> Reading[Any]:
        """Where a prefix tells structure from text, elements nest to make objects and lists."""
        cursor, start = self._cursor, self._cursor.offset
        children: dict[str, list[Any]] = {}
        while depth < MAX_VALUE_DEPTH and not (tag := (yield from self._skip_to_tag())).closes:
            if not (tag.prefix or (tag.element == _ITEM and not opener.prefix)):
                break
            yield from cursor.take(_ANY_TAG)
            child = yield from self._read_element(tag, depth + 1)
            children.setdefault(tag.element, []).append(child)
        unclosed = 1
        while unclosed:
            end, tag = yield from self._take_next_tag()
            if (tag.element, bool(tag.prefix)) == (opener.element, bool(opener.prefix)):
                unclosed += -1 if tag.closes else 1
        if not children:
            return RawText(cursor.between(start, end))
        if children.keys() == {_ITEM}:
            return children[_ITEM]
        return {key: values if len(values) > 1 else values[0] for key, values in children.items()}

    def _take_next_tag(self) -> Reading[tuple[int, Tag]]:
        """Read past the next tag. Returns its offset and the tag."""
        if not (marker := (yield from self._cursor.skip_to(_ANY_TAG))):
            raise Malformed(CUT_OFF)
        self._cursor.advance(len(marker))
        return self._cursor.offset - len(marker), read_tag(marker)

    def _read_keyed_value(self, opener: Tag) -> Reading[tuple[str, str]]:
        cursor = self._cursor
        self._key_word, self._value_word = opener.word, opener.word.replace("key", "value")
        key = opener.name or (yield from cursor.read(_UP_TO_TAG, MAX_NAME_LENGTH)).strip()
        if not opener.name:
            if read_tag((yield from cursor.take(_ANY_TAG))).word != opener.word:
                raise Malformed("the tag with a parameter's name is not closed")
            while (tag := (yield from self._skip_to_tag())).closes and tag.word == opener.word:
                yield from cursor.take(_ANY_TAG)
            if tag.role is Role.KEY or self._ends_call(tag):
                raise Malformed("a parameter has no value")
            if tag.word == self._value_word and not tag.closes:
                yield from cursor.take(_ANY_TAG)
        if opener.word == "param" and (yield from cursor.take(_CDATA)):
            start = cursor.offset
            yield from cursor.skip_to(_CDATA_END)
            written = cursor.since(start) + (yield from self._read_raw_value(key))
            text, _, rest = written.rpartition("]]>")
            if rest.strip():
                raise Malformed("a value goes on after its CDATA section")
        else:
            text = yield from self._read_raw_value(key)
        return key, text if opener.holds_string else RawText(text)

    def _read_raw_value(self, key: str) -> Reading[str]:
        cursor, start = self._cursor, self._cursor.offset
        is_framed = self._call == "function" and self._key_word == "parameter"
        own_lines = is_framed and (yield from cursor.peek()) in ("\n", "\r")
        opened: set[str] = set()
        while True:
            end, tag = yield from self._take_next_tag()
            before, is_unopened = cursor.before(end, 2), tag.word not in opened
            stands_apart = not _AFTER_WORD.fullmatch(before)
            is_own = tag.role is Role.VALUE_END and tag.word == self._value_word
            is_misnamed = tag.element == key or (tag.role is Role.VALUE_END and stands_apart)
            if is_own or (tag.closes and is_misnamed and is_unopened):
                if (yield from self._accept_value_end(may_skip=is_unopened and stands_apart)):
                    break
            elif tag.role in _CALL_OPENERS:
                yield from self._skip_quoted_call(tag)
            elif (before.endswith("\n") if own_lines else stands_apart) and (
                yield from self._probe_for_lost_closer(tag, key)
            ):
                cursor.rewind(end)
                if not is_framed:
                    return cursor.between(start, end).removesuffix("\n")
                break
            elif not tag.closes:
                opened.add(tag.word)
        text = cursor.between(start, end)
        newline = "\r\n" if text.startswith("\r\n") and text.endswith("\r\n") else "\n"
        return text.removeprefix(newline).removesuffix(newline) if is_framed else text

    def _is_own_key(self, tag: Tag) -> bool:
        return tag.role is Role.KEY and tag.word == self._key_word

    def _accept_value_end(self, *, may_skip: bool) -> Reading[bool]:
        """After a closer, go on to the next key or the call's end. False if the value continues.

        With `may_skip`, surplus closers may come first.
        """
        cursor, after_closer = self._cursor, self._cursor.offset
        for _ in range(_MAX_SURPLUS):
            tag = yield from self._skip_to_tag()
            start = cursor.offset
            if cursor.exhausted or self._is_own_key(tag):
                return True
            if (yield from cursor.take(CLOSERS)):
                ends_line = may_skip and (yield from cursor.skip(BLANKS)) in ("", "\n", "<", "]")
                is_over = ends_line or (yield from self._skip_to_structure()).role != Role.VALUE_END
                cursor.rewind(start if is_over else after_closer)
                return is_over
            if not (may_skip and tag.closes):
                break
            yield from cursor.take(_ANY_TAG)
        cursor.rewind(after_closer)
        return False

    def _skip_to_structure(self) -> Reading[Tag]:
        """Read on to a key, a value's closer or the next call."""
        while marker := (yield from self._cursor.skip_to(_ANY_TAG)):
            tag = read_tag(marker)
            if tag.role in _CALL_OPENERS or tag.word in (self._key_word, self._value_word):
                return tag
            self._cursor.advance(len(marker))
        return read_tag("")

    def _skip_quoted_call(self, opener: Tag) -> Reading[None]:
        """A whole call inside a value is data, with all its tags."""
        cursor = self._cursor
        is_named = opener.name or (yield from cursor.read(_UP_TO_TAG, MAX_NAME_LENGTH))
        tag = yield from self._skip_to_tag()
        if is_named and tag.role is Role.KEY:
            while not (tag.closes and tag.word == opener.word):
                _, tag = yield from self._take_next_tag()
        elif tag.closes and tag.word == opener.word:
            yield from cursor.take(_ANY_TAG)

    def _probe_for_lost_closer(self, tag: Tag, key: str) -> Reading[bool]:
        """Read on to tell whether a key tag or the call's closer inside a value ends that value."""
        cursor, keys = self._cursor, self._span.keys
        if self._is_own_key(tag):
            following = tag.name or (yield from cursor.read(_UP_TO_TAG, MAX_NAME_LENGTH))
            is_key = not keys or following in keys or bool(renamed_keys([following], keys))
            return is_key and following != key and following not in self._values
        if not self._ends_call(tag) or (yield from cursor.skip(BLANKS)) not in ("", "\n", "<"):
            return False
        start = cursor.offset
        later = yield from self._skip_to_structure()
        call_is_over = later.role in _CALL_OPENERS or (cursor.exhausted and not cursor.cut_short)
        return cursor.try_rewind(start) and call_is_over
