"""An answer in a requested format: how it begins, whether it fits, and what can be mended."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from ...errors import InvalidRequestError
from ...toolcalls.functions import normalize_tool_args
from ...toolcalls.offer.tool_choice import ANSWER_KEY
from ...toolcalls.schemas.subschemas import Schema, branches, declared_types, resolve, standard
from ...toolcalls.schemas.validation import validate
from ...toolcalls.syntax.cursor import Malformed
from ...toolcalls.syntax.literals import parse_value
from ..request.formats import Format

_FENCE = re.compile(r"\s*(?:```+|~~~+) *(?:json(?:[c5]\b)?)?", re.IGNORECASE)
_OPENERS = {"object": "{", "array": "[", "string": '"'}


@dataclass(frozen=True, slots=True)
class Answer:
    text: str
    problem: str | None = None
    """A sentence for the model. It may quote the answer, so it is never logged."""
    repairs: tuple[str, ...] = ()
    is_fully_checked: bool = True


def json_openers(wanted: Format) -> tuple[str, ...]:
    """The first characters that tell an answer in this format from prose."""
    root = standard(wanted.schema)
    parts = branches(root, lambda reference: resolve(reference, root))
    kinds = set().union(*map(declared_types, parts)) or {"object", "array"}
    return tuple(opener for kind, opener in _OPENERS.items() if kind in kinds)


def check_answer(text: str, wanted: Format, *, may_mend: bool) -> Answer:
    """The first reading of the text that fits, or else the text and what is wrong with it."""
    schema, problem = wanted.schema, None
    for reading, repairs in _readings(text, schema) if may_mend else [(text, ())]:
        with suppress(ValueError, RecursionError):
            validation = validate(_strictly(reading), schema)
            if not validation.problem:
                return Answer(reading, None, repairs, validation.is_complete)
            problem = validation.problem
    return Answer(_unfenced(text) if problem and may_mend else text, problem or "It is not JSON.")


def plain_answer_in(text: str) -> str | None:
    """The answer that a model gave in place of a call, under a format that admits both."""
    with suppress(ValueError, RecursionError):
        match json.loads(_unfenced(text), strict=False):
            case dict() as value if isinstance(value.get(ANSWER_KEY), str):
                return str(value[ANSWER_KEY])
    return None


def _readings(text: str, schema: Schema) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The text as written, then with one more repair each time."""
    repairs: tuple[str, ...] = ()
    yield text, repairs
    if (inner := _unfenced(text)) != text:
        text, repairs = inner, ("fence",)
        yield text, repairs
    with suppress(Malformed, InvalidRequestError, ValueError, TypeError):
        value = parse_value(text)
        yield json.dumps(value, ensure_ascii=False), (*repairs, "syntax")
        if isinstance(value, dict):
            value = normalize_tool_args(value, {"name": "answer", "parameters": schema})
            yield json.dumps(value, ensure_ascii=False), (*repairs, "keys_or_types")


def _unfenced(text: str) -> str:
    fence = _FENCE.match(text)
    return text[fence.end() :].rstrip().rstrip("`~").strip() if fence else text


def _strictly(text: str) -> Any:
    def refuse(constant: str) -> NoReturn:
        raise ValueError(f"JSON has no {constant}")

    return json.loads(text, parse_constant=refuse)
