"""Any text at all: no crash, no hang, no tool that was not offered, no lost text."""

import json
import os
import random
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from litellm_ollama_ext.toolcalls.limits import MAX_CHECKED_VALUES, MAX_HELD_CALLS, MAX_VALUE_DEPTH
from litellm_ollama_ext.toolcalls.offer.native_schemas import native_tools
from litellm_ollama_ext.toolcalls.offer.tool_choice import call_format
from litellm_ollama_ext.toolcalls.offer.toolbox import Toolbox
from litellm_ollama_ext.toolcalls.reader import ReplyReader
from litellm_ollama_ext.toolcalls.scan import dialects
from tests.toolcalls.reading import TOOLS, collect, read, read_both_ways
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
SIGNS += ["```python\n", "For example:\n", "\n> ", "<|do|>", "cups=2", "to=", "<![CDATA[", "[" * 20]
SIGNS += ["]<]minimax[>[", "[[tool_call]]", "【", "<code>", "\\u12", "functools", " and so "]
SIGNS += ["<<<tool_call>>>", "[|tool_call|]", "[|/", "```function_call\n", "<action>"]


def piece(rng):
    """A sign, a marker, or a call that is whole, cut, or damaged in its middle."""
    sample, sign = rng.choice(SAMPLES), rng.choice(SIGNS)
    a, b = sorted(rng.choices(range(len(sample) + 1), k=2))
    calls = [sample, sample[:b], sample[a:], sample[:a] + sign + sample[b:]]
    return rng.choice(
        [sign, sign, rng.choice(BLOCK_MARKERS + RESULTS), rng.choice(MARKERS), *calls]
    )


def check(content, native, cut_short):
    reply = read_both_ways(content, native=native, cut_short=cut_short)
    assert {call.name for call in reply.calls} <= OFFERED
    json.dumps(reply.pairs, allow_nan=False, ensure_ascii=False).encode()
    if not reply.calls and not any(marker in content for marker in BLOCK_MARKERS + RESULTS):
        assert reply.text == content


def test_any_text():
    """For a longer run, set FUZZ_ROUNDS."""
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", 300))):
        rng = random.Random(seed)
        content = "".join(piece(rng) for _ in range(rng.randint(1, 5)))
        check(content, native=rng.random() < 0.5, cut_short=rng.random() < 0.3)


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


def steps_of(work):
    """Python calls and resumptions: a measure of work that a loaded machine does not blur."""
    steps = 0

    def count(*_):
        nonlocal steps
        steps += 1

    sys.setprofile(count)
    try:
        work()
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
    assert steps_of(lambda: read(unit * 160)) < 5 * steps_of(lambda: read(unit * 40))


@pytest.mark.parametrize("unit", ["[", "{", "<", "]", "[]", "[{", "[{(<", "{ "])
def test_a_line_of_brackets_is_crossed_in_strides(unit):
    content = unit * 20_000
    assert steps_of(lambda: read(content)) < len(content)


def longest_step(content):
    """The most work that a paced reader does before it returns, and the reply that it reads."""
    reader, events = ReplyReader(Toolbox.of(TOOLS), native=False, max_seconds=0), []
    events += reader.content(content) + reader.finish(cut_short=False)
    longest = 0
    while reader.is_behind:
        longest = max(longest, steps_of(lambda: events.extend(reader.resume())))
    return longest, collect(events)


@pytest.mark.parametrize(
    ("start", "unit", "end"),
    [
        ('<tool_call>{"name": "brew", "arguments": {"tea": "', "a\\n", '"}}'),
        ("<function=rinse><parameter=x>[", "1, ", "]</parameter></function>"),
        ('```json\n{"name": "brew", "arguments": {"tea": "', "a\n", '"}, "it": "is read again"}'),
        ("<think>\n<function=rinse></function>", "a `b`\n", ""),
        ("<think>", "a `b`\n", '{"action": "rinse"}</think>'),
    ],
)
def test_a_paced_reader_does_no_more_at_a_time_when_the_reply_is_longer(start, unit, end):
    short, long = (start + unit * (length // len(unit)) + end for length in (1800, 4800))
    whole = read(long)
    (short_step, _), (long_step, reply) = longest_step(short), longest_step(long)
    assert reply == whole
    assert long_step < 1.5 * short_step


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


def test_the_calls_in_one_list_have_a_limit():
    content = f"[{'rinse(), ' * (MAX_HELD_CALLS + 1)}]"
    for opener in ("", "<tool_call>", "```python\n"):
        reply = read(opener + content)
        assert len(reply.calls) == MAX_HELD_CALLS
        assert "calls in one list" in reply.failures[0].problem


def test_too_many_calls_that_wait_for_the_end_of_the_reply_are_a_failed_call():
    content = "So:" + "\nrinse{}" * (MAX_HELD_CALLS + 1)
    reply = read(content)
    assert (reply.calls, reply.text, len(reply.failures)) == ([], content, 1)


def test_a_call_says_when_it_was_too_large_to_check():
    for count, is_checked in ((MAX_CHECKED_VALUES - 2, True), (MAX_CHECKED_VALUES, False)):
        [call] = read(f"[brew(tea='a', cups={[1] * count})]").calls
        assert (call.is_fully_checked, bool(call.problem)) == (is_checked, is_checked)
