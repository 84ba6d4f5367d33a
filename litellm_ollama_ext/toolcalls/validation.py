"""Checking a value against a caller's schema, in words that a model can act on."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from functools import cache
from itertools import count, islice
from typing import Any

from .subschemas import standard

logger = logging.getLogger(__name__)

_PROBLEMS_TOLD = 3
_MESSAGE_LENGTH = 240
_MAX_REFERENCES_FOLLOWED = 10_000
# A repeated group that holds a repeat or a choice can take exponential time on a long string.
_RISKY_PATTERN = re.compile(r"[+*}|][^(]{0,200}\)[+*{]")
_SAFE_STRING_LENGTH = 20

_references_followed: ContextVar[Iterator[int]] = ContextVar("references_followed")


def schema_problem(value: object, schema: Mapping[str, Any]) -> str | None:
    """What is wrong with `value`, or None if it fits or the schema cannot be applied."""
    from referencing import Registry

    validator_class = _validator_class()
    _references_followed.set(count())
    try:
        # An empty registry knows no way to retrieve, so a remote `$ref` is never fetched.
        validator = validator_class(standard(dict(schema)), registry=Registry())
        errors = list(islice(validator.iter_errors(value), _PROBLEMS_TOLD))
        return " ".join(map(_sentence, errors)) or None
    except Exception as error:  # a broken schema can raise anything, and the model is not at fault
        logger.debug("A schema could not be applied (%s).", type(error).__name__)
        return None


def _sentence(error: Any) -> str:
    from jsonschema.exceptions import best_match

    error = best_match([error])
    message: str = error.message
    if len(message) > _MESSAGE_LENGTH:  # it opens with the value and ends with the reason
        message = f"{message[: _MESSAGE_LENGTH // 2]} ... {message[-_MESSAGE_LENGTH // 2 :]}"
    place = ".".join(map(str, error.absolute_path))
    return f"At `{place}`: {message}." if place else f"{message}."


@cache
def _validator_class() -> Any:
    """Draft 2020-12 with bounded work. jsonschema is slow to import, so that waits until here."""
    from jsonschema import Draft202012Validator, validators

    keywords = Draft202012Validator.VALIDATORS

    def reference(validator: Any, target: str, instance: Any, schema: Any) -> Any:
        if next(_references_followed.get()) > _MAX_REFERENCES_FOLLOWED:
            raise OverflowError("too many references")
        return keywords["$ref"](validator, target, instance, schema)

    def pattern(validator: Any, expression: str, instance: Any, schema: Any) -> Any:
        is_long = isinstance(instance, str) and len(instance) > _SAFE_STRING_LENGTH
        if is_long and _RISKY_PATTERN.search(expression):
            return ()
        return keywords["pattern"](validator, expression, instance, schema)

    extend: Any = validators.extend
    return extend(Draft202012Validator, {"$ref": reference, "pattern": pattern})
