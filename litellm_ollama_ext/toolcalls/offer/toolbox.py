"""The tools offered with one request."""

import marshal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from ...errors import InvalidRequestError
from ...recent import Recent
from ..limits import check_schema_size
from ..schemas.subschemas import Schema, branches, declared_types, resolve, standard
from .tool_names import NameIndex

_GRANITE_NO_CALL = "no_function"

Rendering = TypeVar("Rendering")

_MAX_TOOLBOXES_KEPT = 16
_LARGEST_KEPT_BYTES = 2**19
_MAX_RENDERINGS_KEPT = 2


@dataclass(frozen=True)
class Tool:
    name: str
    description: str
    parameters: dict[str, Any]
    """Always an object schema. Its inner parts are the caller's own: do not change them."""

    @cached_property
    def schema(self) -> Schema:
        """`parameters` as draft 2020-12."""
        return standard(self.parameters)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The names of the declared parameters."""
        parts = branches(self.schema, self.follow)
        return tuple(dict.fromkeys(key for part in parts for key in part.get("properties", ())))

    def follow(self, reference: str) -> Schema | None:
        """The target of a `$ref`, as draft 2020-12 even if it lies under an unknown keyword."""
        if reference not in self._targets:
            target = resolve(reference, self.schema)
            self._targets[reference] = None if target is None else standard(target)
        return self._targets[reference]

    @cached_property
    def _targets(self) -> dict[str, Schema | None]:
        return {"#": self.schema}


class Toolbox:
    def __init__(self, tools: tuple[Tool, ...]) -> None:
        self.tools = tools
        self._by_name = {tool.name: tool for tool in tools}
        self.names = NameIndex(self._by_name)
        self._renderings: Recent[object, Any] = Recent(_MAX_RENDERINGS_KEPT)

    @classmethod
    def of(cls, tools: object) -> "Toolbox":
        """Read OpenAI tools or bare function definitions."""
        if not isinstance(tools, list | tuple):
            raise InvalidRequestError(f"`tools` must be a list, not {type(tools).__name__}.")
        by_name: dict[str, Tool] = {}
        for position, definition in enumerate(tools):
            tool = _read_tool(definition, position)
            if by_name.setdefault(tool.name, tool) != tool:
                raise InvalidRequestError(
                    f"Tool {tool.name!r} is defined twice, in different ways. Rename or drop one."
                )
        return cls(tuple(by_name.values()))

    def rendered(self, render: Callable[..., Rendering], **options: object) -> Rendering:
        """`render(self, **options)`, which later requests share: do not change it."""
        key = (render, repr(options))
        rendering: Rendering = self._renderings.get_or_make(key, lambda: render(self, **options))
        return rendering

    def only(self, name: str | None) -> "Toolbox":
        """With no name, all the tools."""
        return Toolbox((self._by_name[name],)) if name else self

    def find(self, written: str) -> Tool | None:
        """The tool that a name certainly means, however the model spelt it."""
        return self._by_name.get(written) or self._by_name.get(self.names.match(written) or "")

    def means_no_call(self, written: str) -> bool:
        return written == _GRANITE_NO_CALL and written not in self._by_name

    def listing(self) -> str:
        return ", ".join(self._by_name) or "none"


def shared_toolbox(tools: Any) -> Toolbox:
    """`Toolbox.of`, made once for the tools that an agent sends again with every turn.

    Reading and rendering twenty tools anew would add a quarter to the CPU time of a short call.
    """
    try:
        snapshot = marshal.dumps(tools)  # Quicker than JSON, and exact about types.
    except ValueError:  # It holds more than plain data.
        return Toolbox.of(tools)
    return _from_snapshot(snapshot) if len(snapshot) <= _LARGEST_KEPT_BYTES else Toolbox.of(tools)


@lru_cache(maxsize=_MAX_TOOLBOXES_KEPT)
def _from_snapshot(snapshot: bytes) -> Toolbox:
    return Toolbox.of(marshal.loads(snapshot))


def function_of(definition: Mapping[str, Any]) -> Mapping[str, Any]:
    """The `function` of an OpenAI tool, or the definition itself if it is a bare function."""
    function = definition.get("function")
    return function if isinstance(function, Mapping) else definition


def _read_tool(definition: Any, position: int) -> Tool:
    if hasattr(definition, "model_dump"):
        definition = definition.model_dump(exclude_none=True)
    if not isinstance(definition, Mapping):
        raise InvalidRequestError(
            f"tools[{position}] must be an object, not {type(definition).__name__}."
        )
    function = function_of(definition)
    name, kind = function.get("name"), definition.get("type") or "function"
    # Anthropic calls an ordinary function "custom"; OpenAI's "custom" has no schema.
    if kind != "function" and not (kind == "custom" and "input_schema" in function):
        label = f"Tool {name!r}" if name else f"tools[{position}]"
        raise InvalidRequestError(f"{label} has type {kind!r}; Ollama has only function tools.")
    if not isinstance(name, str) or not name.strip():
        raise InvalidRequestError(f"tools[{position}] has no name. Give it `function.name`.")
    parameters = function.get("parameters") or function.get("input_schema") or {}
    return Tool(name, str(function.get("description") or ""), _object_schema(parameters, name))


def _object_schema(parameters: object, name: str) -> Schema:
    if not isinstance(parameters, dict) or not _admits_object(parameters.get("type")):
        raise InvalidRequestError(
            f'The parameters of tool {name!r} must be a JSON Schema of type "object".'
        )
    check_schema_size(parameters, f"tool {name!r}")
    return {**parameters, "type": "object"} if parameters else {"type": "object", "properties": {}}


def _admits_object(kind: object) -> bool:
    return "object" in (declared_types(standard({"type": kind})) or {"object"})
