"""Loads, eviction, queues, the context window and the prompt cache."""

import json
import re
import threading

import httpx
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply, StandIn, count_tokens

from ..helpers import body, chat, content, loaded, open_chat, wait_until


def hold_first_request(client, ollama, pool):
    release = threading.Event()
    ollama.script(Reply("held", hold=release))
    pool.submit(chat, client, ollama)
    wait_until(lambda: ollama.cache_misses == 1)
    return release


@pytest.mark.parametrize(
    ("first", "second", "loads"),
    [
        ({"options": {"num_ctx": 8192}}, {"options": {"num_ctx": 8192, "temperature": 0}}, 1),
        ({"options": {"num_ctx": 8192}}, {}, 2),
        ({"options": {"num_ctx": 50_000}}, {"options": {"num_ctx": 60_000}}, 1),
        ({}, {"options": {"num_batch": 512}, "truncate": False}, 1),
        ({}, {"options": {"num_batch": 256}}, 2),
        ({}, {"options": {"num_gpu": 0}}, 2),
        ({"options": {"num_gpu": 0}}, {}, 1),
        ({}, {"shift": False}, 2),
        ({"keep_alive": 0}, {}, 2),
        ({"keep_alive": "1ns"}, {}, 2),
    ],
)
def test_what_causes_a_reload(client, ollama, first, second, loads):
    chat(client, ollama, **first)
    chat(client, ollama, **second)
    assert len(ollama.loads) == loads


def test_the_window_comes_from_the_request_then_the_modelfile(client, ollama):
    ollama.add_model(Model("own", parameters={"num_ctx": 1024}, context_length=2048))
    chat(client, ollama, model="own")
    chat(client, ollama, model="own", options={"num_ctx": 9999})
    ollama.load("plain", num_ctx=16384)
    assert ollama.loads == [("own", 1024), ("own", 2048), ("plain", 16384)]


def test_the_least_recently_used_model_is_evicted(client, ollama):
    ollama.max_loaded = 2
    for model in ("plain", "other", "plain", "tools"):
        chat(client, ollama, model=model)
    assert loaded(client, ollama) == ["tools:latest", "plain:latest"]


def test_a_dead_runner_stays_listed_and_is_loaded_again(client, ollama):
    ollama.script(Fault.runner_died())
    chat(client, ollama)
    assert loaded(client, ollama) == ["plain:latest"]
    chat(client, ollama)
    assert len(ollama.loads) == 2


def test_a_reload_waits_for_running_requests_and_other_loads_wait_behind_it(client, ollama, pool):
    ollama.max_queue, ollama.parallel = 2, 2
    release = hold_first_request(client, ollama, pool)
    waiting = []
    for fields in ({"options": {"num_ctx": 512}}, {"model": "other"}):
        waiting.append(pool.submit(chat, client, ollama, **fields))
        # Nothing public tells "arrived" from "has its place in the queue".
        wait_until(lambda: len(ollama._state.scheduler._pending) == len(waiting))

    assert chat(client, ollama, model="tools").status_code == 503
    assert chat(client, ollama).is_success, "a request for the loaded model passes the queue"
    assert (ollama.active, ollama.peak_active, len(ollama.loads)) == (3, 4, 1)
    release.set()
    assert all(future.result().is_success for future in waiting)
    assert ollama.loads == [("plain", 4096), ("plain", 512), ("other", 4096)]


def test_a_request_waits_for_a_slot_and_may_give_up(client, ollama, pool):
    release = hold_first_request(client, ollama, pool)
    with pytest.raises(httpx.ReadTimeout):
        client.post(f"{ollama.url}/api/chat", json=body(), timeout=httpx.Timeout(30, read=0.05))
    wait_until(lambda: ollama.disconnects == 1)
    waiting = pool.submit(chat, client, ollama)
    wait_until(lambda: ollama.active == 2)
    release.set()
    assert waiting.result().is_success


def test_leaving_during_a_load_aborts_it(client, ollama):
    ollama.load_seconds = 60
    with pytest.raises(httpx.ReadTimeout):
        client.post(f"{ollama.url}/api/chat", json=body(), timeout=httpx.Timeout(30, read=0.05))
    wait_until(lambda: ollama.disconnects == 1)
    ollama.load_seconds = 0
    assert chat(client, ollama, model="other").is_success
    assert ollama.loads == [("other", 4096)]


def test_refused_requests_leave_the_script_alone(client, ollama):
    ollama.max_ctx_in_memory = 4096
    ollama.script("kept")
    long_text = "word " * 100
    overflow = chat(client, ollama, long_text, truncate=False, options={"num_ctx": 64})
    counted = json.loads(overflow.json()["error"])["error"]["n_prompt_tokens"]
    assert counted == count_tokens(body(long_text)) == ollama.count_tokens(body(long_text))
    assert chat(client, ollama, options={"num_ctx": 8192}).status_code == 500
    assert chat(client, ollama, think=True).status_code == 400
    assert content(chat(client, ollama)) == "kept"


