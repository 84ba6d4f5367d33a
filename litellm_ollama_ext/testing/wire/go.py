"""JSON, times and durations as Go reads and writes them, error texts included."""

import json
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NoReturn

Json = dict[str, Any]

END_OF_INPUT = "unexpected end of JSON input"

_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
_ESCAPED = re.compile("[<>&\u2028\u2029\ud800-\udfff]")
_SYNTAX_ERRORS = {
    "Expecting value": "looking for beginning of value",
    "Expecting property name": "looking for beginning of object key string",
    "Expecting ':'": "after object key",
    "Expecting ','": "after object key:value pair",
    "Extra data": "after top-level value",
}
_UNIT_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600}
_DURATION_TERM = re.compile(r"(\d+\.?\d*|\.\d+)([^\d.]*)")


def compact(value: object) -> str:
    return _ENCODER.encode(value)


def marshal(value: object) -> bytes:
    """UTF-8 JSON in which only HTML's special characters and the line separators are escaped."""
    return _ESCAPED.sub(_escape, compact(value)).encode()


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    is_lone_surrogate = code >= 0xD800
    return "\ufffd" if is_lone_surrogate else f"\\u{code:04x}"


def unmarshal(text: str, parse_int: Callable[[str], object] = int) -> Any:
    """Decode strict JSON, or raise ValueError in Go's words."""
    try:
        return json.loads(text, parse_int=parse_int, parse_constant=_refuse_constant)
    except json.JSONDecodeError as error:
        if error.pos >= len(text) or error.msg.startswith("Unterminated"):
            raise ValueError(END_OF_INPUT) from error
        places = (go for python, go in _SYNTAX_ERRORS.items() if error.msg.startswith(python))
        place = next(places, "in string literal")
        raise ValueError(f"invalid character {text[error.pos]!r} {place}") from error


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"invalid character {name[0]!r} looking for beginning of value")


def parse_duration(text: str) -> float:
    """The seconds in a duration such as "1h30m", or ValueError in Go's words."""
    sign = -1 if text.startswith("-") else 1
    terms = text[1:] if text.startswith(("+", "-")) else text
    if terms == "0":
        return 0
    if not terms or _DURATION_TERM.sub("", terms):
        raise ValueError(f'time: invalid duration "{text}"')
    seconds = 0.0
    for number, unit in _DURATION_TERM.findall(terms):
        if not unit:
            raise ValueError(f'time: missing unit in duration "{text}"')
        if unit not in _UNIT_SECONDS:
            raise ValueError(f'time: unknown unit "{unit}" in duration "{text}"')
        seconds += float(number) * _UNIT_SECONDS[unit]
    return sign * seconds


def timestamp(seconds: float) -> str:
    """RFC 3339 with nanoseconds, which is more digits than some readers expect."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")[:-6] + "001Z"


def nanoseconds(seconds: float) -> int:
    """Never zero: all that Ollama does takes time, so its durations are never left out."""
    return max(1, int(seconds * 1e9))


def omit_empty(**fields: object) -> Json:
    return {name: value for name, value in fields.items() if value}
