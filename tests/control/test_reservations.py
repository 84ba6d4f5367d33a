import asyncio
import multiprocessing
import random
import threading

import anyio
import litellm
import pytest

from litellm_ollama_ext import InvalidRequestError
from litellm_ollama_ext.testing import Fault, Reply

from ..fleet.helpers import SIZED, in_thread, is_idle, queued
from ..support import WAYS, aask, ask, ask_by, host_status, report, text, wait_until


@pytest.fixture
def provider(use, server):
    """A call that waited for its own slot would fail, not hang."""
    return use(api_base=server.url, max_parallel=1, queue_timeout=15)


def test_a_release_pairs_with_an_acquire_under_any_spelling(provider):
    assert provider.acquire_slot("plain")
    waiting = queued(provider, ask)
    in_thread(provider.release_slot, "Plain:latest").result()
    assert text(waiting.result())
    assert is_idle(provider)


def test_a_surplus_release_warns_and_frees_nothing(provider, caplog):
    provider.acquire_slot("plain")
    provider.release_slot("llama")
    assert host_status(provider)["active_weight"] == 1
    provider.release_slot("plain")
    provider.release_slot("plain")
    assert host_status(provider)["active_weight"] == 0
    assert caplog.text.count("pairs with no acquire_slot") == 2


def test_waiters_hear_their_place_and_are_served_in_order(provider):
    provider.acquire_slot("plain", on_status=pytest.fail)
    models, places = ["llama", "plain", "seer"], [[], [], []]
    waiters = [
        queued(provider, provider.acquire_slot, model, None, heard.append)
        for model, heard in zip(models, places, strict=True)
    ]
    for holder, waiter in zip(["plain", *models], waiters, strict=False):
        provider.release_slot(holder)
        assert waiter.result(10)
    assert places == [[1], [2, 1], [3, 2, 1]]
    assert host_status(provider)["loaded"] == []


def test_a_higher_priority_goes_first(provider):
    provider.acquire_slot("plain")
    queued(provider, provider.acquire_slot, "plain")
    urgent = queued(provider, provider.acquire_slot, "plain", priority=1)
    provider.release_slot("plain")
    assert urgent.result(10)


def test_a_bad_priority_is_refused_and_harms_nobody(provider):
    with pytest.raises(InvalidRequestError, match="priority"):
        provider.acquire_slot("plain", priority="high")
    assert provider.acquire_slot("plain")


def test_a_flag_that_is_already_set_takes_no_free_slot(provider):
    cancel = threading.Event()
    cancel.set()
    assert provider.acquire_slot("plain", cancel) is False
    assert is_idle(provider)


@pytest.mark.parametrize("frees_at_once", [False, True])
def test_a_cancelled_wait_changes_nothing(provider, frees_at_once):
    cancel = threading.Event()
    provider.acquire_slot("plain")
    waiting = queued(provider, provider.acquire_slot, "plain", cancel)
    cancel.set()
    if frees_at_once:
        provider.release_slot("plain")
    assert waiting.result() is False
    status = host_status(provider)
    assert (status["active_weight"], status["queued"]) == (0 if frees_at_once else 1, 0)


def test_a_status_callback_that_raises_leaves_the_queue(provider):
    provider.acquire_slot("plain")
    with pytest.raises(ZeroDivisionError):
        provider.acquire_slot("plain", on_status=lambda place: place / 0)
    provider.release_slot("plain")
    wait_until(lambda: is_idle(provider))


def test_the_async_twins_take_an_asyncio_event(provider):
    async def scenario():
        cancel = asyncio.Event()
        assert await provider.aacquire_slot("plain")
        assert not await provider.aacquire_slot("plain", cancel, lambda place: cancel.set())
        await provider.arelease_slot("plain")
        return await provider.astatus()

    assert asyncio.run(scenario())["hosts"][0]["active_weight"] == 0


def test_calls_in_a_block_reuse_its_slot_while_others_wait(provider, server):
    with provider.slot("plain"):
        outsider = queued(provider, ask)
        for way in WAYS:
            assert text(ask_by(way))
        server.script(Fault.busy())
        assert text(ask("llama"))
        with provider.slot("llama"):
            assert litellm.embedding("corvid-ollama/embedder", ["a"]).data
        assert not outsider.done()
    assert text(outsider.result())
    assert is_idle(provider)


def test_concurrent_calls_in_a_block_take_turns(start, use):
    server = start(parallel=4, token_seconds=0.002)
    provider = use(api_base=server.url, max_parallel=4)

    async def agent():
        async with provider.slot("plain"):
            await asyncio.gather(*(aask() for _ in range(4)))

    asyncio.run(agent())
    assert (len(server.chats), server.peak_active) == (4, 1)
    assert is_idle(provider)


