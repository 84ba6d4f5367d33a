import asyncio

import httpx
import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply

from .support import ALL, PARIS, TOOLS, WAYS, ask, ask_by, calls, host_status, text, wait_until

SLOW_CALL = ["Let", " me", " see.", "<tool_call>", '{"name": ', '"get_weather", ', '"arguments"']
SLOW_CALL += [": ", '{"city"', ": ", '"Par', 'is"}}', "</tool_call>"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("settings", "params", "step", "named"),
    [
        ({"first_token_timeout": 0.2}, {}, Fault.stall(), "FIRST_TOKEN_TIMEOUT"),
        ({"idle_timeout": 0.1}, {}, Reply("Half", then=Fault.stall()), "IDLE_TIMEOUT"),
        ({"request_timeout_ms": 200}, {"timeout": 50}, Fault.stall(), "within 0.2 s"),
        ({}, {"timeout": 0.2}, Fault.stall(), "within 0.2 s"),
    ],
)
def test_each_limit_ends_the_call_and_frees_its_slot(
    server, use, way, settings, params, step, named
):
    provider = use(api_base=server.url, **settings)
    server.script(step)
    with pytest.raises(litellm.Timeout, match=named):
        ask_by(way, **params)
    assert host_status(provider)["active_weight"] == 0
    wait_until(lambda: server.active == 0)
    assert len(server.chats) <= 1


def test_the_idle_limit_does_not_apply_before_the_first_line(server, use):
    use(api_base=server.url, idle_timeout=0.25)
    server.script(Reply("Late", first_delay=0.6))
    assert text(ask()) == "Late"


def test_the_idle_limit_stretches_while_ollama_may_be_buffering_a_call(server, use):
    use(api_base=server.url, idle_timeout=0.2)
    server.script(Reply(SLOW_CALL, token_delay=0.05))
    assert calls(ask("llama", tools=TOOLS)) == [PARIS]


def test_but_only_by_what_the_remaining_tokens_need(server, use):
    use(api_base=server.url, idle_timeout=0.1)
    server.script(Reply(["a", "b", "c"], token_delay=0.02, then=Fault.stall()))
    with pytest.raises(litellm.Timeout, match="fell silent"):
        ask("llama", tools=TOOLS, max_tokens=8)


@pytest.mark.parametrize("resets", [True, False])
def test_what_follows_the_done_line_does_not_matter(server, use, resets):
    class Lingering(httpx.AsyncByteStream):
        async def __aiter__(self):
            yield b'{"message": {"content": "Hi"}, "done": true}\n'
            if resets:
                raise httpx.ReadError("reset")
            await asyncio.Event().wait()

    def answer(request):
        is_chat = request.url.path == "/api/chat"
        return httpx.Response(200, stream=Lingering()) if is_chat else httpx.Response(404)

    use(api_base=server.url, transport=httpx.MockTransport(answer))
    assert text(ask()) == "Hi"


def test_a_host_whose_reply_is_flowing_is_not_left_for_a_slow_probe(start, use):
    class SlowProbes(httpx.AsyncHTTPTransport):
        is_chatting = False

        async def handle_async_request(self, request):
            self.is_chatting |= request.url.path == "/api/chat"
            if self.is_chatting and request.url.path == "/api/version":
                raise httpx.ConnectTimeout("no answer")
            return await super().handle_async_request(request)

    servers = [start(), start()]
    for server in servers:
        server.script(Reply([f"w{number} " for number in range(40)], token_delay=0.02))
    use(hosts=[server.url for server in servers], transport=SlowProbes())
    assert text(ask()).endswith("w39 ")
    assert sum(len(server.chats) for server in servers) == 1


def test_nor_by_what_a_runaway_would_need(start, use):
    server = start([Model("long", capabilities=ALL, context_length=2**20)])
    use(api_base=server.url, idle_timeout=0.1, max_ctx=2**20, num_ctx=128)
    server.script(Reply(["a", "b", "c"] * 10, token_delay=0.002, then=Fault.stall()))
    with pytest.raises(litellm.Timeout, match="fell silent"):
        ask("long", tools=TOOLS, timeout=60)
