"""Backslash escapes in quoted strings."""

import re
import unicodedata

from .cursor import PAUSE, Malformed, Reading

_SHARED = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f", "\\": "\\", '"': '"', "'": "'"}
_JSON = _SHARED | {"/": "/"}
_PYTHON = _SHARED | {"a": "\a", "v": "\v", "\n": ""}
_JSON_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_PYTHON_ESCAPE = re.compile(
    r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|x[0-9a-fA-F]{2}|[0-7]{1,3}|N\{[\w -]{1,90}\}|.)", re.DOTALL
)


def unescaped(text: str, *, is_python: bool) -> Reading[str]:
    """An unknown escape such as `\\d` keeps its backslash."""
    pieces: list[str] = []
    end = 0
    try:
        for escape in (_PYTHON_ESCAPE if is_python else _JSON_ESCAPE).finditer(text):
            yield PAUSE
            pieces += text[end : escape.start()], _meaning(escape[1], is_python=is_python)
            end = escape.end()
        # In "C:\Users\new" the model escaped nothing, so its \n may well be no newline.
        escaped = set(pieces[1::2])
        if not is_python and escaped & set("\n\t\r\b\f\\") and max(map(len, escaped)) > 1:
            raise Malformed("a backslash in a string is not escaped")
        # A round trip through UTF-16 joins surrogate pairs and rejects a lone surrogate.
        return "".join([*pieces, text[end:]]).encode("utf-16", "surrogatepass").decode("utf-16")
    except (KeyError, ValueError, OverflowError):
        raise Malformed("a string holds an escape that is no character") from None


def _meaning(code: str, *, is_python: bool) -> str:
    if is_python and code[0] in "01234567":
        return chr(int(code, 8))
    if len(code) == 1:
        return (_PYTHON if is_python else _JSON).get(code, "\\" + code)
    return unicodedata.lookup(code[2:-1]) if code[0] == "N" else chr(int(code[1:], 16))
