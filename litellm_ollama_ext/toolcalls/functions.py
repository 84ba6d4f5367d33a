"""The parser and the repairs as plain functions, for use without LiteLLM or Ollama."""

from collections.abc import Iterable, Mapping
from typing import Any

from .bodies.python_calls import read_arguments
from .cursor import Malformed, parse_whole
from .events import Call, Event, FailedCall, ReasoningEnded, Text
from .reader import ReplyReader
from .repair import fitted_arguments
from .toolbox import Tool, Toolbox

Tools = Iterable[Mapping[str, Any] | str] | None
"""OpenAI tools, bare function definitions, or plain names."""


def extract_tool_calls(
    content: str | None, tools: Tools, *, thinking: str | None = None
) -> list[dict[str, Any]]:
    """The calls in a whole reply, repaired, each as `{"name": ..., "arguments": {...}}`."""
    calls = (event for event in _read(content, tools, thinking) if isinstance(event, Call))
    return [{"name": call.name, "arguments": call.arguments} for call in calls]


def strip_tool_calls(content: str | None, tools: Tools) -> str:
    """The visible text of a whole reply: without its calls and reasoning, otherwise unchanged."""
    events = _read(content, tools, None)
    return "".join(event.text for event in events if isinstance(event, Text | FailedCall))


def parse_python_args(source: str) -> dict[str, Any]:
    """Read keyword arguments with literal values, as in `a=1, b='x'`. Nothing is evaluated.

    Raises ValueError for anything else.
    """
    source = source.strip()
    try:
        keywords, positional = parse_whole(
            source if source.startswith("(") else f"({source})", read_arguments
        )
    except Malformed as error:
        raise ValueError(f"Not keyword arguments with literal values: {error}.") from None
    if positional:
        raise ValueError("Every argument needs a name, as in `days=2`.")
    return keywords


def match_tool_name(name: str, tools: Tools) -> str | None:
    """The offered name that `name` certainly means, or None."""
    tool = _toolbox(tools).find(name)
    return tool.name if tool else None


def normalize_tool_args(
    arguments: Mapping[str, Any] | str | None, schema_or_tool: Mapping[str, Any] | None
) -> dict[str, Any]:
    """A copy of the arguments with keys and types repaired by the schema.

    Raises ValueError if they are neither an object nor a string that holds one.
    """
    written = dict(arguments) if isinstance(arguments, Mapping) else arguments
    try:
        return fitted_arguments(written, _tool(schema_or_tool or {}))[0]
    except Malformed as error:
        raise ValueError(f"The arguments cannot be read: {error}.") from None


def _tool(schema_or_tool: Mapping[str, Any]) -> Tool:
    is_tool = "function" in schema_or_tool or isinstance(schema_or_tool.get("name"), str)
    if not is_tool or "properties" in schema_or_tool:
        schema_or_tool = {"name": "tool", "parameters": dict(schema_or_tool)}
    return Toolbox.of([schema_or_tool]).tools[0]


def _toolbox(tools: Tools) -> Toolbox:
    is_one = isinstance(tools, str) or (
        isinstance(tools, Mapping) and ("function" in tools or "name" in tools)
    )
    listed = [tools] if is_one else tools or ()
    return Toolbox.of([{"name": tool} if isinstance(tool, str) else tool for tool in listed])


def _read(content: str | None, tools: Tools, thinking: str | None) -> list[Event]:
    reader = ReplyReader(_toolbox(tools), native=False)
    events = reader.thinking(thinking or "") + reader.content(content or "")
    events += reader.finish(cut_short=False)
    ended = (i for i, event in enumerate(events) if isinstance(event, ReasoningEnded))
    return events[next(ended, 0) :]
