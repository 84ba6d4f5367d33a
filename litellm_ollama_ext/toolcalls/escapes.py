"""Backslash escapes in quoted strings."""

import re
import unicodedata

from .cursor import Malformed

_SHARED = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "\\": "\\", '"': '"', "'": "'"}
_JSON = _SHARED | {"/": "/"}
_PYTHON = _SHARED | {"a": "\a", "v": "\v", "\n": ""}
_JSON_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_PYTHON_ESCAPE = re.compile(
    r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|x[0-9a-fA-F]{2}|[0-7]{1,3}|N\{[\w -]{1,90}\}|.)", re.DOTALL
)


def json_unescaped(raw: str) -> str:
    """An unknown escape such as `\\d` keeps its backslash, if that is the only reading."""
    if "\\" not in raw:
        return raw
    escapes = set(_JSON_ESCAPE.findall(raw))
    # In "C:\Users\new" the model escaped nothing, so its \n may well be no newline.
    if escapes & set("ntrbf\\") and any(len(e) == 1 and e not in _JSON for e in escapes):
        raise Malformed("a backslash in a string is not escaped")
    return _replaced(raw, _JSON_ESCAPE, _JSON)


def python_unescaped(raw: str) -> str:
    return _replaced(raw, _PYTHON_ESCAPE, _PYTHON) if "\\" in raw else raw


def _replaced(raw: str, escape: re.Pattern[str], simple: dict[str, str]) -> str:
    def character(match: re.Match[str]) -> str:
        code = match[1]
        if escape is _PYTHON_ESCAPE and code[0] in "01234567":
            return chr(int(code, 8))
        if len(code) == 1:
            return simple.get(code, match[0])
        return unicodedata.lookup(code[2:-1]) if code[0] == "N" else chr(int(code[1:], 16))

    try:
        # The detour through UTF-16 joins surrogate pairs and refuses half of one.
        return escape.sub(character, raw).encode("utf-16", "surrogatepass").decode("utf-16")
    except (KeyError, ValueError, OverflowError):
        raise Malformed("a string holds an escape that is no character") from None
