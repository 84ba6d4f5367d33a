"""Keys take turns. tests/proxy/test_shared.py has how a proxy's keys reach the queue."""

import pytest

from litellm_ollama_ext import QueueError
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving

from ...support import wait_until
from ..helpers import in_thread, occupy, prompts, queued, total


def send(provider, name, model="plain", client_priority=0, **params):
    """The name's first letter is its key."""
    request = Request(
        model, params, may_fall_back=True, client=name[0], client_priority=client_priority
    )
    messages = [{"role": "user", "content": name}]
    return Serving(core_of(provider), request).chat(messages, {}, streamed=False).wait()


def served(server, provider, requests):
    """The order of service, for requests that arrive while `plain` runs."""
    finish = occupy(server)
    calls = [queued(provider, send, provider, *request) for request in requests]
    finish()
    for call in calls:
        call.result()
    return prompts(server)[1:]


def many(key, count, *rest):
    return [(f"{key}{at}", *rest) for at in range(count)]


@pytest.fixture
def provider(use, server):
    return use(api_base=server.url, max_parallel=1)


def test_more_keys_than_the_bound_on_passes_get_equal_shares(server, provider):
    keys = "abcdefghijklmnop"
    order = served(server, provider, [request for key in keys for request in many(key, 2)])
    assert order == [f"{key}{at}" for at in range(2) for key in keys]


def test_by_default_a_light_key_waits_for_what_is_inside_ollama_and_one_more(server, use):
    provider = use(api_base=server.url)
    finish = occupy(server)
    heavy = [in_thread(send, provider, f"a{at}") for at in range(40)]
    wait_until(lambda: len(server.chats) + total(provider, "queued") == 41)
    inside = len(server.chats)
    light = queued(provider, send, provider, "b")
    finish()
    for call in (*heavy, light):
        call.result()
    assert prompts(server).index("b") <= inside + 2


def test_keys_take_turns_between_loaded_models_too(server, provider):
    send(provider, "warm-up", "llama")
    send(provider, "warm-up", "plain")
    provider.get_running_models()
    server.requests.clear()
    order = served(server, provider, [*many("a", 5), ("b", "llama")])
    assert order.index("b") == 1


def test_a_key_that_needs_a_swap_is_passed_twelve_times_and_not_by_a_whole_backlog(start, use):
    server = start(max_loaded=1)
    provider = use(api_base=server.url, max_parallel=1)
    order = served(server, provider, [*many("a", 30), *many("b", 3, "llama")])
    assert order[13:16] == ["b0", "b1", "b2"]
    assert len(server.loads) == 3


def test_a_keys_own_priority_holds_between_its_models(start, use):
    server = start(max_loaded=1)
    provider = use(api_base=server.url, max_parallel=1)
    assert served(server, provider, [("a0",), ("a1", "llama", 5)]) == ["a1", "a0"]


def test_but_forces_no_swap_on_another_key(start, use):
    server = start(max_loaded=1)
    provider = use(api_base=server.url, max_parallel=1)
    requests = [("a0",), ("a1", "llama", 5), ("b0",)]
    assert served(server, provider, requests) == ["a0", "b0", "a1"]


def test_a_key_cannot_starve_its_own_request_for_ever(server, provider):
    order = served(server, provider, [("a-low",), *many("a", 14, "plain", 5), *many("b", 14)])
    assert [name for name in order if name[0] == "a"].index("a-low") == 12


def test_turns_count_at_every_host_of_a_fleet(pair, use):
    provider = use(hosts=[server.url for server in pair], max_parallel=1)
    provider.refresh_models()
    for _ in pair:
        provider.acquire_slot("plain")
    calls = [queued(provider, send, provider, name) for name in ("a0", "a1", "a2", "b0")]
    provider.release_slot("plain")
    for call in calls:
        call.result()
    assert [name for server in pair for name in prompts(server)] == ["a0", "b0", "a1", "a2"]


@pytest.mark.parametrize(
    ("waiting", "newcomer", "refused"),
    [("aaab", "c", 2), ("aabb", "b", 4), ("aabc", "b", 4), ("abcd", "e", 4), ("baaa", "b", 3)],
)
def test_a_full_queue_refuses_the_newcomer_unless_another_key_has_more(
    server, use, waiting, newcomer, refused
):
    provider = use(api_base=server.url, max_parallel=1, queue_limit=4)
    finish = occupy(server)
    calls = [queued(provider, send, provider, key) for key in waiting]
    calls.append(in_thread(send, provider, newcomer))
    with pytest.raises(QueueError, match="is full"):
        calls.pop(refused).result(30)
    finish()
    assert all(call.result() for call in calls)


def test_each_choice_makes_room_for_itself(server, use):
    provider = use(api_base=server.url, max_parallel=1, queue_limit=6)
    finish = occupy(server)
    heavy = [queued(provider, send, provider, "a") for _ in range(6)]
    light = in_thread(send, provider, "b", n=2)
    assert all(isinstance(call.exception(30), QueueError) for call in heavy[4:])
    finish()
    assert len(light.result().choices) == 2
    assert all(call.result() for call in heavy[:4])
