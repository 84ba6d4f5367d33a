"""From a call as the model wrote it to one that can be run, or to the reason why not."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..events import Call, FailedCall
from ..limits import MAX_CHECKED_VALUES, MAX_VALUE_DEPTH, exceeds
from ..offer.toolbox import Tool, Toolbox
from ..schemas.validation import validate
from ..syntax.cursor import PAUSE, Malformed, Reading
from ..syntax.literals import read_value
from .coercion import Fitting

_WRAPPING_KEYS = ("arguments", "input", "parameters", "args")
_PLACEHOLDER = (
    "The value of `{}` in the call to {} is a placeholder. Give the real value. "
    "If you do not have it, ask for it in plain text."
)


@dataclass(frozen=True, slots=True)
class Draft:
    name: str
    arguments: object
    dialect: str
    positional: tuple[Any, ...] = ()
    mended: bool = False
    """Its final brace or tag was missing."""


def repaired(draft: Draft, toolbox: Toolbox) -> Reading[Call | FailedCall]:
    """A FailedCall comes without its text, which only the scanner knows."""
    yield PAUSE
    tool = toolbox.find(draft.name)
    if tool is None:
        unknown = f"There is no tool {draft.name[:100]!r}. The tools are: {toolbox.listing()}."
        return FailedCall("", unknown)
    fitting = Fitting(tool)
    try:
        arguments = yield from fitted_arguments(draft.arguments, fitting, draft.positional)
    except Malformed as error:
        return unreadable(str(error), tool)
    if fitting.placeholder is not None:
        return FailedCall("", _PLACEHOLDER.format(fitting.placeholder, tool.name), withheld=True)
    required = tool.schema.get("required", [])
    if draft.mended and not arguments.keys() >= set(required):
        return unreadable("it ends before its required arguments", tool)
    repairs = ["name"] * (draft.name != tool.name) + ["closer"] * draft.mended
    is_large = exceeds(arguments, depth=MAX_VALUE_DEPTH + 1, values=MAX_CHECKED_VALUES)
    check = validate(arguments, {"required": required} if is_large else tool.parameters)
    return Call(
        tool.name,
        arguments,
        draft.dialect,
        (*repairs, *fitting.repairs),
        check.problem and f"The arguments for {tool.name} do not fit its schema. {check.problem}",
        is_fully_checked=check.is_complete and not is_large,
    )


def unreadable(reason: str, tool: Tool | None) -> FailedCall:
    subject = f"The call to {tool.name}" if tool else "The call"
    return FailedCall("", f"{subject} could not be read: {reason}.", tool.name if tool else None)


def fitted_arguments(
    written: object, fitting: Fitting, positional: tuple[Any, ...] = ()
) -> Reading[dict[str, Any]]:
    """New arguments that fit the tool as far as is certain."""
    tool, arguments = fitting.tool, (yield from _as_object(written))
    if positional:
        if len(positional) > 1 or arguments:
            raise Malformed("every argument needs its name")
        arguments = _named(positional[0], fitting)
    elif (inner := (yield from _wrapped(arguments, tool))) is not None:
        arguments, fitting.repairs["unwrapped"] = inner, None
    return (yield from fitting.arguments(arguments))


def _named(value: object, fitting: Fitting) -> dict[str, Any]:
    """A lone dict stands for the keywords, unless it can be the value of the only parameter."""
    keys = fitting.tool.keys
    only_key = keys[0] if len(keys) == 1 else None
    if isinstance(value, dict) and not (only_key and fitting.is_value_of(only_key, value)):
        fitting.repairs["unwrapped"] = None
        return value
    if only_key is None:
        raise Malformed("every argument needs its name")
    fitting.repairs["positional"] = None
    return {only_key: value}


def _as_object(written: object) -> Reading[dict[str, Any]]:
    for _ in range(2):  # a string of JSON is common, and a string of that happens
        if isinstance(written, str):
            written = (yield from read_value(written)) if written.strip() else None
    if written is None or written == []:
        return {}
    if not isinstance(written, dict) or not all(isinstance(key, str) for key in written):
        raise Malformed("the arguments are not a JSON object")
    return written


def _wrapped(arguments: dict[str, Any], tool: Tool) -> Reading[dict[str, Any] | None]:
    """The real arguments, if they all stand inside one undeclared key such as `input`."""
    key = next(iter(arguments), None)
    if len(arguments) == 1 and key in _WRAPPING_KEYS and key not in tool.keys:
        with suppress(Malformed):
            inner = yield from _as_object(arguments[key])
            if tool.keys or not inner:
                return inner
    return None
