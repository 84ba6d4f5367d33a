"""What only a hosted model sends: calls in pieces."""

import pytest

from litellm_ollama_ext import ToolCallError
from litellm_ollama_ext.ollama_api.context import RouteContext
from litellm_ollama_ext.ollama_api.reply_lines import ReplyLines

OPENINGS = [
    {"index": 0, "id": "a", "function": {"name": "one", "arguments": '{"x":'}},
    {"index": 1, "id": "b", "function": {"name": "two", "arguments": ""}},
]


def calls_of(fragments, finish_reason):
    lines = ReplyLines("m", [], RouteContext(), is_chat=True)
    choices = [{"delta": {"tool_calls": [fragment]}} for fragment in fragments]
    for choice in (*choices, {"delta": {}, "finish_reason": finish_reason}):
        assert not list(lines.of_chunk({"choices": [choice]}))
    return [call for line in lines.last_lines() for call in line["message"].get("tool_calls", ())]


def test_the_pieces_of_a_call_are_joined():
    assert calls_of([*OPENINGS, {"index": 0, "function": {"arguments": " 1}"}}], "tool_calls") == [
        {"id": "a", "function": {"index": 0, "name": "one", "arguments": {"x": 1}}},
        {"id": "b", "function": {"index": 1, "name": "two", "arguments": {}}},
    ]


def test_a_call_that_the_limit_has_cut_is_left_out():
    assert calls_of(OPENINGS[:1], "length") == calls_of(OPENINGS[1:], "length") == []


def test_any_other_broken_call_is_an_error():
    with pytest.raises(ToolCallError, match="one"):
        calls_of(OPENINGS, "tool_calls")
