import asyncio

import litellm
import pytest

from litellm_ollama_ext.testing import Fault

from ..support import text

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
