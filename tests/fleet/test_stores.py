"""What every store of shares must do."""

import asyncio

import pytest

from litellm_ollama_ext.fleet.redis_store import RedisStore
from litellm_ollama_ext.fleet.stores import MemoryStore, Share


@pytest.fixture(params=["memory", "redis", "two workers on one redis"])
def check(request):
    """Runs `scenario(holder, taker, changed)`. The stores differ only in the last case."""
    url = None if request.param == "memory" else request.getfixturevalue("redis_server").url

    async def run(scenario):
        changed = asyncio.Event()
        taker = RedisStore(changed.set, url, 60) if url else MemoryStore(changed.set)
        holder = RedisStore(lambda: None, url, 60) if "two" in request.param else taker
        try:
            await asyncio.wait_for(scenario(holder, taker, changed), 15)
            assert taker.describe() == ("redis" if url else "memory")
        finally:
            for store in {holder, taker}:
                await store.aclose()

    return lambda scenario: asyncio.run(run(scenario))


async def give_back(store, share):
    if telling := store.give_back(share):
        await telling


def test_shares_fill_the_budget_of_their_own_host(check):
    async def scenario(holder, taker, changed):
        assert await holder.take(Share("a", 3, 1), 5)
        assert not await taker.take(Share("a", 3, 2), 5)
        assert await taker.take(Share("a", 2, 3), 5)
        assert not await taker.take(Share("a", 1, 4), 5)
        assert await taker.take(Share("b", 3, 5), 5)
        assert taker.active("b", 5) == 3

    check(scenario)


def test_a_weight_counts_for_the_budget_at_most_and_in_full_once_it_fits(check):
    async def scenario(holder, taker, changed):
        assert await holder.take(Share("a", 3, 1), 1)
        assert (holder.active("a", 1), holder.active("a", 5)) == (1, 3)
        assert not await taker.take(Share("a", 1, 2), 3)
        assert await taker.take(Share("a", 1, 3), 4)

    check(scenario)


def test_a_returned_share_wakes_those_who_were_refused(check):
    async def scenario(holder, taker, changed):
        assert await holder.take(Share("a", 1, 1), 1)
        assert not await taker.take(Share("a", 1, 2), 1)
        changed.clear()
        await give_back(holder, Share("a", 1, 1))
        await changed.wait()
        assert await taker.take(Share("a", 1, 3), 1)

    check(scenario)


def test_a_share_returned_twice_frees_nothing_more(check):
    async def scenario(holder, taker, changed):
        for number in (1, 2):
            assert await holder.take(Share("a", 1, number), 2)
        for _ in range(2):
            await give_back(holder, Share("a", 1, 1))
        assert holder.active("a", 2) == 1
        assert [await taker.take(Share("a", 1, n), 2) for n in (3, 4)] == [True, False]

    check(scenario)


def test_one_who_gave_up_stands_in_nobodys_way(check):
    async def scenario(holder, taker, changed):
        assert await taker.take(Share("a", 1, 1), 2)
        assert not await holder.take(Share("a", 2, 2), 2)
        holder.still_wanted(frozenset())
        while not await taker.take(Share("a", 1, 3), 2):
            await changed.wait()
            changed.clear()

    check(scenario)
