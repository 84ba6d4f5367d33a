"""Any text at all: no crash, no hang, no tool that was not offered, no lost text."""

import json
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from litellm_ollama_ext.toolcalls import dialects
from litellm_ollama_ext.toolcalls.choice import call_format
from litellm_ollama_ext.toolcalls.limits import MAX_VALUE_DEPTH
from litellm_ollama_ext.toolcalls.schemas import native_tools
from litellm_ollama_ext.toolcalls.toolbox import Toolbox
from tests.toolcalls.reading import TOOLS, read, read_both_ways
from tests.toolcalls.writers import WRITERS

OFFERED = {tool["function"]["name"] for tool in TOOLS}
SAMPLES = [write([("brew", {"tea": "a", "cups": 2}), ("rinse", {})]) for write in WRITERS.values()]
BLOCK_MARKERS = [
    *(
        "<think>",
        "</think>",
        "[THINK]",
        "[/THINK]",
        "<|channel>thought",
        "<channel|>",
        "<|message|>",
    ),
    *("<|START_TEXT|>", "<|END_TEXT|>", "</mm:think>", "<|open|>think<|sep|>"),
]
RESULTS = ["<<tool_output>>", "<tool_response>", "<|start|>functions.", *dialects.RESULT_LINES]
MARKERS = sorted({tag for sample in SAMPLES for tag in re.findall(r"<[^<>]*>|\[[A-Z_]+\]", sample)})
SIGNS = [*"{}[]()<>\"'`\\,:;= \n", "```", "```json\n", "brew", '"name"', '"arguments"', "\ud83c"]
PIECES = st.one_of(
    st.sampled_from(SIGNS),
    st.sampled_from([*BLOCK_MARKERS, *RESULTS, *MARKERS]),
    st.builds(
        lambda s, a, b: s[a:b], st.sampled_from(SAMPLES), *[st.none() | st.integers(0, 99)] * 2
    ),
    st.text(max_size=4),
)


def check(content, native, cut_short):
    reply = read_both_ways(content, native=native, cut_short=cut_short)
    assert {call.name for call in reply.calls} <= OFFERED
    json.dumps(reply.pairs, allow_nan=False, ensure_ascii=False).encode()
    if not reply.calls and not any(marker in content for marker in BLOCK_MARKERS + RESULTS):
        assert reply.text == content


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(PIECES, max_size=8).map("".join), st.booleans(), st.booleans())
def test_any_text(content, native, cut_short):
    check(content, native, cut_short)


KEYWORDS = st.sampled_from(
    [
        *("type", "properties", "required", "items", "prefixItems", "enum", "const", "$ref"),
        *("anyOf", "oneOf", "allOf", "$defs", "additionalProperties", "format", "minimum", "x"),
    ]
)
JUNK = st.recursive(
    st.sampled_from([None, True, 1, "1", "x", "dict", "array", "#", "#/x", "#/properties"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYWORDS, inner, max_size=4),
    max_leaves=10,
)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(JUNK, JUNK)
def test_any_schema(schema, value):
    tools = [{"name": "t", "parameters": {"properties": {"x": schema}, "x": value}}]
    toolbox = Toolbox.of(tools)
    assert json.dumps(native_tools(toolbox))
    Draft202012Validator.check_schema(call_format(toolbox, parallel=False))
    [call] = read(json.dumps({"name": "t", "arguments": {"x": value}}), tools).calls
    assert list(call.arguments) == ["x"]


def steps_to_read(content):
    """Python calls and resumptions: a measure of work that a loaded machine does not blur."""
    steps = 0

    def count(*_):
        nonlocal steps
        steps += 1

    sys.setprofile(count)
    try:
        read(content)
    finally:
        sys.setprofile(None)
    return steps


@pytest.mark.parametrize(
    "unit",
    [
        *("[", "{\n", '{"name": "', '{"a": 1}\n', "<tool_call>", "```json\n[", "[brew(tea='\n"),
        "<think><function=brew><parameter=tea></think>",
        "<function=brew><parameter=tea>a</function>\n",
        "<tool_call>brew<arg_key>tea</arg_key>a</tool_call>\n",
        "<|tool_call>call:brew{tea:a}",
        '<tools>{"a": [',
        'a {"name": [',
        "<think>\n<function=rinse></function>\n",
    ],
)
def test_work_grows_in_step_with_the_text(unit):
    assert steps_to_read(unit * 240) < 5 * steps_to_read(unit * 60)


@pytest.mark.parametrize(
    "start",
    [
        '<tool_call>{"name": "brew", "arguments": {"x": ',
        "[TOOL_CALLS]brew(x=",
        "<|tool_call>call:brew{x:",
    ],
)
def test_nesting_has_a_limit(start):
    end = ")" if start.endswith("=") else "}}"
    for depth, allowed in ((MAX_VALUE_DEPTH - 2, True), (5000, False)):
        reply = read(start + "[" * depth + "]" * depth + end)
        assert bool(reply.calls) == allowed
        assert allowed or "nested more than" in reply.failures[0].problem
