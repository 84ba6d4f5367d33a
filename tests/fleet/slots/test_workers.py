"""Workers that share a host's budget through Redis."""

import logging
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import redis

from litellm_ollama_ext import ConfigurationError, QueueError
from litellm_ollama_ext.fleet.destinations import NO_ACCESS
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving
from litellm_ollama_ext.testing import Model, Reply

from ...support import ask, host_status, text, wait_until
from ..helpers import GB, SIZED, in_thread, queued

AWAY = "memory (Redis is away)"


class Process(subprocess.Popen):
    def tell(self, *words):
        print(*words, sep="\t", file=self.stdin, flush=True)

    def answer(self):
        return self.stdout.readline().strip()


@pytest.fixture
def settings(monkeypatch, server, stopped_redis):
    monkeypatch.setenv("OLLAMA_HOST", server.url)
    monkeypatch.setenv("OLLAMA_MAX_PARALLEL", "1")
    monkeypatch.setenv("CORVID_OLLAMA_REDIS_URL", stopped_redis.url)


@pytest.fixture
def worker(settings, make_provider):
    """Makes providers, each of which is a worker of its own to Redis."""
    return make_provider


@pytest.fixture
def process(settings):
    started = []

    def start(**variables):
        command = [sys.executable, Path(__file__).with_name("worker.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(Process(command, env=os.environ | variables, **pipes))
        return started[-1]

    yield start
    for each in started:
        with each:
            each.kill()


def warnings(caplog):
    return [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING]


def stands_in_line(redis_server, provider, *arguments):
    before = redis_server.count("line")
    waiting = in_thread(provider.acquire_slot, "plain", *arguments)
    wait_until(lambda: redis_server.count("line") > before)
    return waiting


def test_processes_share_one_budget(redis_server, process, worker, tmp_path):
    ours = worker(max_parallel=2)
    ours.acquire_slot("plain")
    ours.acquire_slot("plain")
    others = [process(OLLAMA_MAX_PARALLEL="2") for _ in range(2)]
    for other in others:
        other.tell("churn", tmp_path, 25)
    wait_until(lambda: redis_server.count("line") == 2)
    ours.release_slot("plain")
    assert [other.answer() for other in others] == ["1", "1"]
    wait_until(lambda: (redis_server.count("leases"), redis_server.count("line")) == (1, 0))


def test_a_lease_lasts_while_its_worker_lives_and_no_longer(redis_server, process, worker):
    doomed = process(CORVID_OLLAMA_REDIS_LEASE="1")
    doomed.tell("acquire")
    assert doomed.answer() == "True"
    waiting = stands_in_line(redis_server, worker(redis_lease=600))
    time.sleep(1.2)
    assert not waiting.done()
    doomed.kill()
    assert waiting.result(10)


def test_waiting_is_not_polling_even_beside_a_worker_that_died(redis_server, process, worker):
    holder = worker(redis_lease=600)
    holder.acquire_slot("plain")
    waiting = stands_in_line(redis_server, worker(redis_lease=1.2))
    doomed = process(CORVID_OLLAMA_REDIS_LEASE="0.2")
    doomed.tell("acquire")
    wait_until(lambda: redis_server.count("line") == 2)
    doomed.kill()
    wait_until(lambda: redis_server.count("line") == 1)
    before, since = redis_server.scripts_run(), time.monotonic()
    time.sleep(0.2)
    assert redis_server.scripts_run() - before <= 20 * (time.monotonic() - since)
    holder.release_slot("plain")
    assert waiting.result(10)


def test_calls_wait_for_another_workers_slot(redis_server, worker, use):
    holder, caller = worker(), use()
    holder.acquire_slot("plain")
    call = queued(caller, ask)
    wait_until(lambda: redis_server.count("line") == 1)
    holder.release_slot("plain")
    assert text(call.result(10))
    wait_until(lambda: redis_server.count("leases") == 0)


def test_a_busy_worker_cannot_starve_another(redis_server, worker):
    busy, quiet = worker(), worker()
    busy.acquire_slot("plain")
    backlog = queued(busy, busy.acquire_slot, "plain")
    wait_until(lambda: redis_server.count("line") == 1)
    waiting = stands_in_line(redis_server, quiet)
    busy.release_slot("plain")
    assert waiting.result(10)
    assert not backlog.done()
    quiet.release_slot("plain")
    assert backlog.result(10)


def test_a_cancelled_wait_and_a_closed_provider_leave_nothing_behind(redis_server, worker):
    holder, cancel = worker(redis_lease=600), threading.Event()
    holder.acquire_slot("plain")
    waiting = stands_in_line(redis_server, worker(redis_lease=600), cancel)
    cancel.set()
    assert not waiting.result()
    holder.close()
    wait_until(lambda: redis_server.count("line") == redis_server.count("leases") == 0)


def test_without_redis_slots_are_local_until_it_comes(stopped_redis, worker, caplog):
    provider = worker(queue_timeout=0)
    assert provider.status()["slots"] == AWAY
    for _ in range(3):
        with provider.slot("plain"):
            pass
    provider.acquire_slot("plain")
    with pytest.raises(QueueError):
        provider.acquire_slot("plain")
    stopped_redis.start()
    wait_until(lambda: provider.status()["slots"] == "redis")
    with pytest.raises(QueueError):
        worker(queue_timeout=0).acquire_slot("plain")
    assert len(warnings(caplog)) == 1


def test_a_restarted_redis_learns_who_holds_what(redis_server, worker, caplog):
    holder = worker(redis_lease=600)
    holder.acquire_slot("plain")
    redis_server.stop()
    wait_until(lambda: holder.status()["slots"] == AWAY)
    redis_server.start()
    wait_until(lambda: holder.status()["slots"] == "redis")
    waiting = stands_in_line(redis_server, worker())
    holder.release_slot("plain")
    assert waiting.result(10)
    assert len(warnings(caplog)) == 1


def test_a_waiter_goes_on_when_redis_dies(redis_server, worker):
    worker().acquire_slot("plain")
    waiting = stands_in_line(redis_server, worker(redis_lease=600))
    redis_server.stop()
    assert waiting.result(10)


def test_a_frozen_redis_blocks_nothing_and_keeps_no_stale_lease(redis_server, worker, caplog):
    provider = worker(redis_lease=600)
    provider.acquire_slot("plain")
    redis_server.freeze()
    provider.release_slot("plain")
    for _ in range(30):
        with provider.slot("plain"):
            assert host_status(provider)["active_weight"] == 1
    assert provider.status()["slots"] == AWAY
    redis_server.thaw()
    wait_until(lambda: provider.status()["slots"] == "redis")
    assert redis_server.count("leases") == 0
    assert len(warnings(caplog)) == 1


def test_an_option_that_redis_does_not_know_blocks_nothing(redis_server, worker, caplog):
    assert in_thread(worker(redis_url=f"{redis_server.url}?typo=1").acquire_slot, "plain").result(
        10
    )
    assert "slots are not shared" in warnings(caplog)[0]


def test_an_unusable_url_is_named(worker):
    with pytest.raises(ConfigurationError, match="CORVID_OLLAMA_REDIS_URL"):
        worker(redis_url="redis://127.0.0.1:port")


@pytest.fixture
def default_workers(start, redis_server, make_provider):
    """A server with room for one of three models, and workers that have only Redis set."""

    def make(count, vram=0, **settings):
        models = [Model(name, size_vram=vram) for name in "abc"]
        server = start(models, max_loaded=1, load_seconds=0.05, token_seconds=0.002)
        settings |= {"api_base": server.url, "redis_url": redis_server.url}
        return server, [make_provider(**settings) for _ in range(count)]

    return make


def send(provider, model):
    request = Request(model, {}, NO_ACCESS, None)
    return (
        Serving(core_of(provider), request)
        .chat([{"role": "user", "content": "Hi"}], {}, streamed=False)
        .wait()
    )


@pytest.mark.parametrize(("vram", "budget"), [(0, None), (2 * GB, None), (0, 1), (0, 4)])
def test_workers_group_by_model_together(default_workers, vram, budget):
    server, workers = default_workers(4, vram, max_parallel=budget)
    for call in [in_thread(send, each, model) for model in "abc" * 3 for each in workers]:
        call.result()
    assert len(server.loads) <= 9


def test_workers_share_a_loaded_model_and_the_bound_on_passing(default_workers, redis_server):
    server, (holder, loader, *steady) = default_workers(4)
    server.parallel, gate = 2, threading.Event()
    server.script(Reply("Held", hold=gate))
    held = in_thread(send, holder, "a")
    wait_until(lambda: server.loads)
    load = in_thread(send, loader, "b")
    wait_until(lambda: redis_server.count("line") == 1)
    for each in steady * 6:
        send(each, "a")
    late = queued(steady[0], send, steady[0], "a")
    wait_until(lambda: redis_server.count("line") == 2)
    gate.set()
    for call in (held, load, late):
        call.result()
    assert [model for model, _ in server.loads] == [*"aba"]


def test_a_slot_of_a_worker_from_the_first_release_counts(redis_server, worker, server):
    host = f"{socket.gethostname()}/127.0.0.1:{server.port}"
    with redis.Redis.from_url(redis_server.url) as client:
        leases = f"corvid-ollama:{{{host}}}:leases"
        client.zadd(leases, {"old:1:1": (time.time() + 600) * 1000})
        waiting = stands_in_line(redis_server, worker(redis_lease=600))
        client.zrem(leases, "old:1:1")
        client.publish("corvid-ollama:freed", "old")
    assert waiting.result(10)


def test_weights_add_up_across_workers_for_each_host(redis_server, worker, start):
    first, second = start(SIZED), start(SIZED)
    settings = {"api_base": first.url, "max_parallel": 5, "queue_timeout": 0}
    holder, taker = worker(**settings), worker(**settings)
    assert holder.acquire_slot("large")
    with pytest.raises(QueueError):
        taker.acquire_slot("large")
    assert taker.acquire_slot("medium")
    with pytest.raises(QueueError):
        holder.acquire_slot("small")
    assert worker(**settings | {"api_base": second.url}).acquire_slot("large")


def test_a_weight_counts_for_the_budget_at_most_and_in_full_once_it_fits(
    redis_server, worker, start
):
    settings = {"api_base": start(SIZED).url, "queue_timeout": 0}
    assert worker(**settings, max_parallel=1).acquire_slot("large")
    with pytest.raises(QueueError):
        worker(**settings, max_parallel=3).acquire_slot("small")
    assert worker(**settings, max_parallel=4).acquire_slot("small")
