"""What is reused for speed must not show."""

import asyncio
import copy
import inspect
import re

import litellm
import pytest

from litellm_ollama_ext.testing import Reply
from litellm_ollama_ext.toolcalls.events import Reasoning, Text

from ...support import PARIS, TOOLS, aask, ask, tool

IDS = re.compile(r'"(id|created)":[^,]*')


@pytest.mark.parametrize("kind", [Text, Reasoning])
def test_a_copied_chunk_is_like_a_new_one_and_shares_nothing(kind):
    from litellm_ollama_ext.adapter.handler.responses import ChunkWriter

    writer = ChunkWriter("chatcmpl-1", "plain", {}, legacy=False)
    made, spoilt = (next(writer.write(0, [kind("a")])) for _ in range(2))
    spoilt.choices[0].delta.tool_calls = []
    spoilt.choices[0].finish_reason = "stop"
    spoilt._hidden_params["response_cost"] = 1
    (copied,) = writer.write(0, [kind("a")])
    made.choices[0].delta.role = None
    assert copied.model_dump() == made.model_dump()
    assert copied._hidden_params == made._hidden_params


@pytest.mark.parametrize("is_async", [False, True])
def test_text_that_skips_litellms_work_on_chunks_comes_out_the_same(ollama, monkeypatch, is_async):
    params = {"tools": TOOLS, "stream": True, "stream_options": {"include_usage": True}}

    async def collect():
        return [chunk async for chunk in await aask("llama", **params)]

    def chunks():
        ollama.script(Reply(["One", " two"], thinking="Hm, well.", calls=[PARIS]))
        seen = asyncio.run(collect()) if is_async else list(ask("llama", **params))
        assert len({chunk.id for chunk in seen}) == 1
        return [(IDS.sub("", each.model_dump_json()), set(each._hidden_params)) for each in seen]

    chunks()  # From now on the prompt is cached.
    skipping, stream = chunks(), litellm.utils.CustomStreamWrapper
    monkeypatch.setattr(stream, "chunk_creator", inspect.unwrap(stream.chunk_creator))
    assert skipping == chunks()


def test_tools_that_the_caller_changes_in_place_are_sent_as_they_are_now(ollama):
    tools = [tool("pick", size="integer")]
    original, size = copy.deepcopy(tools), tools[0]["function"]["parameters"]["properties"]["size"]
    ask("llama", tools=tools)
    for choices in ([1], [2]):
        size["enum"] = choices
        ask("llama", tools=tools)
    ask("llama", tools=original)
    sent = [chat["tools"][0]["function"]["parameters"]["properties"] for chat in ollama.chats]
    assert [repr(each["size"].get("enum")) for each in sent] == ["None", "[1]", "[2]", "None"]


def test_the_same_tools_follow_each_calls_own_parameters(ollama):
    tools = [tool("plan", day="string")]
    tools[0]["function"]["parameters"]["properties"]["day"]["format"] = "date-time"
    for denied in ([], ["date-time"], []):
        ask("llama", tools=tools, schema_formats_denied=denied)
    assert ["date-time" in str(chat["tools"]) for chat in ollama.chats] == [True, False, True]
