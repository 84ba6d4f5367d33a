"""Calls whose name is inside the JSON: alone, in an array, or in OpenAI's wrappers."""

import re
from functools import partial
from typing import Any

from ...offer.toolbox import Tool
from ...schemas.subschemas import declared_types, standard
from ...syntax.cursor import SPACE, Malformed, Reading
from ...syntax.literals import JsonLiterals, put
from ..dialects import Shape
from .drafts import Span

_NAME_KEYS = ("name", "tool_name", "tool", "function", "function_name", "recipient_name")
_ARGUMENT_KEYS = ("arguments", "parameters", "args", "params", "input", "tool_input")
_ARGUMENT_KEYS_OF_ACTION = ("action_input", "arguments")
_WRAPPER_KEYS = ("tool_call", "function_call", "function")
_ENVELOPE_KEYS = {"type", "id", "tool_call_id", "call_id", "index", "tool_calls", *_WRAPPER_KEYS}
_CALL_KEYS = {*_NAME_KEYS, *_ARGUMENT_KEYS, "action", *_ARGUMENT_KEYS_OF_ACTION, *_ENVELOPE_KEYS}
_HOLDERS = {*_ARGUMENT_KEYS, "function", "tool_calls"}
_PLAUSIBLE_NAME = re.compile(r"[\w.:/-]+")
_STARTS_ARGUMENTS = re.compile(r"""\{|["']([{"'\s\\]|$)|nu|No""")  # an object, as text, or null
_NO_CALL = 'it is not an object with a "name" and "arguments"'


def read_json_call(span: Span, literals: JsonLiterals) -> Reading[None]:
    start, known = span.cursor.offset, len(span.drafts)
    if (yield from span.cursor.peek()) != "{":
        raise Malformed(_NO_CALL)
    if span.expected and (yield from span.cursor.peek(2)) == "{{":
        span.cursor.advance()  # Qwen2.5's own template shows the call in doubled braces
    fields = yield from _read_fields(span, literals)
    if len(span.drafts) > known:  # a "tool_calls" wrapper
        return
    for wrapper in _WRAPPER_KEYS:
        is_call = "action" in fields or ("name" in fields and fields.keys() & _ARGUMENT_KEYS)
        if isinstance(fields.get(wrapper), dict) and not is_call:
            fields = fields[wrapper]
    if _is_flat(span, fields):
        name = fields.pop("action")
        span.add(name, fields, Shape.FLAT, start)
    elif len(fields) == 1 and _is_name(name := next(iter(fields)), span):
        if not isinstance(fields[name], dict) and not span.marked:
            raise Malformed(_NO_CALL)
        span.may_be_data = True
        span.add(name, fields[name], Shape.KEYED, start)
    else:
        span.add(*_name_and_arguments(span, fields), Shape.JSON, start)


def _read_fields(span: Span, literals: JsonLiterals) -> Reading[dict[str, Any]]:
    """Read an object's members. Raises Malformed at the first sign that it is no call."""
    literals.enter()
    fields: dict[str, Any] = {}
    while (yield from literals.next_entry("}", first=not fields)):
        key = (yield from literals.key()).replace("\\_", "_")
        span.call_like |= span.expected
        fits_call = key in _CALL_KEYS and next(iter(fields), key) in _CALL_KEYS
        if not fits_call and (fields or not _is_name(key, span)):
            _reject_unless_marked(span)
        put(fields, key, (yield from _read_field(span, literals, key, fields)))
        if key in _NAME_KEYS and isinstance(fields[key], str):
            span.tool = span.tool or span.toolbox.find(fields[key])
            if not (span.tool or _PLAUSIBLE_NAME.fullmatch(fields[key])):
                _reject_unless_marked(span)
        may_be_whole = literals.depth == 1 and isinstance(fields[key], dict | list | str)
        if may_be_whole and fields.keys() & _HOLDERS and (yield from span.accept_missing_closer()):
            break
    return fields