@pytest.mark.parametrize("fields", [{}, {"truncate": False}])
def test_an_old_server_cuts_a_long_prompt_whatever_it_is_told(client, fields):
    with StandIn(["plain"], version="0.12.3") as ollama:
        reply = chat(client, ollama, "x" * 2000, stream=False, options={"num_ctx": 256}, **fields)
    assert reply.json()["prompt_eval_count"] == 130


def test_old_turns_are_dropped_but_the_system_message_stays(client, ollama):
    system, old, last = [
        {"role": role, "content": text}
        for role, text in [("system", "Be brief."), ("user", "x" * 2000), ("user", "Hi")]
    ]
    reply = chat(
        client, ollama, messages=[system, old, last], options={"num_ctx": 256}, stream=False
    )
    assert reply.json()["prompt_eval_count"] == count_tokens({"messages": [system, last]})


@pytest.mark.parametrize(("parallel", "hits"), [(1, 0), (2, 2)])
def test_each_slot_caches_one_conversation(client, parallel, hits):
    with StandIn(["plain"], parallel=parallel) as ollama:
        for turns in (1, 2):
            for topic in ("cats", "dogs"):
                chat(client, ollama, messages=[{"role": "user", "content": topic}] * turns)
        assert (ollama.cache_hits, ollama.cache_misses) == (hits, 4 - hits)


def test_only_uncached_tokens_cost_time(client, ollama):
    chat(client, ollama)
    ollama.prompt_token_seconds = 3600
    assert chat(client, ollama).is_success
    ollama.prompt_token_seconds = 0.002
    reply = chat(client, ollama, "x" * 100, stream=False).json()
    assert reply["prompt_eval_duration"] >= 25 * 0.002 * 1e9


def test_cloud_names_skip_the_scheduler_and_lose_their_marker(client):
    alias = Model("alias", remote_host="https://cloud.invalid", remote_model="big")
    with StandIn([alias], cloud=True) as ollama:
        for sent, echoed in [("a:120b-cloud", "a:120b"), ("b:CLOUD", "b"), ("alias", "alias")]:
            with open_chat(client, ollama, model=sent) as response:
                assert json.loads(next(response.iter_lines()))["model"] == echoed
        assert chat(client, ollama, model="a-cloud").status_code == 404
        assert ollama.loads == []


def test_the_servers_default_window_yields_to_the_modelfile_and_the_request(client):
    with StandIn(["plain", Model("own", parameters={"num_ctx": 1024})], default_ctx=8192) as ollama:
        chat(client, ollama)
        chat(client, ollama, model="own")
        chat(client, ollama, options={"num_ctx": 512})
    assert ollama.loads == [("plain", 8192), ("own", 1024), ("plain", 512)]


def test_names_with_the_same_weights_share_a_runner(client):
    wide = Model("wide", weights="x", parameters={"num_ctx": 8192})
    models = [Model("plain", weights="x"), Model("twin", weights="x"), wide, Model("other")]
    with StandIn(models) as ollama:
        shown = [client.post(f"{ollama.url}/api/show", json={"model": m.name}) for m in models]
        files = [re.search(r"(?m)^FROM .*", each.json()["modelfile"])[0] for each in shown]
        assert files[0] == files[1] == files[2] != files[3]
        assert len({model.digest for model in models}) == 4

        chat(client, ollama)
        chat(client, ollama, model="twin")
        assert loaded(client, ollama) == ["plain:latest"]
        chat(client, ollama, model="wide")
        assert loaded(client, ollama) == ["wide:latest"]
        assert ollama.loads == [("plain", 4096), ("wide", 8192)]


@pytest.mark.parametrize(("weights", "peak"), [("x", 1), ("y", 2)])
def test_only_requests_with_a_slot_count_as_generating(client, pool, weights, peak):
    with StandIn([Model("plain", weights="x"), Model("twin", weights=weights)]) as ollama:
        release = hold_first_request(client, ollama, pool)
        ollama.script(Reply("held too", hold=release))
        second = pool.submit(chat, client, ollama, model="twin")
        wait_until(lambda: ollama.active == 2 and ollama.cache_misses == peak)
        release.set()
        assert second.result().is_success
        assert (ollama.peak_active, ollama.peak_generating) == (2, peak)


def test_a_load_evicts_until_the_model_fits_in_memory(client):
    sizes = {"a": 3, "b": 3, "c": 4, "d": 7, "huge": 11}
    with StandIn([Model(name, size=size) for name, size in sizes.items()], memory=10) as ollama:
        ollama.max_loaded = 9
        for name in "abcd":
            chat(client, ollama, model=name)
            assert len(loaded(client, ollama)) == {"a": 1, "b": 2, "c": 3, "d": 1}[name]
        assert "insufficient memory" in chat(client, ollama, model="huge").json()["error"]


@pytest.mark.parametrize(("num_ctx", "on_gpu"), [(8192, 100), (8193, 50)])
def test_a_large_window_spills_from_the_gpu(client, num_ctx, on_gpu):
    with StandIn([Model("plain", size=100, size_vram=100)], max_ctx_on_gpu=8192) as ollama:
        ollama.load("plain", num_ctx)
        [entry] = client.get(f"{ollama.url}/api/ps").json()["models"]
    assert (entry["size"], entry["size_vram"]) == (100, on_gpu)
