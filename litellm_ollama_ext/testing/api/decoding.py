"""Request bodies, read into Ollama's Go types: wrong types are refused, unknown fields vanish."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..wire.exchange import ApiError
from ..wire.go import END_OF_INPUT, Json, parse_duration, unmarshal

_JSON_TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    bool: "bool",
    int: "number",
    float: "number",
}
_THINK_LEVELS = ("high", "medium", "low", "max")
_THINK_VALUES = '"high", "medium", "low", "max", true, or false'


@dataclass(frozen=True)
class GoType:
    name: str
    accepts: tuple[type, ...] = tuple(_JSON_TYPES)
    fields: dict[str, "GoType"] = field(default_factory=dict)
    element: "GoType | None" = None
    # The type's own decoder, which raises ValueError.
    convert: Callable[[Any], Any] | None = None
    # Whether Go blames this struct for an error in its fields, or the struct around it.
    blamed: bool = False


def decode_body(content: bytes, go_type: GoType) -> Json:
    if not content.strip():
        raise ApiError(400, "missing request body")
    try:
        value = unmarshal(content.decode(errors="replace"))
        body: Json = {} if value is None else _decode(value, go_type, "", "")
    except ValueError as error:
        raise ApiError(400, str(error).replace(END_OF_INPUT, "unexpected EOF")) from error
    except RecursionError as error:
        raise ApiError(400, "exceeded max depth") from error
    return body


def _decode(value: Any, go_type: GoType, struct: str, path: str) -> Any:
    if type(value) not in go_type.accepts:
        target = f"struct field {struct}{path}" if path else "value"
        raise ValueError(
            f"json: cannot unmarshal {_JSON_TYPES[type(value)]} into Go {target} "
            f"of type {go_type.name}"
        )
    if go_type.convert:
        return go_type.convert(value)
    if go_type.fields:
        struct = go_type.name.removeprefix("api.") if go_type.blamed else struct
        return {
            key: _decode(item, go_type.fields[key], struct, f"{path}.{key}")
            for key, item in value.items()
            if key in go_type.fields and item is not None
        }
    element = go_type.element
    if element and isinstance(value, list):
        return [_decode(item, element, struct, path) for item in value if item is not None]
    if element and isinstance(value, dict):
        present = ((key, item) for key, item in value.items() if item is not None)
        return {key: _decode(item, element, struct, path) for key, item in present}
    return value


def _think(value: object) -> object:
    if not isinstance(value, bool | str):
        raise ValueError(f"think must be a boolean or string ({_THINK_VALUES})")
    if isinstance(value, str) and value not in _THINK_LEVELS:
        raise ValueError(f'invalid think value: "{value}" (must be {_THINK_VALUES})')
    return value


def _keep_alive(value: Any) -> float:
    if isinstance(value, str):
        return parse_duration(value)
    unsupported = {bool: "bool", list: "[]interface {}", dict: "map[string]interface {}"}
    if type(value) in unsupported:
        raise ValueError(f"Unsupported type: '{unsupported[type(value)]}'")
    return float(value)


def _arguments(value: object) -> object:
    if not isinstance(value, dict):
        raise ValueError("Value looks like object, but can't find closing '}' symbol")
    return value


def _image(text: str) -> str:
    illegal = re.search(r"[^A-Za-z0-9+/=\r\n]|=[\r\n]*[^=\r\n]|(=[\r\n]*){3}", text)
    excess = (len(text) - text.count("\r") - text.count("\n")) % 4
    if illegal or excess:
        position = illegal.start() if illegal else len(text) - excess
        raise ValueError(f"illegal base64 data at input byte {position}")
    return text


def _struct(name: str, fields: Mapping[str, GoType], *, blamed: bool = True) -> GoType:
    return GoType(f"api.{name}", (dict,), dict(fields), blamed=blamed)


def _list(element: GoType) -> GoType:
    return GoType(f"[]{element.name}", (list,), element=element)


_ANY = GoType("interface {}")
_STRING = GoType("string", (str,))
_BOOL = GoType("bool", (bool,))
_INT = GoType("int", (int,))
_IMAGES = _list(GoType("api.ImageData", (str,), convert=_image))

_PROPERTY = _struct(
    "ToolProperty",
    {
        "type": GoType("[]string", (str, list), element=_STRING),
        "description": _STRING,
        "enum": _list(_ANY),
        "items": _ANY,
        "required": _list(_STRING),
    },
    blamed=False,
)
_PROPERTIES = GoType("api.ToolPropertiesMap", (dict,), element=_PROPERTY)
_PROPERTY.fields.update(properties=_PROPERTIES, anyOf=_list(_PROPERTY))
_PARAMETERS = _struct(
    "ToolFunctionParameters",
    {
        "type": _STRING,
        "$defs": _ANY,
        "items": _ANY,
        "required": _list(_STRING),
        "properties": _PROPERTIES,
    },
)
_FUNCTION = _struct(
    "ToolFunction", {"name": _STRING, "description": _STRING, "parameters": _PARAMETERS}
)
_CALLED_FUNCTION = _struct(
    "ToolCallFunction",
    {"index": _INT, "name": _STRING, "arguments": GoType("arguments", convert=_arguments)},
    blamed=False,
)
_CALL = _struct("ToolCall", {"id": _STRING, "function": _CALLED_FUNCTION}, blamed=False)
_MESSAGE = _struct(
    "Message",
    {
        **dict.fromkeys(("role", "content", "thinking", "tool_name", "tool_call_id"), _STRING),
        "images": _IMAGES,
        "tool_calls": _list(_CALL),
    },
    blamed=False,
)
_MODEL_FIELDS = {
    "model": _STRING,
    "options": GoType("map[string]interface {}", (dict,), element=_ANY),
    "keep_alive": GoType("api.Duration", convert=_keep_alive),
    "truncate": _BOOL,
}
_GENERATION_FIELDS = {
    **_MODEL_FIELDS,
    **dict.fromkeys(("stream", "shift", "logprobs"), _BOOL),
    "top_logprobs": _INT,
    "format": _ANY,
    "think": GoType("api.ThinkValue", convert=_think),
}

CHAT_REQUEST = _struct(
    "ChatRequest",
    {
        **_GENERATION_FIELDS,
        "messages": _list(_MESSAGE),
        "tools": _list(_struct("Tool", {"type": _STRING, "function": _FUNCTION})),
    },
)
GENERATE_REQUEST = _struct(
    "GenerateRequest",
    {
        **_GENERATION_FIELDS,
        **dict.fromkeys(("prompt", "suffix", "system", "template"), _STRING),
        "raw": _BOOL,
        "context": _list(_INT),
        "images": _IMAGES,
    },
)
EMBED_REQUEST = _struct("EmbedRequest", {**_MODEL_FIELDS, "input": _ANY, "dimensions": _INT})
SHOW_REQUEST = _struct("ShowRequest", {"model": _STRING, "name": _STRING})
DELETE_REQUEST = _struct("DeleteRequest", SHOW_REQUEST.fields)
PULL_REQUEST = _struct("PullRequest", {**SHOW_REQUEST.fields, "stream": _BOOL, "insecure": _BOOL})
