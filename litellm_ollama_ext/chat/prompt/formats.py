"""A response format as Ollama and the model are told of it."""

import json

from ...toolcalls.schemas.subschemas import Schema
from ..request.parameters import Format


def schema_of(wanted: Format) -> Schema:
    return {"type": "object"} if wanted == "json" else dict(wanted)


def describe_format(wanted: Format) -> str:
    if wanted == "json":
        return "Give your final answer as a JSON object, and nothing else."
    schema = json.dumps(wanted, ensure_ascii=False, default=str)
    return f"Give your final answer as JSON that fits this schema, and nothing else:\n{schema}"
