"""Hosts that fail, die, hang and return."""

import itertools
import threading

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Reply

from ..support import ask, ask_by, host_status, report, text, wait_until
from .helpers import echo, in_thread, is_idle, occupy, paths, prompts, queued


@pytest.fixture
def fleet(use, pair):
    """Prefers the first host. A backoff would outlast the test's patience."""
    provider = use(hosts=[server.url for server in pair], max_parallel=1, retry_base=600)
    pair[0].load("plain", 8192)
    provider.refresh_models()
    provider.get_running_models()
    return provider


FAULTS = {
    "reset": Fault.reset(),
    "busy": Fault.busy(),
    "500": Fault.status(500, "something broke"),
    "429": Fault.status(429, "slow down", {"Retry-After": "50"}),
    "401": Fault.status(401, "unauthorized"),
    "out of memory": Fault.out_of_memory(),
    "cut": Fault.cut(),
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_before_any_output_the_next_host_takes_over_at_once(pair, fleet, fault):
    pair[0].script(fault)
    told = report(ask_by("stream"))
    assert (told["host"], told["attempts"]) == (pair[1].url, 2)
    assert is_idle(fleet)


def test_after_output_no_other_host_is_asked(pair, fleet):
    pair[0].script(Reply("Half a reply", then=Fault.runner_died()))
    with pytest.raises(litellm.ServiceUnavailableError):
        ask_by("stream")
    assert not pair[1].chats


def test_a_bad_request_is_not_passed_around(pair, fleet):
    pair[0].script(Fault.status(400, "no"))
    with pytest.raises(litellm.BadRequestError):
        ask()
    assert not pair[1].chats
    assert host_status(fleet)["healthy"]


def test_a_stale_listing_costs_one_404(pair, fleet):
    pair[0].remove_model("plain")
    assert {report(ask())["host"] for _ in range(3)} == {pair[1].url}
    assert len(pair[0].chats) == 1


def test_a_model_that_has_moved_or_is_new_is_found(pair, fleet):
    pair[0].add_model("nomad")
    assert report(ask("nomad"))["host"] == pair[0].url
    fleet.refresh_models(force=True)
    pair[0].remove_model("nomad")
    pair[1].add_model("nomad")
    assert report(ask("nomad"))["host"] == pair[1].url


def test_a_model_that_no_host_has_is_a_404_with_matches_from_all(pair, fleet):
    pair[1].add_model("nomad:7b")
    fleet.refresh_models(force=True)
    with pytest.raises(litellm.NotFoundError, match=r"nomad:7b.*ollama pull nomad"):
        ask("nomad")


def test_a_model_whose_only_host_is_down_is_not_called_missing(pair, use):
    pair[0].add_model("rare")
    use(hosts=[server.url for server in pair]).refresh_models()
    pair[0].stop()
    with pytest.raises(litellm.ServiceUnavailableError, match="Cannot reach"):
        ask("rare")


@pytest.mark.parametrize("busy", [0, 1])
def test_when_all_hosts_fail_a_busy_one_is_retried(pair, use, busy):
    use(hosts=[server.url for server in pair]).refresh_models()
    pair[busy].script(Fault.busy())
    pair[1 - busy].respond = lambda body: Fault.status(401, "unauthorized")
    assert report(ask())["host"] == pair[busy].url


def test_a_dead_host_is_rested_and_probed_back_in_for_those_who_wait(pair, fleet):
    pair[0].stop()
    finish = occupy(pair[1])
    assert not host_status(fleet)["healthy"]
    waiting = queued(fleet, ask)
    assert host_status(fleet)["requests"] == 1
    pair[0].start()
    assert report(waiting.result())["host"] == pair[0].url
    assert host_status(fleet)["healthy"]
    finish()


def test_a_host_that_hangs_from_the_start_is_sent_nothing(pair, use):
    pair[0].hang()
    provider = use(hosts=[server.url for server in pair])
    assert {report(ask(timeout=4))["host"] for _ in range(5)} == {pair[1].url}
    assert provider.is_available()
    assert not pair[0].chats
    assert paths(pair[0]).count("/api/ps") == 1


def test_a_healthy_host_that_begins_to_hang_is_left(pair, fleet):
    ask()
    pair[0].hang()
    assert report(ask())["host"] == pair[1].url
    wait_until(lambda: pair[0].disconnects == 1)
    assert report(ask())["attempts"] == 1
    before = paths(pair[0]).count("/api/tags")
    assert fleet.refresh_models(force=True)
    assert paths(pair[0]).count("/api/tags") == before


def test_a_host_that_is_only_slow_keeps_its_request(pair, fleet):
    gate = threading.Event()
    pair[0].respond = lambda body: Reply(text for text in ["Done"] if gate.wait())
    call = in_thread(ask)
    wait_until(lambda: paths(pair[0]).count("/api/version") == 2)
    gate.set()
    assert report(call.result())["attempts"] == 1


def test_no_request_is_lost_or_answered_twice_as_hosts_die_hang_and_return(start, use):
    servers = dying, hanging, _ = [start(parallel=4, token_seconds=0.002) for _ in range(3)]
    for server in servers:
        server.respond = echo
    provider = use(hosts=[server.url for server in servers], max_parallel=2)
    numbers, over = itertools.count(), threading.Event()

    def client():
        while not over.wait(0.03):
            prompt = f"This is request {next(numbers)}"
            assert text(ask("plain", prompt)) == prompt

    clients = [in_thread(client) for _ in range(8)]
    try:
        wait_until(lambda: dying.active and hanging.chats)
        dying.stop()
        # With a request inside, since a probe might otherwise notice first and spare it any.
        hanging.respond = lambda body: hanging.hang() or echo(body)
        wait_until(lambda: hanging.disconnects)
        hanging.respond = echo
        before = [len(server.chats) for server in servers]
        dying.start()
        hanging.resume()
        wait_until(lambda: all(len(s.chats) > n for s, n in zip(servers, before, strict=True)))
    finally:
        over.set()
    for finished in clients:
        finished.result()
    assert is_idle(provider)
    assert all(server.peak_active <= 2 for server in servers)
    assert len(prompts(servers[2])) == len(set(prompts(servers[2])))
