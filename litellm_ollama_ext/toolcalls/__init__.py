"""Tool calls written as text: find them, repair them, check them. No I/O, and no LiteLLM.

`offer/` has the tools of a request and what the model is told of them. `reader` takes the reply:
`scan/` finds the calls in it (start at `scan/dialects.py` to add a marker), `repair/` fits each to
its tool, and `events` come out. `syntax/` reads literals and `schemas/` JSON Schema for them.
"""

from .functions import (
    extract_tool_calls,
    match_tool_name,
    normalize_tool_args,
    parse_python_args,
    strip_tool_calls,
)

__all__ = [
    "extract_tool_calls",
    "match_tool_name",
    "normalize_tool_args",
    "parse_python_args",
    "strip_tool_calls",
]
