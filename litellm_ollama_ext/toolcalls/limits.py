"""Bounds on what a caller or a model can make us do. All lie well above real use."""

from ..errors import InvalidRequestError

MAX_VALUE_DEPTH = 64
"""Objects and arrays inside one another, in a call."""

MAX_SCHEMA_DEPTH = 128
"""Objects and arrays inside one another, in a schema as written."""

MAX_SCHEMA_VALUES = 200_000
"""Values in one tool's schema as written."""

MAX_INLINED_CHARACTERS = 1_000_000
"""What inlining references may add to the schemas of one request."""

MAX_INLINED_DEPTH = 64
"""Subschemas and references inside one another."""

MAX_HELD_CALLS = 1_000
"""Calls that wait to be reported together, as those in one list do."""

MAX_CHECKED_VALUES = 2_000
"""Values in a call that is checked against its whole schema, which cannot be done in steps."""

MAX_NAME_LENGTH = 256
"""Characters in a tool's name or an argument's key, when written without quotes."""


def check_schema_size(schema: object, owner: str) -> None:
    if exceeds(schema, depth=MAX_SCHEMA_DEPTH, values=MAX_SCHEMA_VALUES):
        raise InvalidRequestError(
            f"The schema of {owner} is nested more than {MAX_SCHEMA_DEPTH} levels deep "
            f"or holds more than {MAX_SCHEMA_VALUES} values. Simplify it."
        )


def exceeds(value: object, *, depth: int, values: float = float("inf")) -> bool:
    """Whether a JSON value is nested deeper, or holds more, than allowed. Safe on cycles."""
    level = [value]
    for _ in range(depth + 1):
        below: list[object] = []
        for item in level:
            if isinstance(item, dict):
                below += item.values()
            elif isinstance(item, list | tuple):
                below += item
            if len(below) > values:
                return True
        if not below:
            return False
        values -= len(below)
        level = below
    return True
