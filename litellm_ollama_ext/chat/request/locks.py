"""The parameters in CORVID_OLLAMA_LOCKED, for which the operator's value is final."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from ...errors import InvalidRequestError
from ...notices import Code, Notice
from ...ollama.wire import keep_alive_seconds
from ...settings import Settings
from . import values
from .options import OPTIONS, read_keep_alive
from .parameters import PARAMETERS

logger = logging.getLogger(__name__)

_TOKEN_LIMITS = ("num_predict", "max_tokens", "max_completion_tokens")
# Each row holds the names of one parameter.
_SPELLINGS = (
    _TOKEN_LIMITS,
    ("think", "reasoning_effort", "thinking", "chat_template_kwargs", "think_budget"),
    ("format", "response_format"),
    ("drop_old_turns", "truncate"),
    ("tools", "functions"),
    ("tool_choice", "function_call"),
    ("logprobs", "top_logprobs"),
)
_OVERRULED = "The request's `{}` was overruled: the operator has locked it (CORVID_OLLAMA_LOCKED)."

Params = Mapping[str, Any]


def apply_locks(
    params: Params, configured: Params, settings: Settings
) -> tuple[dict[str, Any], list[Notice]]:
    """The call's parameters with the operator's in their place, and a warning for each change.

    `params` are the call's and `configured` the deployment's, both flattened. A value from the
    environment is not put in, since it applies wherever a call has none.
    """
    _warn_of_unknown(settings.locked)
    bare, options, overruled = dict(params), dict(_options(params)), []
    locks_options = "options" in settings.locked
    locked = [name for name in settings.locked if name != "options"] + [*OPTIONS] * locks_options
    for names in dict.fromkeys(map(_spellings_of, locked)):
        asked, allowed = _values(params, names), _values(configured, names)
        if settings.is_set(names[0]) and not allowed:
            allowed = [getattr(settings, names[0])]
        for name in names:
            bare.pop(name, None)
            options.pop(name, None)
        if names == _TOKEN_LIMITS:
            limit, is_overruled = _token_limit(asked, allowed)
            bare |= {} if limit is None else {"num_predict": limit}
        else:
            if names == ("num_ctx",) and allowed:  # The environment's is otherwise only a start.
                bare["num_ctx"] = allowed[0]
            bare |= _only(configured, names)
            options |= _only(_options(configured), names)
            is_overruled = not _meanings(names[0], asked) <= _meanings(names[0], allowed)
        overruled += [names[0]] * is_overruled
    if locks_options:  # What is left are the options that we do not know.
        own = {name: value for name, value in _options(configured).items() if name != "num_predict"}
        if any(value not in (None, own.get(name)) for name, value in options.items()):
            overruled.append("options")
        options = own
    warnings = [Notice(Code.PARAMETER_LOCKED, _OVERRULED.format(name)) for name in overruled]
    return bare | {"options": options}, warnings


@cache
def _warn_of_unknown(names: tuple[str, ...]) -> None:
    """Not an error, since a newer Ollama may have options that we do not know."""
    if unknown := sorted(set(names) - PARAMETERS - {"slot_priority"}):
        logger.warning(
            "CORVID_OLLAMA_LOCKED names no known parameter in %s. Check the spelling.",
            ", ".join(unknown),
        )


def _spellings_of(name: str) -> tuple[str, ...]:
    return next((names for names in _SPELLINGS if name in names), (name,))


def _meanings(name: str, given: list[Any]) -> set[object]:
    """The values in one spelling, so that "1h" equals 3600."""
    with suppress(InvalidRequestError):
        if name == "keep_alive":
            return {keep_alive_seconds(read_keep_alive(value)) for value in given}
        if name in OPTIONS:
            return {str(OPTIONS[name](name, value)) for value in given}
    return set(map(str, given))


def _token_limit(asked: list[Any], allowed: list[Any]) -> tuple[int | None, bool]:
    """The lowest limit of all, and whether a higher one was asked for. Below 1 means no limit."""
    wishes, ceilings = ([values.integer("num_predict", n) for n in ns] for ns in (asked, allowed))
    ceiling = min((count for count in ceilings if count > 0), default=None)
    is_overruled = any(
        count < 1 or count > (ceiling or count) for count in wishes if count not in ceilings
    )
    limits = [count for count in (*wishes, *ceilings) if count > 0]
    return min(limits or ceilings, default=None), is_overruled


def _options(params: Params) -> Params:
    return values.mapping("options", params.get("options", {}))


def _values(params: Params, names: tuple[str, ...]) -> list[Any]:
    found = (place.get(name) for place in (params, _options(params)) for name in names)
    return [value for value in found if value not in (None, {})]


def _only(params: Params, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: params[name] for name in names if name in params}
