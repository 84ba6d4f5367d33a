"""However a call ends, its slot comes back and Ollama stops generating."""

import asyncio
import threading

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from ...support import WAYS, aask, ask, ask_by, host_status, text, wait_until
from ..helpers import is_idle, occupy, queued


def endless():
    return Reply("Once upon a time", hold=threading.Event())


def has_hung_up(server, provider):
    wait_until(lambda: server.disconnects == 1 and is_idle(provider))
    return text(ask())


@pytest.mark.parametrize("way", WAYS)
def test_after_an_error(ollama, provider, way):
    ollama.script(Fault.status(400, "no"))
    with pytest.raises(litellm.BadRequestError):
        ask_by(way)
    assert is_idle(provider)


def test_after_a_timeout(ollama, provider):
    ask()
    ollama.script(endless())
    with pytest.raises(litellm.Timeout):
        ask(timeout=0.3)
    assert has_hung_up(ollama, provider)


def test_after_a_timeout_in_the_queue(ollama, provider):
    finish = occupy(ollama)
    with pytest.raises(litellm.Timeout, match="wait for a slot"):
        ask("llama", timeout=0.05)
    assert host_status(provider)["queued"] == 0
    finish()
    assert is_idle(provider)
    assert len(ollama.chats) == 1


@pytest.mark.parametrize("step", [endless(), Fault.stall()], ids=["generating", "silent"])
@pytest.mark.parametrize("stream", [False, True])
def test_after_cancellation(ollama, provider, step, stream):
    async def call():
        response = await aask(stream=stream)
        return [chunk async for chunk in response]

    async def cancel_it():
        task = asyncio.create_task(call())
        await asyncio.to_thread(wait_until, lambda: ollama.active)
        task.cancel()
        await asyncio.wait([task])

    ollama.script(step)
    asyncio.run(cancel_it())
    assert has_hung_up(ollama, provider)


def test_after_a_stream_is_closed(ollama, provider):
    ollama.script(endless())
    stream = ask(stream=True)
    next(stream)
    stream.close()
    assert has_hung_up(ollama, provider)


def test_a_stream_that_is_kept_unread_frees_its_slot_and_loses_nothing(ollama):
    story = " ".join(f"word{n}" for n in range(300))
    ollama.script(story, "Next")
    stream = ask(stream=True)
    first = next(stream)
    assert text(ask()) == "Next"
    assert "".join(c.choices[0].delta.content or "" for c in [first, *stream]) == story


def test_so_does_one_whose_event_loop_has_stopped(ollama, provider):
    async def begin():
        stream = await aask(stream=True)
        await anext(stream)
        return stream

    gate, loop = threading.Event(), asyncio.new_event_loop()
    ollama.script(Reply("Once", hold=gate), "Next")
    kept = loop.run_until_complete(begin())
    gate.set()
    assert text(ask()) == "Next"
    loop.run_until_complete(kept.aclose())
    loop.close()


def test_a_pause_before_a_retry_holds_no_slot(ollama, provider):
    ask()
    ollama.script(Fault.status(429, "slow down", {"Retry-After": "30"}), "Passed")

    async def meanwhile():
        pausing = asyncio.create_task(aask())
        await asyncio.to_thread(wait_until, lambda: len(ollama.chats) == 2)
        assert text(await aask(timeout=10)) == "Passed"
        pausing.cancel()

    asyncio.run(meanwhile())


@pytest.mark.parametrize("error", [RuntimeError("my hook"), SystemExit("my hook")])
def test_after_a_hook_raises(server, use, error):
    def hook(request):
        if request.url.path == "/api/chat":
            raise error

    provider = use(api_base=server.url, event_hooks={"request": [hook]})
    with pytest.raises((litellm.APIConnectionError, SystemExit), match="my hook"):
        ask()
    assert is_idle(provider)


def test_a_hook_that_fails_on_probes_leaves_calls_working(server, use):
    def hook(request):
        if request.url.path != "/api/chat":
            raise RuntimeError

    use(api_base=server.url, event_hooks={"request": [hook]})
    assert text(ask())


def test_closing_the_provider_leaves_nobody_waiting(ollama, provider):
    provider.acquire_slot("plain")
    waiting = queued(provider, ask)
    provider.close()
    with pytest.raises(litellm.RateLimitError, match="closed"):
        waiting.result()
    assert text(ask())
