"""Checking a value against a caller's schema, in words that a model can act on."""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

from .subschemas import standard

logger = logging.getLogger(__name__)

_PROBLEMS_TOLD = 3
_MESSAGE_LENGTH = 240
_MAX_REFERENCES_FOLLOWED = 10_000
# A repeated group that holds a repeat or a choice can take exponential time on a long string.
_RISKY_PATTERN = re.compile(r"[+*}|][^(]{0,200}\)[+*{]")
_SAFE_STRING_LENGTH = 20


@dataclass(slots=True)
class Validation:
    problem: str | None = None
    is_complete: bool = True
    """False if the schema, or a pattern in it, could not be applied."""
    references_followed: int = 0


_current: ContextVar[Validation] = ContextVar("validation")


def schema_problem(value: object, schema: Mapping[str, Any]) -> str | None:
    """What is wrong with `value`, or None if it fits or the schema cannot be applied."""
    return validate(value, schema).problem


def validate(value: object, schema: Mapping[str, Any]) -> Validation:
    from referencing import Registry

    validator_class = load_validator()
    _current.set(validation := Validation())
    try:
        # An empty registry knows no way to retrieve, so a remote `$ref` is never fetched.
        validator = validator_class(standard(dict(schema)), registry=Registry())
        errors = list(islice(validator.iter_errors(value), _PROBLEMS_TOLD))
        validation.problem = " ".join(map(_sentence, errors)) or None
    except Exception as error:  # a broken schema can raise anything, and the model is not at fault
        logger.debug("A schema could not be applied (%s).", type(error).__name__)
        validation.is_complete = False
    return validation


def _sentence(error: Any) -> str:
    from jsonschema.exceptions import best_match

    error = best_match([error])
    message: str = error.message
    if len(message) > _MESSAGE_LENGTH:  # it opens with the value and ends with the reason
        message = f"{message[: _MESSAGE_LENGTH // 2]} ... {message[-_MESSAGE_LENGTH // 2 :]}"
    place = ".".join(map(str, error.absolute_path))
    return f"At `{place}`: {message}." if place else f"{message}."


@cache
def load_validator() -> Any:
    """Draft 2020-12 with bounded work. jsonschema is slow to import, so that waits until here."""
    from jsonschema import Draft202012Validator, validators

    keywords = Draft202012Validator.VALIDATORS

    def reference(validator: Any, target: str, instance: Any, schema: Any) -> Any:
        validation = _current.get()
        validation.references_followed += 1
        if validation.references_followed > _MAX_REFERENCES_FOLLOWED:
            raise OverflowError("too many references")
        return keywords["$ref"](validator, target, instance, schema)

    def pattern(validator: Any, expression: str, instance: Any, schema: Any) -> Any:
        is_long = isinstance(instance, str) and len(instance) > _SAFE_STRING_LENGTH
        if not (is_long and _RISKY_PATTERN.search(expression)):
            with suppress(re.error):  # Python lacks some of JavaScript's syntax, such as \p{L}.
                return list(keywords["pattern"](validator, expression, instance, schema))
        _current.get().is_complete = False
        return ()

    extend: Any = validators.extend
    return extend(Draft202012Validator, {"$ref": reference, "pattern": pattern})
