"""Values written as JSON or as Python literals, allowing mistakes that have only one reading."""

import math
import re
from typing import Any

from ..limits import MAX_NAME_LENGTH, MAX_VALUE_DEPTH
from .cursor import SPACE, Cursor, Malformed, Markers, Reading, read_whole, run_to_end
from .escapes import unescaped

QUOTES = ('"', "'")
_WORD = re.compile(r"[\w.+-]*")
CUT_OFF = "it stops before it is complete"
TOO_DEEP = f"it is nested more than {MAX_VALUE_DEPTH} levels deep"

_CONSTANTS = {"true": True, "false": False, "null": None}
_CONSTANTS |= {"True": True, "False": False, "None": None}
_INTEGER = re.compile(r"-?(0|[1-9][0-9]*)")
_DECIMAL = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LONGEST_WORD = 4000  # Python itself refuses integers a little longer than this
_IN_STRING = {quote: re.compile(rf"[^{quote}\\]*") for quote in QUOTES}
_IN_KEY = {quote: re.compile(rf"[^{quote}\\\n]*") for quote in QUOTES}
_BARE_KEY = re.compile(r"[^:,{}()<>\"'`\n]*")
_PYTHON_STRING = Markers(*(r + quote * n for r in ("", "r") for quote in QUOTES for n in (1, 3)))
_PYTHON_NUMBER = re.compile(r"[+-]?[0-9]+(_[0-9]+)*(\.[0-9]+)?")
GEMMA_QUOTES = {quote: Markers(quote) for quote in ('<|"|>', "<escape>")}
"""Each delimiter, and what closes a string that it opened."""
GEMMA_QUOTE = Markers(*GEMMA_QUOTES)


def _word_value(word: str) -> Any:
    """A number or a constant. NaN and the infinities are neither: JSON cannot carry them."""
    if word in _CONSTANTS:
        return _CONSTANTS[word]
    if _INTEGER.fullmatch(word):
        return int(word)
    if _DECIMAL.fullmatch(word) and math.isfinite(number := float(word)):
        return number
    raise Malformed("a value is neither a number, a quoted string, true, false nor null")


def put(members: dict[str, Any], key: str, value: object) -> None:
    if members.setdefault(key, value) != value:
        raise Malformed(f"the key {key!r} has two values")


class JsonLiterals:
    """JSON, allowing trailing commas, single quotes, Python's constants and raw newlines."""

    is_python = False

    def __init__(self, cursor: Cursor, *, bare_keys: bool = False) -> None:
        self.cursor = cursor
        self.bare_keys = bare_keys
        self.depth = 0

    def value(self) -> Reading[Any]:
        first = yield from self.cursor.skip(SPACE)
        if first == "{":
            return (yield from self.members())
        if first == "[":
            return (yield from self.items("]"))
        return (yield from self.scalar(first))

    def scalar(self, first: str) -> Reading[Any]:
        if first in QUOTES:
            self.cursor.advance()
            return (yield from self._quoted(first, _IN_STRING[first]))
        word = yield from self.cursor.read(_WORD, _LONGEST_WORD)
        if self.cursor.exhausted and self.depth:  # 12 may have been going to be 125
            raise Malformed(CUT_OFF)
        if self.is_python and _PYTHON_NUMBER.fullmatch(word):
            word = word.removeprefix("+").replace("_", "")
        return _word_value(word)

    def enter(self) -> None:
        """Skip an opening bracket."""
        self.cursor.advance()
        self.depth += 1
        if self.depth > MAX_VALUE_DEPTH:
            raise Malformed(TOO_DEEP)

    def next_entry(self, closer: str, *, first: bool) -> Reading[bool]:
        """Skip the comma before the next entry, or skip the closing bracket and return False."""
        ahead = yield from self.cursor.skip(SPACE)
        if ahead != closer and not first:
            if ahead != ",":
                raise Malformed(f"a comma or {closer} is missing, or a quote is not escaped")
            self.cursor.advance()
            ahead = yield from self.cursor.skip(SPACE)
        if ahead == closer:
            self.cursor.advance()
            self.depth -= 1
        return ahead != closer

    def members(self) -> Reading[dict[str, Any]]:
        self.enter()
        members: dict[str, Any] = {}
        while (yield from self.next_entry("}", first=not members)):
            key = yield from self.key()
            put(members, key, (yield from self.value()))
        return members

    def items(self, closer: str) -> Reading[list[Any]]:
        self.enter()
        items: list[Any] = []
        while (yield from self.next_entry(closer, first=not items)):
            items.append((yield from self.value()))
        return items

    def key(self) -> Reading[str]:
        """A key and its colon."""
        cursor, key = self.cursor, ""
        if (first := (yield from cursor.peek())) in QUOTES:
            cursor.advance()
            key = yield from self._quoted(first, _IN_KEY[first])
        elif self.bare_keys:
            key = (yield from cursor.read(_BARE_KEY, MAX_NAME_LENGTH)).strip()
        if not (key or first in QUOTES):
            raise Malformed("a key in double quotes is missing")
        yield from cursor.skip(SPACE)
        if not (yield from cursor.accept(":")):
            raise Malformed("a colon is missing after a key")
        return key

    def gemma_string(self, quote: str) -> Reading[str]:
        """From just after a delimiter to the next equal one. Nothing is escaped."""
        start = self.cursor.offset
        if not (yield from self.cursor.skip_to(GEMMA_QUOTES[quote])):
            raise Malformed("a string is not closed")
        text = self.cursor.since(start)
        self.cursor.advance(len(quote))
        return text

    def _quoted(self, closer: str, inside: re.Pattern[str], is_raw: bool = False) -> Reading[str]:
        cursor, start = self.cursor, self.cursor.offset
        while (stop := (yield from cursor.skip(inside))) in ("\\", closer[0]):
            if (yield from cursor.accept(closer)):
                text = cursor.since(start).removesuffix(closer)
                if is_raw or "\\" not in text:
                    return text
                return (yield from unescaped(text, is_python=self.is_python or closer == "'"))
            cursor.advance(len((yield from cursor.peek(2 if stop == "\\" else 1))))
        raise Malformed("a string is not closed")


class PythonLiterals(JsonLiterals):
    """Adds tuples, raw, triple-quoted and Gemma's strings, and Python's escapes and numbers."""

    is_python = True

    def scalar(self, first: str) -> Reading[Any]:
        if first == "(":
            start = self.cursor.offset
            items = yield from self.items(")")
            has_comma = self.cursor.since(start)[:-1].rstrip().endswith(",")
            return items[0] if len(items) == 1 and not has_comma else items
        if opener := (yield from self.cursor.take(_PYTHON_STRING)):
            closer = opener.removeprefix("r")
            return (yield from self._quoted(closer, _IN_STRING[closer[0]], is_raw=opener != closer))
        if quote := (yield from self.cursor.take(GEMMA_QUOTE)):
            return (yield from self.gemma_string(quote))
        return (yield from super().scalar(first))


def read_value(text: str) -> Reading[Any]:
    """One whole value, perhaps followed by a surplus brace."""

    def parse(cursor: Cursor) -> Reading[Any]:
        value = yield from JsonLiterals(cursor).value()
        if isinstance(value, dict) and (yield from cursor.skip(SPACE)) == "}":
            cursor.advance()
        return value

    return read_whole(text, parse)


def parse_value(text: str) -> Any:
    return run_to_end(read_value(text))
