"""`n` above 1."""

import asyncio
import threading

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from .fleet.helpers import is_idle
from .support import PARIS, TOOLS, aask, ask, ask_by, report, wait_until

BY_SEED = {
    7: Reply("One two"),
    8: Reply(calls=[PARIS]),
    9: Reply("Three four five", done_reason="length"),
}
EXPECTED = {
    0: ("One two", [], "stop"),
    1: ("", ["get_weather"], "tool_calls"),
    2: ("Three four five", [], "length"),
}
PARAMS = {"n": 3, "seed": 7, "tools": TOOLS}


@pytest.fixture(autouse=True)
def seeded(ollama):
    ollama.respond = lambda body: BY_SEED[body["options"].get("seed", 7)]


def names(calls):
    return [call.function.name for call in calls or []]


@pytest.mark.parametrize("way", ["whole", "async"])
def test_choices_differ_and_their_usage_is_added_up(ollama, way):
    response = ask_by(way, "llama", **PARAMS)
    found = {
        c.index: (c.message.content or "", names(c.message.tool_calls), c.finish_reason)
        for c in response.choices
    }
    assert (found, report(response)["attempts"]) == (EXPECTED, 3)
    singles = [ask("llama", seed=seed, tools=TOOLS).usage for seed in BY_SEED]
    assert response.usage.total_tokens == sum(usage.total_tokens for usage in singles)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_stream_marks_each_piece_and_each_end_with_its_choice(is_async):
    params = PARAMS | {"stream": True, "stream_options": {"include_usage": True}}

    async def collect():
        return [chunk async for chunk in await aask("llama", **params)]

    chunks = asyncio.run(collect()) if is_async else list(ask("llama", **params))
    found = {}
    for index in range(3):
        own = [choice for chunk in chunks for choice in chunk.choices if choice.index == index]
        (end,) = [choice.finish_reason for choice in own if choice.finish_reason]
        called = [name for choice in own for name in names(choice.delta.tool_calls)]
        found[index] = ("".join(choice.delta.content or "" for choice in own), called, end)
    assert found == EXPECTED
    assert chunks[-1].usage.total_tokens == ask("llama", **PARAMS).usage.total_tokens


def test_without_a_seed_none_is_sent(ollama):
    assert len(ask(n=16).choices) == 16
    assert not any("seed" in chat["options"] for chat in ollama.chats)


def test_a_choice_that_fails_ends_the_others(ollama, provider):
    ollama.parallel = 2
    ollama.script(Reply("For ever", hold=threading.Event()), Fault.status(400, "no"))
    with pytest.raises(litellm.BadRequestError):
        ask(n=2)
    wait_until(lambda: is_idle(provider) and not ollama.active)