def test_a_heavier_call_trades_the_slot_for_one_that_fits(start, use):
    provider = use(api_base=start(SIZED).url, max_parallel=3)
    with provider.slot("small"):
        ask("large")
        assert host_status(provider)["active_weight"] == 3
    assert is_idle(provider)


def test_a_block_stays_on_its_host_until_that_fails(pair, use):
    provider = use(hosts=[server.url for server in pair])
    provider.refresh_models()
    with provider.slot("plain"):
        assert {report(ask(model))["host"] for model in ("plain", "llama")} == {pair[0].url}
        pair[0].stop()
        assert report(ask())["host"] == pair[1].url
        assert [host["active_weight"] for host in provider.status()["hosts"]] == [0, 1]
    assert is_idle(provider)


def test_a_slow_probe_does_not_move_a_block(pair, use):
    is_slow = threading.Event()

    async def delay_first_host(request):
        while is_slow.is_set() and request.url.port == pair[0].port and request.method == "GET":
            await asyncio.sleep(0.005)

    provider = use(hosts=[s.url for s in pair], event_hooks={"request": [delay_first_host]})
    provider.refresh_models()
    with provider.slot("plain"):
        ask()
        is_slow.set()
        listing = in_thread(provider.refresh_models, force=True)
        wait_until(lambda: not host_status(provider)["healthy"])
        assert report(ask())["host"] == pair[0].url
        is_slow.clear()
    listing.result()


def test_a_block_is_released_when_it_raises(provider):
    with pytest.raises(KeyError), provider.slot("plain"):
        raise KeyError
    assert is_idle(provider)


def test_a_block_is_released_under_a_scope_that_cancels_every_await(provider):
    async def request_handler():
        with anyio.CancelScope() as scope:
            async with provider.slot("plain"):
                scope.cancel()
                await anyio.sleep_forever()

    for _ in range(20):
        asyncio.run(request_handler())
    wait_until(lambda: is_idle(provider))


def test_a_task_that_outlives_its_block_takes_its_own_slot(provider):
    async def scenario():
        async with provider.slot("plain"):
            late = asyncio.create_task(aask())
        return await late

    assert text(asyncio.run(scenario()))
    assert is_idle(provider)


def test_threads_and_loops_that_come_and_go_share_the_budget(start, make_provider):
    provider = make_provider(api_base=start(SIZED).url, max_parallel=3)
    weights, held, sums = {"small": 1, "medium": 2, "large": 3}, [], []

    async def visit(model, patience):
        async with asyncio.timeout(patience):
            await provider.aacquire_slot(model)
        held.append(weights[model])
        sums.append(sum(held))
        await asyncio.sleep(0.001)
        held.remove(weights[model])
        await provider.arelease_slot(model)

    async def crowd(rng):
        visits = [visit(rng.choice([*weights]), rng.choice([None, 0, 0.002, 0.01])) for _ in "1234"]
        results = await asyncio.gather(*visits, return_exceptions=True)
        assert all(result is None or isinstance(result, TimeoutError) for result in results)

    def thread(rng):
        for _ in range(10):
            asyncio.run(crowd(rng))

    for finished in [in_thread(thread, random.Random(seed)) for seed in range(4)]:
        finished.result()
    wait_until(lambda: is_idle(provider))
    assert max(sums) == 3


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_has_its_own_slots_and_connections(provider, server):
    def child():
        assert is_idle(provider)
        with provider.slot("plain"):
            assert provider.is_available()

    with provider.slot("plain"):
        before = len(server.requests)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
        assert process.exitcode == 0
        connections = [request.connection for request in server.requests]
        assert not set(connections[:before]) & set(connections[before:])
        assert text(ask())
    assert is_idle(provider)


def test_tasks_may_share_one_block_as_they_would_a_semaphore(use, server):
    provider = use(api_base=server.url, max_parallel=2)
    block, both = provider.slot("plain"), asyncio.Barrier(2)

    async def work():
        async with block:
            await both.wait()
            async with block:
                pass
            assert host_status(provider)["active_weight"] == 2
            await both.wait()

    async def main():
        await asyncio.gather(work(), work())

    asyncio.run(main())
    assert is_idle(provider)


def test_a_block_may_be_left_from_another_thread(provider):
    block = provider.slot("plain")
    in_thread(block.__enter__).result()
    assert not is_idle(provider)
    block.__exit__(None, None, None)
    assert is_idle(provider)


def test_a_call_that_outlasts_its_block_frees_the_slot_when_it_ends(provider, server):
    gate = threading.Event()
    server.script(Reply("Done", hold=gate))

    async def main():
        async with provider.slot("plain"):
            call = asyncio.create_task(aask())
            await asyncio.to_thread(wait_until, lambda: server.active)
        assert not is_idle(provider)
        gate.set()
        await call

    asyncio.run(main())
    assert is_idle(provider)
