"""By default, slots guard memory: only a load waits, and only for what is in its way."""

import asyncio
import threading

import litellm
import pytest

from litellm_ollama_ext.fleet.slots import dispatcher
from litellm_ollama_ext.runtime import core_loop
from litellm_ollama_ext.testing import Model, Reply

from ...support import aask, arguments_for, ask, host_status, report, text, wait_until
from ..helpers import GB, in_thread, occupy, paths, prompts, queued

ON_GPU = [Model(name, size_vram=2 * GB) for name in "abc"]
HEAVY = Model("heavy", parameter_size="70B", size_vram=2 * GB)


def embed():
    return litellm.embedding("corvid-ollama/embedder", ["a"]).data


def fill(server, provider, model):
    """Keeps as many requests inside a serial server as we allow. Returns what lets them finish."""
    finish, before = occupy(server, model), server.active
    behind = [in_thread(ask, model, "Behind") for _ in range(2)]
    wait_until(lambda: server.active == before + 2)
    return lambda: [finish(), *(call.result() for call in behind)]


def test_a_load_waits_until_the_models_at_work_leave_room(start, use):
    server = start([*ON_GPU, HEAVY])
    provider = use(api_base=server.url)
    finishers = [occupy(server, model) for model in "ab"]
    heavy = queued(provider, ask, "heavy")
    assert host_status(provider)["active_weight"] == 2
    finishers.pop()()
    assert host_status(provider)["queued"] == 1
    finishers.pop()()
    assert text(heavy.result())


def test_a_loaded_model_does_not_wait_for_the_budget(ollama, provider):
    ollama.load("llama", 8192)
    finish = occupy(ollama)
    waiting = queued(provider, ask, "seer")
    assert text(ask("llama"))
    assert embed()
    assert not waiting.done()
    finish()
    assert text(waiting.result())


def test_nor_do_models_that_were_seen_loaded_together(ollama, provider):
    ask()
    ask("llama", keep_alive=0.3)
    wait_until(lambda: len(provider.get_running_models()) == 1)
    finish = occupy(ollama)
    assert text(ask("llama"))
    finish()


