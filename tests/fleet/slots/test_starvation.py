"""The bound of docs/scaling.md, for any traffic."""

import asyncio
import random

import httpx
import pytest

from litellm_ollama_ext.fleet.destinations import NO_ACCESS
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving

from ...support import host_status

DONE = {"message": {"role": "assistant", "content": "Yes"}, "done": True}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("budget", [None, 1])
def test_a_request_that_finds_n_others_is_served_within_the_bound(make_provider, budget, seed):
    rng, served, loaded = random.Random(seed), [], []

    async def with_room_for_one(request):
        if request.url.path == "/api/ps":
            return httpx.Response(200, json={"models": [{"name": name} for name in loaded]})
        if request.url.path != "/api/chat":
            return httpx.Response(200, json={})
        body = httpx.Response(200, content=request.content).json()
        served.append(int(body["messages"][0]["content"]))
        loaded[:] = [body["model"]]
        await asyncio.sleep(0.001)
        return httpx.Response(200, json=DONE)

    provider = make_provider(transport=httpx.MockTransport(with_room_for_one), max_parallel=budget)
    callers, numbers, arrivals = 4, iter(range(200)), {}

    async def caller(model, priority):
        for number in numbers:
            arrivals[number] = len(served)
            request = Request(model, {"slot_priority": priority}, NO_ACCESS, None)
            messages = [{"role": "user", "content": str(number)}]
            await (
                Serving(core_of(provider), request)
                .chat(messages, {}, streamed=False)
                .await_result()
            )

    async def traffic():
        kinds = [("a", 1), ("a", 1), *((rng.choice("abc"), rng.randint(-1, 1)) for _ in "12")]
        await asyncio.gather(*(caller(*kind) for kind in kinds))

    asyncio.run(traffic())
    assert sorted(served) == list(range(200))
    assert max(at - arrivals[number] for at, number in enumerate(served)) <= 13 * callers
    assert host_status(provider)["queued"] == 0
