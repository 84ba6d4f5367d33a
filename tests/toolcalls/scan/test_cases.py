"""The model-labelled cases: whole and split, in text mode and in native mode."""

import json
import random
from pathlib import Path

import pytest

from litellm_ollama_ext.toolcalls import extract_tool_calls, strip_tool_calls
from tests.toolcalls.reading import collapsed, exact, read, read_both_ways, split

FILES = [Path(__file__).parents[2] / "data" / name for name in ("cases.jsonl", "more-cases.jsonl")]
CASES = [json.loads(line) for file in FILES for line in file.read_text("utf-8").split("\n") if line]
# In native mode a call without markers, after text, counts only if it ends the reply.
TEXT_WHEN_NATIVE = "c013-fenced-json-prose-around"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    content, tools, thinking = case["content"], case["tools"], case.get("thinking", "")
    assert exact(extract_tool_calls(content, tools, thinking=thinking)) == exact(case["calls"])
    rng = random.Random(case["id"])
    for native in (False, True):
        reply = read_both_ways(content, tools, thinking=thinking, native=native)
        for _ in range(3):
            assert read(split(content, rng), tools, thinking=thinking, native=native) == reply
        if native and case["id"] == TEXT_WHEN_NATIVE:
            assert (reply.calls, reply.text) == ([], content)
            continue
        assert exact(reply.pairs) == exact([(c["name"], c["arguments"]) for c in case["calls"]])
        assert all(call.problem is None for call in reply.calls)
        assert collapsed(reply.text) == collapsed(case.get("text", reply.text))
        assert collapsed(reply.reasoning) == collapsed(case.get("reasoning", reply.reasoning))
        assert not reply.failures or case["kind"].split(":")[1] in (
            "unknown_tool",
            "ambiguous_name",
            "truncated",
            "placeholder",
        )


def test_a_reply_without_calls_or_reasoning_is_unchanged():
    plain = [c for c in CASES if not c["calls"] and "reasoning" not in c]
    assert len(plain) > 30
    for case in plain:
        assert strip_tool_calls(case["content"], case["tools"]) == case["content"]
