"""The format that an answer must have: `response_format`, or Ollama's own `format`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...ollama.wire import text_of
from ...toolcalls.limits import check_schema_size
from ...toolcalls.schemas.subschemas import Schema
from . import values

_KINDS = ("text", "json_object", "json_schema")
_SCHEMA_WORDS = frozenset({"type", "properties", "anyOf", "oneOf", "enum", "$ref"})


@dataclass(frozen=True, slots=True)
class Format:
    schema: Schema
    name: str = ""

    @property
    def instruction(self) -> str:
        """What the model is told of it."""
        if self is ANY_OBJECT:
            return "Give your final answer as a JSON object, and nothing else."
        schema = json.dumps(self.schema, ensure_ascii=False, default=str)
        return f"Give your final answer as JSON that fits this schema, and nothing else:\n{schema}"


ANY_OBJECT = Format({"type": "object"})
"""JSON was asked for, with no schema."""


def read_format(params: Mapping[str, Any]) -> Format | None:
    if given := params.get("format"):
        if given == "json":
            return ANY_OBJECT
        if not isinstance(given, Mapping):
            values.refuse("format", given, '"json" or a JSON Schema')
        return _with_schema(given)
    if not params.get("response_format"):
        return None
    wanted = values.mapping("response_format", params["response_format"])
    if values.one_of("response_format.type", wanted.get("type"), _KINDS) == "text":
        return None
    holder = values.mapping("response_format.json_schema", wanted.get("json_schema") or wanted)
    if schema := holder.get("schema") or holder.get("response_schema"):
        schema = values.mapping("response_format.json_schema.schema", schema)
        return _with_schema(schema, holder.get("name"))
    is_bare_schema = holder is not wanted and not _SCHEMA_WORDS.isdisjoint(holder)
    return _with_schema(holder, holder.get("name")) if is_bare_schema else ANY_OBJECT


def _with_schema(schema: Mapping[str, Any], name: object = None) -> Format:
    check_schema_size(schema, "the response format")
    return Format(dict(schema), text_of(name or schema.get("title")))
