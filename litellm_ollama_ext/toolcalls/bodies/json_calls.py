"""Calls whose name is inside the JSON: alone, in an array, or in OpenAI's wrappers."""

import re
from typing import Any

from ..cursor import SPACE, Malformed, Reading
from ..dialects import Shape
from ..literals import JsonLiterals, put
from ..subschemas import declared_types, standard
from ..toolbox import Tool
from .attempt import Attempt

_NAME_KEYS = ("name", "tool_name", "tool", "function", "function_name", "recipient_name")
_ARGUMENT_KEYS = ("arguments", "parameters", "args", "params", "input", "tool_input")
_ARGUMENT_KEYS_OF_ACTION = ("action_input", "arguments")
_WRAPPER_KEYS = ("tool_call", "function_call", "function")
_ENVELOPE_KEYS = {"type", "id", "tool_call_id", "call_id", "index", "tool_calls", *_WRAPPER_KEYS}
_CALL_KEYS = {*_NAME_KEYS, *_ARGUMENT_KEYS, "action", *_ARGUMENT_KEYS_OF_ACTION, *_ENVELOPE_KEYS}
_PLAUSIBLE_NAME = re.compile(r"[\w.:/-]+")
_STARTS_ARGUMENTS = re.compile(r"""\{|["']([{"'\s\\]|$)|nu|No""")  # an object, as text, or null
_NO_CALL = 'it is not an object with a "name" and "arguments"'


def read_json_call(attempt: Attempt) -> Reading[None]:
    yield from _JsonCalls(attempt).call()


class _JsonCalls:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._cursor = attempt.cursor
        self._literals: JsonLiterals = attempt.json()

    def call(self) -> Reading[None]:
        attempt = self._attempt
        start, known = self._cursor.offset, len(attempt.drafts)
        if (yield from self._cursor.peek()) != "{":
            raise Malformed(_NO_CALL)
        if attempt.expected and (yield from self._cursor.peek(2)) == "{{":
            self._cursor.advance()  # Qwen2.5's own template shows the call in doubled braces
        fields = yield from self._fields()
        if len(attempt.drafts) > known:  # a "tool_calls" wrapper
            return
        for wrapper in _WRAPPER_KEYS:
            if isinstance(fields.get(wrapper), dict) and "action" not in fields:
                fields = fields[wrapper]
        if self._is_flat(fields):
            name = fields.pop("action")
            attempt.add(name, fields, Shape.FLAT, start)
        elif len(fields) == 1 and self._is_name(name := next(iter(fields))):
            if not isinstance(fields[name], dict) and not attempt.marked:
                raise Malformed(_NO_CALL)
            attempt.may_be_data = True
            attempt.add(name, fields[name], Shape.KEYED, start)
        else:
            attempt.add(*self._name_and_arguments(fields), Shape.JSON, start)

    def _fields(self) -> Reading[dict[str, Any]]:
        """An object's members. Gives up at the first sign that it is no call."""
        attempt, literals = self._attempt, self._literals
        literals.enter()
        fields: dict[str, Any] = {}
        while (yield from literals.more("}", first=not fields)):
            key = yield from literals.key()
            attempt.call_like |= attempt.expected
            fits_call = key in _CALL_KEYS and next(iter(fields), key) in _CALL_KEYS
            if not fits_call and (fields or not self._is_name(key)):
                self._give_up_unless_marked()
            put(fields, key, (yield from self._field(key, fields)))
            if key in _NAME_KEYS and isinstance(fields[key], str):
                attempt.tool = attempt.tool or attempt.toolbox.find(fields[key])
                if not (attempt.tool or _PLAUSIBLE_NAME.fullmatch(fields[key])):
                    self._give_up_unless_marked()
            may_be_whole = literals.depth == 1 and isinstance(fields[key], dict | list | str)
            if may_be_whole and _holds_arguments(fields) and (yield from attempt.mends_end()):
                break
        return fields

    def _field(self, key: str, fields: dict[str, Any]) -> Reading[Any]:
        attempt = self._attempt
        first = yield from self._cursor.skip(SPACE)
        if "action" not in fields:
            if key == "tool_calls" and first == "[":
                yield from attempt.items(self.call)
                return []
            if key in _WRAPPER_KEYS and first == "{":
                return (yield from self._fields())
        if key in _ARGUMENT_KEYS and first:
            if not _STARTS_ARGUMENTS.match((yield from self._cursor.peek(2))):
                self._give_up_unless_marked()
            attempt.call_like |= attempt.tool is not None or attempt.marked
        return (yield from self._literals.value())

    def _is_name(self, key: str) -> bool:
        return key not in _CALL_KEYS and self._attempt.toolbox.find(key) is not None

    def _give_up_unless_marked(self) -> None:
        """The object looks like an answer, which must not be held back to its end."""
        if not (self._attempt.marked or self._attempt.in_thinking):
            self._attempt.call_like = False
            raise Malformed(_NO_CALL)

    def _is_flat(self, fields: dict[str, Any]) -> bool:
        action = fields.get("action")
        if not (self._attempt.in_thinking or self._attempt.expected) or not isinstance(action, str):
            return False
        tool = self._attempt.toolbox.find(action)
        holders = fields.keys() & _ARGUMENT_KEYS_OF_ACTION
        return tool is not None and holders <= set(tool.keys)

    def _name_and_arguments(self, fields: dict[str, Any]) -> tuple[str, object]:
        attempt = self._attempt
        is_action = "action" in fields and not fields.keys() & _NAME_KEYS
        name_keys = ("action",) if is_action else _NAME_KEYS
        argument_keys = _ARGUMENT_KEYS_OF_ACTION if is_action else _ARGUMENT_KEYS
        name_key = next((key for key in name_keys if isinstance(fields.get(key), str)), None)
        holders = [key for key in argument_keys if key in fields]
        if name_key is None or len(holders) > 1:
            raise Malformed(_NO_CALL)
        name, tool = fields[name_key], attempt.toolbox.find(fields[name_key])
        arguments = fields[holders[0]] if holders else None
        is_echo = holders == ["parameters"] and _is_definition(fields, tool)
        if is_echo or not (attempt.expected or (holders and _looks_called(name, arguments, tool))):
            attempt.call_like = False
            raise Malformed(_NO_CALL)
        others = {k: v for k, v in fields.items() if k not in {name_key, *holders, *_ENVELOPE_KEYS}}
        declared = others.keys() & (tool.keys if tool else ())
        if not holders and declared == others.keys():
            return name, others | {k: fields[k] for k in _shared_keys(fields, tool)}
        if not holders or declared:
            raise Malformed('every argument belongs inside "arguments"')
        return name, arguments


def _shared_keys(fields: dict[str, Any], tool: Tool | None) -> list[str]:
    """Keys such as `id` that could be the envelope's, but which the tool declares."""
    return [key for key in (tool.keys if tool else ()) if key in _ENVELOPE_KEYS and key in fields]


def _holds_arguments(fields: dict[str, Any]) -> bool:
    return any(key in fields for key in (*_ARGUMENT_KEYS, "function", "tool_calls"))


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
