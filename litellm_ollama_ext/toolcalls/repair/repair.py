"""From a call as the model wrote it to one that can be run, or to the reason why not."""

from typing import Any, NamedTuple

from ..events import Call, FailedCall
from ..limits import MAX_CHECKED_VALUES, MAX_VALUE_DEPTH, exceeds
from ..offer.toolbox import Tool, Toolbox
from ..schemas.validation import validate
from ..syntax.cursor import PAUSE, Malformed, Reading
from .coercion import ArgumentRepair

_PLACEHOLDER = (
    "The value of `{}` in the call to {} is a placeholder. Give the real value. "
    "If you do not have it, ask for it in plain text."
)


class Draft(NamedTuple):
    """A call as it was written, and where in the reply."""

    name: str
    arguments: object
    dialect: str
    positional: tuple[Any, ...] = ()
    mended: bool = False
    """Its final brace or tag was missing."""
    start: int = 0
    end: int = 0


def repaired(draft: Draft, toolbox: Toolbox) -> Reading[Call | FailedCall]:
    """A FailedCall comes without its text, which only the scanner knows."""
    yield PAUSE
    tool = toolbox.find(draft.name)
    if tool is None:
        unknown = f"There is no tool {draft.name[:100]!r}. The tools are: {toolbox.listing()}."
        return FailedCall("", unknown)
    repair = ArgumentRepair(tool)
    try:
        arguments = yield from repair.arguments(draft.arguments, draft.positional)
    except Malformed as error:
        return unreadable(str(error), tool)
    if repair.placeholder is not None:
        return FailedCall("", _PLACEHOLDER.format(repair.placeholder, tool.name), withheld=True)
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
        (*repairs, *repair.repairs),
        check.problem and f"The arguments for {tool.name} do not fit its schema. {check.problem}",
        is_fully_checked=check.is_complete and not is_large,
    )


def unreadable(reason: str, tool: Tool | None) -> FailedCall:
    subject = f"The call to {tool.name}" if tool else "The call"
    return FailedCall("", f"{subject} could not be read: {reason}.", tool.name if tool else None)