def test_a_change_of_window_is_a_load_that_waits_for_the_backlog(start, use):
    server = start(ON_GPU)
    provider = use(api_base=server.url)
    finish = occupy(server, "a", num_ctx=4096)
    waiting = []
    for _ in range(2):
        waiting.append(queued(provider, ask, "a", num_ctx=5000))
        waiting.append(in_thread(ask, "a", num_ctx=4096))
        wait_until(lambda: server.active == 1 + len(waiting) // 2)
    finish()
    for call in waiting:
        call.result()
    assert server.loads == [("a", 4096), ("a", 5000)]


def test_names_that_share_their_weights_are_one_model(start, use):
    server = start([Model(name, weights="one") for name in "ab"], parallel=2)
    provider = use(api_base=server.url)
    finishers = [occupy(server, name) for name in "ab"]
    assert (len(server.loads), host_status(provider)["active_weight"]) == (1, 1)
    for finish in finishers:
        finish()


def test_an_evicted_model_is_not_taken_for_another_name(start, use):
    server = start(max_loaded=1)
    provider = use(api_base=server.url)
    for model in ("plain", "llama"):
        ask(model)
    server.load("seer")
    provider.get_running_models()
    assert host_status(provider)["loaded"] == ["seer:latest"]


def test_one_load_at_a_time(start, use):
    server = start(ON_GPU)
    provider = use(api_base=server.url)
    ask("a")
    server.load_seconds = 0.4
    first = in_thread(ask, "b")
    wait_until(lambda: server.active)
    second = queued(provider, ask, "c")
    assert text(ask("a"))
    assert len(server.chats) == 3
    assert report(second.result())["queue_wait"] > report(first.result())["queue_wait"]


def test_a_load_waits_for_the_backlog_of_a_model_that_it_evicted_before(start, use):
    server = start(ON_GPU, max_loaded=1)
    provider = use(api_base=server.url)
    for model in "ba":
        ask(model)
    finish = fill(server, provider, "a")
    waiting = [queued(provider, ask, model, model) for model in "baba"]
    assert server.active == 3
    finish()
    for call in waiting:
        call.result()
    assert prompts(server)[-4:] == [*"aabb"]
    assert len(server.loads) == 3


def test_a_full_model_does_not_block_another(start, use):
    server = start(ON_GPU)
    provider = use(api_base=server.url)
    finish = fill(server, provider, "a")
    waiting = queued(provider, ask, "a")
    assert text(ask("b"))
    finish()
    assert text(waiting.result())


@pytest.mark.parametrize("vram", [0, 2 * GB], ids=["held here", "held in Ollama"])
def test_steady_traffic_cannot_starve_a_load(start, use, vram):
    server = start([Model(name, size_vram=vram) for name in "ab"], max_loaded=1, parallel=2)
    provider = use(api_base=server.url)
    finish = occupy(server, "a")
    load = in_thread(ask, "b")
    wait_until(lambda: server.active + host_status(provider)["queued"] == 2)
    for _ in range(12):
        ask("a")
    late = queued(provider, ask, "a")
    finish()
    assert text(load.result()) and text(late.result())
    assert [model for model, _ in server.loads] == [*"aba"]


def test_an_urgent_request_passes_a_backlog(ollama, provider):
    finish = fill(ollama, provider, "plain")
    waiting = [queued(provider, ask, "plain", "Dull") for _ in range(3)]
    waiting.append(queued(provider, ask, "llama", "Urgent load", slot_priority=1))
    waiting.append(queued(provider, ask, "plain", "Urgent", slot_priority=2))
    finish()
    for call in waiting:
        call.result()
    assert prompts(ollama)[3:] == ["Urgent", "Urgent load", "Dull", "Dull", "Dull"]


def test_a_list_of_loaded_models_that_blocks_during_a_load_delays_nothing(pair, use):
    is_loading = threading.Event()

    async def like_ollama(request):
        while is_loading.is_set() and request.url.path == "/api/ps":
            await asyncio.sleep(0.005)

    server = pair[0]
    pair[1].remove_model("llama")
    pair[1].remove_model("embedder")
    provider = use(hosts=[s.url for s in pair], event_hooks={"request": [like_ollama]})
    embed()
    is_loading.set()
    server.load_seconds = 60
    loading = in_thread(ask, "llama", timeout=1)
    wait_until(lambda: server.active)
    asked = paths(server).count("/api/ps")
    assert embed()
    assert host_status(provider)["healthy"]
    assert isinstance(loading.exception(), litellm.Timeout)
    is_loading.clear()
    wait_until(lambda: paths(server).count("/api/ps") > asked)
    wait_until(lambda: host_status(provider)["loaded"] == ["embedder:latest"])


def test_in_a_fleet_an_idle_host_comes_before_a_wait_but_not_at_the_cost_of_a_model(pair, use):
    provider = use(hosts=[server.url for server in pair])
    pair[0].load("plain", 8192)
    provider.refresh_models()
    finish = occupy(pair[0])
    assert report(ask())["host"] == pair[1].url
    finish()

    pair[0].load("llama", 8192)
    provider.get_running_models()
    finish = occupy(pair[0], "llama")
    second = in_thread(ask, "llama")
    wait_until(lambda: pair[0].active == 2)
    finish()
    assert report(second.result())["host"] == pair[0].url


def crowd(ollama, provider, complete, count):
    """The errors of so many calls, all of which have to wait."""
    finish = occupy(ollama)

    async def calls():
        tasks = [asyncio.create_task(complete()) for _ in range(count)]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.to_thread(finish)
        return await asyncio.gather(*tasks, return_exceptions=True)

    return [result for result in asyncio.run(calls()) if isinstance(result, Exception)]


def test_the_default_queue_limit_applies_through_a_router(ollama, provider):
    deployment = {"model_name": "local", "litellm_params": {"model": "corvid-ollama/llama"}}
    router = litellm.Router([deployment], disable_cooldowns=True)
    messages = arguments_for("llama", "Hi", {})["messages"]
    (error,) = crowd(ollama, provider, lambda: router.acompletion("local", messages), 257)
    assert isinstance(error, litellm.RateLimitError)
    assert "CORVID_OLLAMA_QUEUE_LIMIT is 256" in str(error)


def test_past_the_most_waiters_a_direct_call_is_refused_too(ollama, provider, monkeypatch):
    assert dispatcher.MAX_WAITERS == 10_000
    monkeypatch.setattr(dispatcher, "MAX_WAITERS", 5)
    (error,) = crowd(ollama, provider, lambda: aask("llama"), 6)
    assert isinstance(error, litellm.RateLimitError)


def test_refusals_on_one_host_do_not_lengthen_the_queue_of_another(use, pair):
    provider = use(max_parallel=1, queue_limit=2)
    finishers = [occupy(server, api_base=server.url) for server in pair]
    all_have_come, calls = threading.Event(), []
    core_loop().call_soon_threadsafe(all_have_come.wait)  # So that they arrive together.
    for server in [pair[0]] * 5 + [pair[1]] * 5:
        before = len(core_loop()._ready)
        calls.append(in_thread(ask, api_base=server.url))
        wait_until(lambda before=before: len(core_loop()._ready) > before)
    all_have_come.set()
    wait_until(lambda: any(call.done() for call in calls))
    waiting = [host["queued"] for host in provider.status()["hosts"] if host["requests"]]
    for finish in finishers:
        finish()
    assert waiting == [2, 2]
    assert [bool(call.exception()) for call in calls] == [False, False, True, True, True] * 2


def test_the_default_queue_timeout_spares_a_direct_call(ollama, provider):
    vars(provider.settings)["queue_timeout"] = 0.01  # As if it were the default: not set.
    deployment = {"model_name": "local", "litellm_params": {"model": "corvid-ollama/llama"}}
    finish = occupy(ollama)
    direct = queued(provider, ask, "llama")
    with pytest.raises(litellm.RateLimitError, match="CORVID_OLLAMA_QUEUE_TIMEOUT"):
        litellm.Router([deployment]).completion("local", [{"role": "user", "content": "Hi"}])
    finish()
    assert text(direct.result())


def test_a_reservation_counts_each_request_and_lets_a_loaded_model_pass(start, use):
    server = start(ON_GPU, parallel=4)
    provider = use(api_base=server.url)
    ask("a")
    finishers = [occupy(server, "a") for _ in range(3)]
    waiting = queued(provider, provider.acquire_slot, "a")
    server.script(Reply("Passed"))
    assert text(ask("a")) == "Passed"
    for finish in finishers:
        finish()
    assert waiting.result()


def test_a_loaded_model_is_served_while_the_list_blocks(start, use):
    is_loading = threading.Event()

    async def like_ollama(request):
        while is_loading.is_set() and request.url.path == "/api/ps":
            await asyncio.sleep(0.005)
        if request.url.path == "/api/chat" and b'"model":"b"' in request.content:
            is_loading.set()

    server = start(ON_GPU)
    use(api_base=server.url, event_hooks={"request": [like_ollama]})
    ask("a")
    server.load_seconds = 60
    loading = in_thread(ask, "b")
    wait_until(lambda: server.active)
    assert text(ask("a", timeout=4))
    assert not loading.done()
    is_loading.clear()


def test_steady_embeddings_cannot_starve_a_load_either(start, use):
    server = start(max_loaded=1, prompt_token_seconds=0.002)
    use(api_base=server.url)
    over = threading.Event()

    def keep_embedding():
        while not over.is_set():
            litellm.embedding("corvid-ollama/embedder", ["the " * 20])

    loops = [in_thread(keep_embedding) for _ in range(4)]
    wait_until(lambda: server.active == 3)
    try:
        assert text(ask(timeout=20))
    finally:
        over.set()
    for loop in loops:
        loop.result()


@pytest.mark.parametrize("cause", ["unloaded", "restart", "a third model"])
def test_a_model_that_has_gone_for_another_reason_is_no_rival(ollama, cause):
    embed()
    if cause == "unloaded":
        litellm.embedding("corvid-ollama/embedder", ["a"], keep_alive=0)
    elif cause == "restart":
        ollama.stop()
        ollama.start()
    else:
        ollama.max_loaded = 2
        ask("llama")
    ask()
    finish = occupy(ollama)
    assert in_thread(embed).result(10)
    finish()


def test_a_load_waits_while_all_that_it_did_not_fit_beside_are_at_work(start, use):
    server = start(ON_GPU, max_loaded=2)
    provider = use(api_base=server.url)
    for model in "abcab":
        ask(model)
    finishers = [occupy(server, model) for model in "ab"]
    waiting = queued(provider, ask, "c")
    finishers.pop()()
    assert text(waiting.result())
    finishers.pop()()
