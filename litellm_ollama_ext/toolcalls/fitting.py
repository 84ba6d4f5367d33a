"""Giving arguments the keys and types that the schema asks for, where only one reading fits."""

from typing import Any

from .cursor import Malformed
from .keys import renamed_keys
from .limits import MAX_VALUE_DEPTH
from .literals import parse_value
from .subschemas import JSON_TYPES, Schema, branches, declared_types, has_type
from .toolbox import Tool

_EXACT_FLOATS = 2**53


class RawText(str):
    """A value written between tags, whose type only the schema can tell."""

    __slots__ = ()


class Fitting:
    """Fits one call's arguments to its tool, and notes what it changed."""

    def __init__(self, tool: Tool) -> None:
        self._tool = tool
        self.repairs: dict[str, None] = {}

    def arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return self._members(arguments, self._expanded([self._tool.schema]), ())

    def _expanded(self, schemas: list[Schema]) -> list[Schema]:
        parts = (part for schema in schemas for part in branches(schema, self._tool.follow))
        return list({id(part): part for part in parts}.values())

    def _value(self, value: Any, schemas: list[Schema], path: tuple[str, ...]) -> Any:
        if len(path) > MAX_VALUE_DEPTH:
            raise Malformed(f"it is nested more than {MAX_VALUE_DEPTH} levels deep")
        parts = self._expanded(schemas)
        typed = _typed(value, parts)
        if not isinstance(value, RawText) and type(typed) is not type(value):
            self.repairs[f"type:{'.'.join(filter(None, path))}"] = None
        if isinstance(typed, dict):
            return self._members(typed, parts, path)
        if isinstance(typed, list):
            return [
                self._value(item, _item_schemas(parts, index), (*path, ""))
                for index, item in enumerate(typed)
            ]
        return typed

    def _members(
        self, members: dict[str, Any], parts: list[Schema], path: tuple[str, ...]
    ) -> dict[str, Any]:
        declared: dict[str, list[Schema]] = {}
        for part in parts:
            for key, schema in part.get("properties", {}).items():
                declared.setdefault(key, []).append(schema)
        others = [part.get("additionalProperties") for part in parts]
        renames = renamed_keys(members, declared) if declared else {}
        if any(other not in (None, False) for other in others):
            # Where other keys are invited, one is a mistake only if a required key is missing.
            required = {key for part in parts for key in part.get("required", ())}
            renames = {old: new for old, new in renames.items() if new in required}
        fallback = [other for other in others if isinstance(other, dict)]
        fitted = {}
        for key, value in members.items():
            if key in renames and self._can_hold(declared[renames[key]], value):
                self.repairs[f"key:{key}->{renames[key]}"] = None
                key = renames[key]
            fitted[key] = self._value(value, declared.get(key, fallback), (*path, key))
        return fitted

    def _can_hold(self, schemas: list[Schema], value: object) -> bool:
        parts = self._expanded(schemas)
        return has_type(_typed(value, parts), _allowed_types(parts))


def _item_schemas(parts: list[Schema], index: int) -> list[Schema]:
    schemas = []
    for part in parts:
        if index < len(part.get("prefixItems", ())):
            schemas.append(part["prefixItems"][index])
        elif "items" in part:
            schemas.append(part["items"])
    return schemas


def _allowed_types(parts: list[Schema]) -> set[str]:
    return set().union(*map(declared_types, parts)) or set(JSON_TYPES)


def _typed(value: Any, parts: list[Schema]) -> Any:
    allowed = _allowed_types(parts)
    if isinstance(value, RawText):
        is_choice = any(value in part.get("enum", ()) for part in parts)
        return str(value) if is_choice or allowed == {"string"} else _from_text(value, allowed)
    if has_type(value, allowed):
        return value
    if isinstance(value, str):
        return _from_text(value, allowed)
    if type(value) is int and "string" in allowed:
        return str(value)
    return _whole_number(value, allowed)


def _from_text(text: str, allowed: set[str]) -> Any:
    try:
        is_flag = "boolean" in allowed and "string" not in allowed
        value = parse_value(text.lower() if is_flag and text.strip().isalpha() else text)
    except Malformed:
        return str(text)
    if isinstance(value, str):  # the quotes were part of the text
        return str(text)
    if has_type(value, allowed):
        return value
    if "string" in allowed:
        return str(text)
    value = _whole_number(value, allowed)
    return value if isinstance(text, RawText) or has_type(value, allowed) else text


def _whole_number(value: Any, allowed: set[str]) -> Any:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_FLOATS
    return int(value) if is_whole and "integer" in allowed else value
