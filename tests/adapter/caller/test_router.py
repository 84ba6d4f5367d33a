import asyncio

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from ...support import text

HI = [{"role": "user", "content": "Hi"}]


def router(**settings):
    deployments = [
        {"model_name": name, "litellm_params": {"model": f"corvid-ollama/{name}"}}
        for name in ("plain", "llama")
    ]
    return litellm.Router(deployments, num_retries=2, **settings)


async def streamed(router):
    chunks = [chunk async for chunk in await router.acompletion("plain", HI, stream=True)]
    return litellm.stream_chunk_builder(chunks)


WAYS = {
    "whole": lambda router: router.completion("plain", HI),
    "async": lambda router: asyncio.run(router.acompletion("plain", HI)),
    "astream": lambda router: asyncio.run(streamed(router)),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_routers_retries_do_not_multiply_ours(ollama, way):
    ollama.respond = lambda body: Fault.busy()
    with pytest.raises(litellm.ServiceUnavailableError):
        WAYS[way](router())
    assert len(ollama.chats) == 4


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fault", [Fault.status(404, "gone"), Fault.cut(), Fault.busy()])
def test_nothing_is_yielded_before_ollama_answers_so_fallbacks_work(ollama, way, fault):
    ollama.respond = lambda body: fault if body["model"] == "plain" else "From the fallback"
    assert text(WAYS[way](router(fallbacks=[{"plain": ["llama"]}]))) == "From the fallback"


def test_in_a_group_the_router_does_the_retrying_so_that_it_reaches_the_others(ollama, start):
    broken = start()
    broken.respond = lambda body: Fault.busy()
    deployments = [
        {
            "model_name": "m",
            "litellm_params": {"model": "corvid-ollama/plain", "api_base": s.url, "order": n},
        }
        for n, s in enumerate((broken, ollama), 1)
    ]
    group = litellm.Router(deployments, num_retries=2, allowed_fails=0)
    assert text(group.completion("m", HI))
    assert (len(broken.chats), len(ollama.chats)) == (1, 1)


def test_stream_timeout_limits_the_gaps_and_not_the_whole_stream(ollama):
    ollama.script(Reply(list("abcdefghijkl"), token_delay=0.1), Fault.stall())
    assert text(asyncio.run(streamed(router(stream_timeout=1)))) == "abcdefghijkl"
    with pytest.raises(litellm.Timeout, match="stream_timeout"):
        asyncio.run(streamed(router(stream_timeout=0.2)))


@pytest.mark.parametrize("way", WAYS)
def test_a_full_queue_falls_back_at_once(server, start, use, way):
    provider, spare = use(api_base=server.url, queue_limit=0), start()
    assert provider.acquire_slot("plain")
    deployments = [
        {"model_name": name, "litellm_params": {"model": "corvid-ollama/plain", "api_base": s.url}}
        for name, s in (("plain", server), ("spare", spare))
    ]
    assert text(WAYS[way](litellm.Router(deployments, fallbacks=[{"plain": ["spare"]}])))
    assert (len(server.chats), len(spare.chats)) == (0, 1)
