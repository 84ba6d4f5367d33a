"""Tool calls written as text: find them, repair them, check them. No I/O, and no LiteLLM.

A reply passes through `reader` -> `scanner` (prose) -> `blocks` (markers) -> `spans` (one possible
call) -> `bodies` (one parser for each shape) -> `repair` -> `output` -> `repeats` and
`unknown_markup`. `dialects` holds the tables by which `tags` reads a marker.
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
