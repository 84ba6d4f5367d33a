"""Gemma's braces: bare keys, and raw strings between two equal delimiters."""

import re
from typing import Any

from ...syntax.cursor import SPACE, Cursor, Malformed, Markers, Reading
from ...syntax.literals import CUT_OFF, GEMMA_QUOTE, GEMMA_QUOTES, QUOTES, JsonLiterals

_CALL_ENDS = ("<tool_call|>", "<end_function_call>")
_QUOTE_OR_END = Markers(*GEMMA_QUOTES, *_CALL_ENDS, "\n")
_AFTER_VALUE = (",", "}", "]")
# Deeper down the keys are not known, so only a string free of all punctuation has one reading.
_PLAIN_NESTED = re.compile(r"[^,{}\[\]<]+(?=[}\]]|,\w+:|,<)")
_ANY_KEY = re.compile(r",\s?\w+:")


def _is_ambiguous(value: str) -> bool:
    """Whether a string that lacks a delimiter may really end somewhere else."""
    ends_in_unpaired_quote = value.endswith('"') and value.count('"') % 2
    lacks_brace = value.count("{") > value.count("}")
    return bool(ends_in_unpaired_quote or lacks_brace or _ANY_KEY.search(value))


class GemmaLiterals(JsonLiterals):
    """Where a delimiter is lost, a string runs to the next declared key or the end of the call."""

    def __init__(self, cursor: Cursor, declared: tuple[str, ...]) -> None:
        super().__init__(cursor, bare_keys=True)
        self._declared_key = re.compile(rf",\s?({'|'.join(map(re.escape, declared))}):")

    def key(self) -> Reading[str]:
        if quote := (yield from self.cursor.take(GEMMA_QUOTE)):
            key = yield from self.gemma_string(quote)
            if (yield from self.cursor.accept(":")):
                return key
        return (yield from super().key())

    def scalar(self, first: str) -> Reading[Any]:
        if first in QUOTES:
            return (yield from super().scalar(first))
        if quote := (yield from self.cursor.take(GEMMA_QUOTE)):
            return (yield from self._read_raw_string(GEMMA_QUOTES[quote], opened=True))
        start = self.cursor.offset
        try:
            value = yield from super().scalar(first)
            ahead = yield from self.cursor.skip(SPACE)
            is_closer = ahead == "<" and not (yield from self.cursor.at(GEMMA_QUOTE))
            if is_closer or ahead in _AFTER_VALUE:
                return value
        except Malformed:
            if self.cursor.exhausted:
                raise
        self.cursor.rewind(start)
        return (yield from self._read_raw_string(_QUOTE_OR_END, opened=False))

    def _read_raw_string(self, ends: Markers, *, opened: bool) -> Reading[str]:
        cursor = self.cursor
        start = cursor.offset
        end = yield from cursor.skip_to(ends)
        text = cursor.since(start)
        cursor.advance(len(end))
        if end in GEMMA_QUOTES and (opened or self._next_key(text) is None):
            after = cursor.offset
            if (yield from cursor.skip(SPACE)) in _AFTER_VALUE:
                return text
            if cursor.exhausted or (yield from cursor.at(_QUOTE_OR_END)) in _CALL_ENDS:
                cursor.rewind(after)  # the final brace is what is missing
                return text
        length = self._length_without_delimiter(text + end, opened=opened)
        if not length or _is_ambiguous(text[:length]) or not cursor.try_rewind(start + length):
            raise Malformed(CUT_OFF if cursor.exhausted else "a string delimiter is missing")
        return text[:length]

    def _length_without_delimiter(self, text: str, *, opened: bool) -> int | None:
        brace = self._final_brace(text, opened=opened)
        if brace is None and not text.endswith(GEMMA_QUOTE.literals):
            return None  # the reply may have stopped inside the string
        if self.depth > 1:
            plain = _PLAIN_NESTED.match(text)
            return plain.end() if plain else None
        key = self._next_key(text[:brace])
        return brace if key is None else key

    def _final_brace(self, text: str, *, opened: bool) -> int | None:
        ends = [index for end in _CALL_ENDS if (index := text.find(end)) >= 0]
        if not ends and (opened or (self.cursor.cut_short and self.cursor.exhausted)):
            return None
        body = text[: min(ends, default=len(text))].rstrip()
        return len(body) - 1 if body.endswith("}") else None

    def _next_key(self, text: str) -> int | None:
        key = self._declared_key.search(text)
        return key.start() if key and key[1] else None
