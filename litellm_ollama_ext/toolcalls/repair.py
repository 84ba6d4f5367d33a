"""From a call as the model wrote it to one that can be run, or to the reason why not."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .cursor import Malformed
from .events import Call, FailedCall
from .fitting import Fitting
from .literals import parse_value
from .toolbox import Tool, Toolbox
from .validation import schema_problem

_WRAPPING_KEYS = ("arguments", "input", "parameters", "args")


@dataclass(frozen=True, slots=True)
class Draft:
    name: str
    arguments: object
    dialect: str
    positional: tuple[Any, ...] = ()
    mended: bool = False
    """Its final brace or tag was missing."""


def repaired(draft: Draft, toolbox: Toolbox) -> Call | FailedCall:
    """A FailedCall comes without its text, which only the scanner knows."""
    tool = toolbox.find(draft.name)
    if tool is None:
        unknown = f"There is no tool {draft.name[:100]!r}. The tools are: {toolbox.listing()}."
        return FailedCall("", unknown)
    try:
        arguments, repairs = fitted_arguments(draft.arguments, tool, draft.positional)
    except Malformed as error:
        return unreadable(str(error), tool)
    if draft.mended and not arguments.keys() >= set(tool.schema.get("required", ())):
        return unreadable("it ends before its required arguments", tool)
    if draft.mended:
        repairs.insert(0, "closer")
    if draft.name != tool.name:
        repairs.insert(0, "name")
    problem = schema_problem(arguments, tool.parameters)
    if problem:
        problem = f"The arguments for {tool.name} do not fit its schema. {problem}"
    return Call(tool.name, arguments, draft.dialect, tuple(repairs), problem)


def unreadable(reason: str, tool: Tool | None) -> FailedCall:
    subject = f"The call to {tool.name}" if tool else "The call"
    return FailedCall("", f"{subject} could not be read: {reason}.", tool.name if tool else None)


def fitted_arguments(
    written: object, tool: Tool, positional: tuple[Any, ...] = ()
) -> tuple[dict[str, Any], list[str]]:
    """New arguments that fit the tool as far as is certain, and the labels of the repairs."""
    arguments, repairs = _as_object(written), []
    if positional:
        if len(positional) > 1 or arguments or len(tool.keys) != 1:
            raise Malformed("every argument needs its name")
        arguments, repairs = {tool.keys[0]: positional[0]}, ["positional"]
    elif (inner := _wrapped(arguments, tool)) is not None:
        arguments, repairs = inner, ["unwrapped"]
    fitting = Fitting(tool)
    arguments = fitting.arguments(arguments)
    try:
        json.dumps(arguments, ensure_ascii=False, allow_nan=False).encode()
    except (TypeError, ValueError):
        raise Malformed("it holds a value that JSON cannot carry") from None
    return arguments, [*repairs, *fitting.repairs]


def _as_object(written: object) -> dict[str, Any]:
    for _ in range(2):  # a string of JSON is common, and a string of that happens
        if isinstance(written, str):
            written = parse_value(written) if written.strip() else None
    if written is None or written == []:
        return {}
    if not isinstance(written, dict) or not all(isinstance(key, str) for key in written):
        raise Malformed("the arguments are not a JSON object")
    return written


def _wrapped(arguments: dict[str, Any], tool: Tool) -> dict[str, Any] | None:
    """The real arguments, if they all stand inside one undeclared key such as `input`."""
    key = next(iter(arguments), None)
    if len(arguments) == 1 and key in _WRAPPING_KEYS and key not in tool.keys:
        with suppress(Malformed):
            inner = _as_object(arguments[key])
            if tool.keys or not inner:
                return inner
    return None
