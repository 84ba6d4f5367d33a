"""Reading one parameter. Configs and proxies often send numbers and switches as strings."""

import contextlib
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, TypeVar

from ...errors import InvalidRequestError

Word = TypeVar("Word", bound=str)


def refuse(name: str, value: object, accepted: str) -> NoReturn:
    raise InvalidRequestError(f"`{name}` must be {accepted}, not {reprlib.repr(value):.80}.")


def number(name: str, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return value if isinstance(value, int) else float(value)
    refuse(name, value, "a number")


def integer(name: str, value: Any) -> int:
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            return int(value)  # Not by way of a float, which would round a long seed.
    return int(number(name, value))


def positive(name: str, value: Any) -> int:
    count = integer(name, value)
    return count if count > 0 else refuse(name, value, "at least 1")


def boolean(name: str, value: object) -> bool:
    word = str(value).lower() if isinstance(value, str | int) else ""
    if word not in ("true", "false", "1", "0"):
        refuse(name, value, "true or false")
    return word in ("true", "1")


def strings(name: str, value: object) -> list[str]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple | set) or not all(isinstance(i, str) for i in items):
        refuse(name, value, "a string or a list of strings")
    return list(items)


def listed(value: object) -> Sequence[object]:
    """One item may stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def one_of(name: str, value: object, words: Sequence[Word]) -> Word:
    for word in words:
        if isinstance(value, str) and value.lower() == word:
            return word
    refuse(name, value, "one of " + ", ".join(words))


def mapping(name: str, value: object) -> Mapping[str, Any]:
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_none=True)
    if not isinstance(value, Mapping):
        # The value is not shown: it may be part of a prompt.
        raise InvalidRequestError(f"`{name}` must be an object, not {type(value).__name__}.")
    return value
