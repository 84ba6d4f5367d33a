"""How many requests are kept inside Ollama, which does not say how many it runs at once."""

import asyncio
import itertools
import time

import httpx
import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from ...support import PARIS, TOOLS, aask, ask, calls, report, text, wait_until
from ..helpers import in_thread, occupy

REPLIES = {
    "flowing": Reply("One two three four five", token_delay=0.02),
    "slow start": Reply("One two", first_delay=0.08, token_delay=0.01),
    "one line": Reply(calls=[PARIS], first_delay=0.1),
}


def batch(count, **params):
    async def all_at_once():
        return await asyncio.gather(*(aask("llama", tools=TOOLS, **params) for _ in range(count)))

    return asyncio.run(all_at_once())


@pytest.mark.parametrize("reply", REPLIES.values(), ids=REPLIES)
def test_a_serial_server_never_holds_more_than_three(start, use, reply):
    server = start(load_seconds=0.2)
    use(api_base=server.url)
    server.respond = lambda body: reply
    batch(8)
    assert server.peak_active == 3


@pytest.mark.parametrize("reply", REPLIES.values(), ids=REPLIES)
def test_not_even_if_their_lines_reach_us_late_and_together(server, use, reply):
    responses = itertools.count()

    def hold_up_the_loop(response):
        if response.request.url.path == "/api/chat" and next(responses) == 0:
            time.sleep(0.4)

    use(api_base=server.url, event_hooks={"response": [hold_up_the_loop]})
    server.respond = lambda body: reply
    batch(8)
    assert server.peak_active == 3


def test_nor_if_quick_replies_follow_a_slow_one(ollama):
    ollama.script(REPLIES["one line"])
    ollama.respond = lambda body: Reply(calls=[PARIS], first_delay=0.005)
    batch(12)
    assert ollama.peak_active == 3


@pytest.mark.parametrize("reply", REPLIES.values(), ids=REPLIES)
def test_a_parallel_server_is_filled_and_holds_about_twice_what_it_runs(start, use, reply):
    server = start(parallel=4)
    use(api_base=server.url)
    server.respond = lambda body: reply
    batch(28)
    assert server.peak_generating == 4
    assert 7 <= server.peak_active <= 9


def test_replies_without_durations_teach_by_when_they_end(start, use):
    class Silent(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            response = await super().handle_async_request(request)
            body = (await response.aread()).replace(b"_duration", b"_unknown")
            return httpx.Response(response.status_code, content=body)

    server = start(parallel=4)
    use(api_base=server.url, transport=Silent())
    server.respond = lambda body: REPLIES["one line"]
    batch(12)
    assert server.peak_generating == 4


@pytest.mark.parametrize("reply", [REPLIES["flowing"], Reply(calls=[PARIS], first_delay=0.1)])
def test_time_behind_our_own_requests_is_not_the_hosts_silence(ollama, use, reply):
    use(api_base=ollama.url, first_token_timeout=0.5, retries=0)
    finish = occupy(ollama)
    ollama.respond = lambda body: reply
    behind = [in_thread(ask) for _ in range(2)]
    wait_until(lambda: ollama.active == 3)
    time.sleep(0.6)
    finish()
    assert all(text(call.result()) or calls(call.result()) for call in behind)


def test_but_the_clock_starts_when_its_turn_has_come(ollama, use):
    use(api_base=ollama.url, first_token_timeout=0.2)
    finish = occupy(ollama)
    ollama.script(Fault.stall())
    behind = in_thread(ask)
    wait_until(lambda: len(ollama.chats) == 2)
    finish()
    with pytest.raises(litellm.Timeout, match="FIRST_TOKEN_TIMEOUT"):
        behind.result(10)


def test_a_host_that_answers_others_of_ours_does_not_look_hung(pair, use):
    class NoPulse(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            if pair[0].chats and request.url.path == "/api/version":
                raise httpx.ConnectTimeout("no answer")
            return await super().handle_async_request(request)

    pair[0].load("plain", 8192)
    pair[1].load("llama", 8192)
    provider = use(hosts=[server.url for server in pair], transport=NoPulse())
    provider.refresh_models()
    provider.get_running_models()
    pair[0].script(Reply([f"w{number} " for number in range(40)], token_delay=0.02))
    first = in_thread(ask)
    wait_until(lambda: pair[0].active)
    assert report(ask())["host"] == report(first.result())["host"] == pair[0].url


def test_embeddings_teach_nothing_since_they_run_one_at_a_time(start, use):
    server = start(prompt_token_seconds=0.0001)
    use(api_base=server.url)

    async def texts():
        for lengths in ([1500, 1, 1], [100] * 8):
            embed = (litellm.aembedding("corvid-ollama/embedder", "the " * n) for n in lengths)
            await asyncio.gather(*embed)

    asyncio.run(texts())
    assert server.peak_active <= 3