def _read_field(
    span: Span, literals: JsonLiterals, key: str, fields: dict[str, Any]
) -> Reading[Any]:
    first = yield from span.cursor.skip(SPACE)
    if "action" not in fields:
        if key == "tool_calls" and first == "[":
            yield from span.read_items(partial(read_json_call, span, literals))
            return []
        if key in _WRAPPER_KEYS and first == "{":
            return (yield from _read_fields(span, literals))
    if key in _ARGUMENT_KEYS and first:
        if not _STARTS_ARGUMENTS.match((yield from span.cursor.peek(2))):
            _reject_unless_marked(span)
        span.call_like |= span.tool is not None or span.marked
    return (yield from literals.value())


def _reject_unless_marked(span: Span) -> None:
    """The object looks like an answer, which must not be held back to its end."""
    if not (span.marked or span.in_thinking):
        span.call_like = False
        raise Malformed(_NO_CALL)


def _is_flat(span: Span, fields: dict[str, Any]) -> bool:
    action = fields.get("action")
    if not (span.in_thinking or span.expected) or not isinstance(action, str):
        return False
    tool = span.toolbox.find(action)
    holders = fields.keys() & _ARGUMENT_KEYS_OF_ACTION
    return tool is not None and holders <= set(tool.keys)


def _name_and_arguments(span: Span, fields: dict[str, Any]) -> tuple[str, object]:
    is_action = "action" in fields and not fields.keys() & _NAME_KEYS
    name_keys = ("action",) if is_action else _NAME_KEYS
    argument_keys = _ARGUMENT_KEYS_OF_ACTION if is_action else _ARGUMENT_KEYS
    name_key = next((key for key in name_keys if isinstance(fields.get(key), str)), None)
    holders = [key for key in argument_keys if key in fields]
    if name_key is None or len(holders) > 1:
        raise Malformed(_NO_CALL)
    name, tool = fields[name_key], span.toolbox.find(fields[name_key])
    arguments = fields[holders[0]] if holders else None
    is_echo = holders == ["parameters"] and _is_definition(fields, tool)
    if is_echo or not (span.expected or (holders and _looks_called(name, arguments, tool))):
        span.call_like = False
        raise Malformed(_NO_CALL)
    others = {k: v for k, v in fields.items() if k not in {name_key, *holders, *_ENVELOPE_KEYS}}
    keys = tool.keys if tool else ()
    declared = others.keys() & keys
    if not holders and declared == others.keys():
        # A key such as `id` is the envelope's, unless the tool declares it.
        return name, others | {k: fields[k] for k in keys if k in _ENVELOPE_KEYS and k in fields}
    if not holders or declared:
        raise Malformed('every argument belongs inside "arguments"')
    return name, arguments


def _is_name(key: str, span: Span) -> bool:
    return key not in _CALL_KEYS and span.is_name(key)


def _looks_called(name: str, arguments: object, tool: Tool | None) -> bool:
    """Tells a call without markers from a record that happens to have the same keys."""
    if isinstance(arguments, dict) or (isinstance(arguments, str) and "{" in arguments[:3]):
        return tool is not None or bool(_PLAUSIBLE_NAME.fullmatch(name))
    return tool is not None and arguments in (None, "")


def _is_definition(fields: dict[str, Any], tool: Tool | None) -> bool:
    """Whether `parameters` is a schema, as when a model echoes the tools it was given."""
    parameters = fields["parameters"]
    if not isinstance(parameters, dict) or not parameters:
        return "description" in fields
    declared = tool.schema.get("properties", {}) if tool else {}
    if parameters.get("type") in ("object", "dict") and "type" not in declared:
        return True
    if isinstance(parameters.get("properties"), dict) and parameters.keys() & {"type", "required"}:
        return "properties" not in declared
    return all(
        isinstance(value, dict)
        and "type" in standard(value)
        and (value == declared.get(key) or _cannot_be_object(declared.get(key)))
        for key, value in parameters.items()
    )


def _cannot_be_object(schema: dict[str, Any] | None) -> bool:
    return schema is None or "object" not in (declared_types(schema) or {"object"})
