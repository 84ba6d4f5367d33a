"""Requests in the shape that Claude Code sends, and a reader for the replies."""

import json

from ..support import WEATHER

CACHED = {"cache_control": {"type": "ephemeral"}}
HEADERS = {
    "anthropic-version": "2023-06-01",
    "anthropic-beta": "interleaved-thinking-2025-05-14,context-management-2025-06-27",
}


def request(model, messages, **changes):
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "additionalProperties": False}
    schema |= WEATHER["function"]["parameters"]
    return {
        "model": model,
        "max_tokens": 32000,
        "system": [
            {"type": "text", "text": "You are a coding agent."},
            {"type": "text", "text": "Be brief.", **CACHED},
        ],
        "messages": messages,
        "tools": [{"name": "get_weather", "description": "Weather.", "input_schema": schema}],
        "thinking": {"type": "enabled", "budget_tokens": 31999},
        "context_management": {"edits": [{"type": "clear_thinking_20251015", "keep": "all"}]},
        "metadata": {"user_id": "user_1"},
        **changes,
    }


def user(**block):
    return {"role": "user", "content": [{**block, **CACHED}]}


def read_message(response):
    assert response.status_code == 200, response.text
    if "event-stream" not in response.headers["content-type"]:
        return response.json()
    lines = response.text.splitlines()
    events = [json.loads(line.removeprefix("data:")) for line in lines if line.startswith("data:")]
    assert events[-1]["type"] == "message_stop", events[-1]
    blocks = [event["content_block"] for event in events if "content_block" in event]
    for event in events:
        if event["type"] == "content_block_delta":
            block = blocks[event["index"]]
            for key in event["delta"].keys() - {"type"}:
                block[key] = (block.get(key) or "") + event["delta"][key]
    for block in blocks:
        if "partial_json" in block:
            block["input"] = json.loads(block.pop("partial_json"))
    return {"content": blocks, "usage": events[-2]["usage"], **events[-2]["delta"]}
