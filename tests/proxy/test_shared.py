"""A proxy that a team shares. One file, so that one process serves every test."""

import json
import re
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from litellm_ollama_ext.adapter.releases import is_older_than
from litellm_ollama_ext.testing import Fault, Model, Reply

from ..support import wait_until
from .hosted import DOWN
from .running import MASTER_KEY, running_proxy
from .shared import (
    CACHED,
    HOSTED_KEY,
    INPUT,
    OUTPUT,
    QUEUE_LIMIT,
    Client,
    other_provider,
    shared_proxy,
)

CHAT = "chat/completions"
ALL_ROUTES = [CHAT, "messages", "responses"]
ROUTES = pytest.mark.parametrize("route", ALL_ROUTES)
STREAMED = pytest.mark.parametrize("stream", [False, True])
GONE = Fault.status(404, "not found")
COUNTS = {"prompt_eval_count": 100, "prompt_eval_cached_count": 80, "eval_count": 2}
MOSTLY_CACHED = Fault.raw({"message": {"content": "Hello"}, "done": True, **COUNTS})


@pytest.fixture(scope="module")
def proxy(tmp_path_factory, nowhere):
    with shared_proxy(tmp_path_factory.mktemp("shared"), nowhere) as running:
        yield running


@pytest.fixture
def team(proxy):
    for host in (proxy.near, proxy.far, proxy.default):
        host.requests.clear()
    proxy.near.respond = lambda body: "Hello"
    proxy.hosted.failure = DOWN
    return proxy


def chat_headers(host):
    return [request.headers for request in host.requests if request.path == "/api/chat"]


def after_a_failure(team, route, model, entry, **params):
    """The first attempt fails, so that LiteLLM merges the entry into the call."""
    team.near.script(GONE)
    return team.alice.ask(route, "local", fallbacks=[{"model": model, **entry}], **params)


# Nobody gets in where they don't belong.


@ROUTES
def test_the_keys_may_not_use_the_secret_deployment(team, route):
    assert not team.alice.ask(route, "secret").is_success
    assert not team.far.chats


@ROUTES
@STREAMED
@pytest.mark.parametrize("target", ["secret", "secret-hosted"])
@pytest.mark.parametrize(
    "names", [["metadata"], ["litellm_metadata"], ["metadata", "litellm_metadata", "model_info"]]
)
def test_a_client_cannot_choose_the_deployment(team, route, stream, target, names):
    info = dict.fromkeys(("id", "original_model_id"), f"id-of-{target}")
    notes = {"deployment": "x", "original_model_group": "x", "model_info": info}
    entry = {name: info if name == "model_info" else notes for name in names}
    assert "Hello" in after_a_failure(team, route, "keyed", entry, stream=stream).text
    assert chat_headers(team.near)[-1]["authorization"] == "Bearer own-key"
    assert team.near.chats[-1]["options"]["num_batch"] == 32  # Locked, so read from the deployment.
    assert not (team.far.chats or team.default.chats)


@ROUTES
@pytest.mark.parametrize("in_fallback", [False, True])
@pytest.mark.parametrize("forged", [None, "{}", {"id": "id-of-secret", "model_info": {"id": "x"}}])
@pytest.mark.parametrize("nested_in", [None, "extra_body", "litellm_params"])
def test_nor_hide_it(team, route, in_fallback, forged, nested_in):
    params = dict.fromkeys(("metadata", "litellm_metadata", "model_info"), forged)
    params = {nested_in: params} if nested_in else params
    if in_fallback:
        answer = after_a_failure(team, route, "keyed", params)
    else:
        answer = team.alice.ask(route, "keyed", **params)
    served = [chat["options"].get("num_batch") for chat in team.near.chats[in_fallback:]]
    assert set(served) == {32} or (forged == "{}" and not (served or answer.is_success))


def test_the_deployment_is_known_on_the_route_for_plain_completions(team):
    body = {"model": "keyed", "prompt": "Hi", "num_batch": 1}
    assert "Hello" in team.alice.post("/v1/completions", json=body).text
    assert team.near.chats[-1]["options"]["num_batch"] == 32


@pytest.mark.skipif(is_older_than((1, 108)), reason="That route takes no custom provider there.")
@pytest.mark.parametrize("name", ["metadata", "litellm_metadata"])
def test_and_on_geminis(team, name):
    notes = {
        "deployment": "x",
        "original_model_group": "keyed",
        "model_info": {"id": "id-of-secret"},
    }
    body = {"contents": [{"parts": [{"text": "Hi"}]}], "api_key": "for-openai"}
    body["fallbacks"] = [{"model": "keyed", name: notes}]
    assert "Hello" in team.alice.post("/v1beta/models/hosted:generateContent", json=body).text
    assert team.near.chats[-1]["options"]["num_batch"] == 32
    assert chat_headers(team.near)[-1]["authorization"] == "Bearer own-key"


@pytest.mark.skipif(is_older_than((1, 108)), reason="That route takes no custom provider there.")
def test_a_hosted_key_stays_behind_on_geminis_route_where_the_router_can_be_passed_by(team):
    body, route = {"contents": [{"parts": [{"text": "Hi"}]}]}, "/v1beta/models/{}:generateContent"
    for_openai = {"api_key": "for-openai", "extra_headers": {"x-org": "for-openai"}}
    own_fallback = {"fallbacks": [{"model": "keyed"}]}
    team.admin.put("/inside/pass-through/true")
    answers = [
        team.alice.post(route.format("keyed"), json=body),
        team.alice.post(route.format("hosted"), json=body | for_openai | own_fallback),
        team.alice.post(route.format("hosted-first"), json=body | for_openai),
    ]
    team.admin.put("/inside/pass-through/false")
    assert [answer.text for answer in answers if "Hello" not in answer.text] == []
    assert chat_headers(team.near)[0]["authorization"] == "Bearer own-key"
    assert "for-openai" not in str(chat_headers(team.near) + chat_headers(team.default))


@ROUTES
def test_a_call_that_passes_the_router_by_has_no_deployment(team, route):
    info = {"id": "id-of-secret"}
    notes = {"deployment": "corvid-ollama/m", "original_model_group": "x", "model_info": info}
    params = {"model_info": info, "metadata": notes, "litellm_metadata": notes}
    team.admin.put("/inside/pass-through/true")
    team.admin.ask(route, "corvid-ollama/plain", **params)
    team.admin.ask(
        route, "corvid-ollama/absent", fallbacks=[{"model": "corvid-ollama/m", **params}]
    )
    team.admin.put("/inside/pass-through/false")
    assert team.default.chats and not team.far.chats


@ROUTES
def test_nor_pretend_that_it_addressed_ours_and_not_a_hosted_model(team, route):
    notes = {"original_model_group": "keyed"}
    entry = {"model": "keyed", "metadata": notes, "litellm_metadata": notes}
    assert team.alice.ask(route, "hosted", api_key="for-openai", fallbacks=[entry]).is_success
    assert chat_headers(team.near)[-1]["authorization"] == "Bearer own-key"


@ROUTES
@pytest.mark.parametrize("in_fallback", [False, True])
@pytest.mark.parametrize(
    ("model", "name"), [("default-host", "far"), ("local", "hosted"), ("stored", None)]
)
def test_nor_name_a_stored_credential(team, route, in_fallback, model, name):
    params = {"litellm_credential_name": name}
    if in_fallback:
        after_a_failure(team, route, model, params)
    else:
        team.alice.ask(route, model, **params)
    own, other = (team.default, team.near) if name == "far" else (team.near, team.default)
    assert len(own.chats) + len(other.chats) == 1 + in_fallback
    assert own.chats and not team.far.chats
    assert HOSTED_KEY not in str([request.headers for request in own.requests])


@ROUTES
def test_a_deployments_own_stored_credential_still_counts(team, route):
    assert "Hello" in team.alice.ask(route, "stored").text


@ROUTES
def test_nor_turn_a_hosted_deployment_into_ours(team, route):
    answer = team.alice.ask(route, "hosted", custom_llm_provider="corvid-ollama")
    assert "Ollama at" not in answer.text
    assert route != CHAT or (answer.status_code, "custom_llm_provider" in answer.text) == (
        400,
        True,
    )


@ROUTES
def test_a_client_adds_its_key_and_headers_but_replaces_none_of_the_operators(team, route):
    team.alice.ask(route, "keyed", api_key="mine", extra_headers={"X-Team": "a", "X-Mine": "b"})
    (sent,) = chat_headers(team.near)
    assert (sent["authorization"], sent["x-team"], sent["x-mine"]) == ("Bearer mine", "ours", "b")


# Bills are right.


def bill(team, route, model, opening="", **params):
    """What was logged of a call, with its prompt's tokens. Its reply has two."""
    logged = team.alice.logged(route, model, opening, **params)
    return logged, team.near.count_tokens(team.near.chats[-1])


@ROUTES
@STREAMED
@pytest.mark.parametrize("default_host", ["up", "down"])
def test_a_deployment_is_billed_at_its_own_prices(team, route, stream, default_host):
    if default_host == "down":
        team.default.stop()
    try:
        logged, tokens = bill(team, route, "priced", stream=stream)
    finally:
        team.default.start()
    assert logged["cost"] == tokens * INPUT + 2 * OUTPUT
    requests = [*team.default.requests, *team.near.requests]
    assert not any(b"priced" in request.content for request in requests)


@ROUTES
@STREAMED
@pytest.mark.parametrize("name", ["metadata", "litellm_metadata"])
def test_a_client_cannot_have_another_deployments_prices(team, route, stream, name):
    entry = {"model": "priced", name: {"model_info": {"id": "id-of-hosted"}}}
    logged, tokens = bill(team, route, "hosted", stream=stream, fallbacks=[entry])
    assert logged["cost"] == tokens * INPUT + 2 * OUTPUT


@ROUTES
def test_another_spelling_wipes_no_price(team, route):
    price = {"input_cost_per_token": INPUT, "litellm_provider": "corvid-ollama"}
    team.alice.put("/inside/price", json={"corvid-ollama/listed": price})
    for model in ("any/LISTED", "listed-price"):
        logged, tokens = bill(team, route, model)
        assert logged["cost"] == tokens * INPUT


@ROUTES
@STREAMED
@pytest.mark.parametrize(("model", "price"), [("priced", INPUT), ("cache-priced", CACHED)])
def test_cached_tokens_cost_the_input_price_unless_they_have_their_own(
    team, route, stream, model, price
):
    team.near.script(MOSTLY_CACHED)
    logged, _ = bill(team, route, model, stream=stream)
    assert logged["cost"] == 20 * INPUT + 80 * price + 2 * OUTPUT


@ROUTES
@STREAMED
def test_a_client_sees_its_cached_tokens(team, route, stream):
    params = {"stream_options": {"include_usage": True}} if stream and route == CHAT else {}
    team.near.script(MOSTLY_CACHED)
    answer = team.alice.ask(route, "local", stream=stream, **params)
    assert re.search(r'"(cached_tokens|cache_read_input_tokens)": ?80\b', answer.text)


@ROUTES
def test_the_cache_tells_requests_apart_by_our_parameters(team, route):
    prompt = uuid.uuid4().hex

    def asks_ollama(**params):
        before = len(team.near.chats)
        answer = team.alice.ask(route, "local", prompt, cache={"use-cache": True}, **params)
        assert answer.is_success
        return len(team.near.chats) > before

    wait_until(lambda: not asks_ollama(think=False), 20)
    assert asks_ollama(think=True)


@pytest.mark.parametrize("path", ["/v1/models", "/model/info", "/model_group/info"])
def test_a_deployment_without_the_prefix_shows_the_same_facts(team, path):
    def facts(name):
        listed = team.alice.get(path).json()["data"]
        entry = next(e for e in listed if name in map(e.get, ("id", "model_name", "model_group")))
        shown = entry.get("model_info", entry).items()
        return {
            k: v
            for k, v in shown
            if k.startswith(("max_", "supports_", "mode")) and k != "model_group"
        }

    assert facts("bare") == facts("prefixed")
    assert facts("bare")["max_input_tokens"] == 12288
    assert path == "/v1/models" or facts("bare")["supports_vision"]


def test_another_provider_is_the_same_with_and_without_us(team, tmp_path):
    def observe(client, route):
        answer = client.ask(route, "other-provider", temperature=0.5)
        # LiteLLM makes up ids and times of its own on two of the routes.
        reply = re.sub(r'"(id|created_at)": ?[^,]+', "", answer.text)
        cost = float(answer.headers["x-litellm-response-cost"])
        assert "Hosted" in reply and cost
        return team.hosted.seen[-1], json.loads(team.hosted.bodies[-1]), reply, cost

    team.hosted.failure = None
    deployment = {"model_name": "other-provider", "litellm_params": other_provider(team.hosted.url)}
    (config := tmp_path / "config.yaml").write_text(yaml.safe_dump({"model_list": [deployment]}))
    with running_proxy(tmp_path, config) as url, Client(url, MASTER_KEY) as without_us:
        for route in ALL_ROUTES:
            assert observe(team.alice, route) == observe(without_us, route)


# No request stalls the process.


@ROUTES
def test_a_pattern_that_runs_away_is_skipped_with_a_warning(team, route):
    schema = {"type": "object", "patternProperties": {"^([a-z]|[a-z_])+$": {"type": "integer"}}}
    function = {"name": "note", "parameters": schema}
    tool = {
        CHAT: {"type": "function", "function": function},
        "messages": {"name": "note", "input_schema": schema},
        "responses": {"type": "function", **function},
    }[route]
    team.near.script(Reply(calls=[("note", {"a" * 60 + "1": 1})]))
    (warning,) = team.alice.logged(route, "local", tools=[tool])["warnings"]
    assert "checked in full" in warning


def test_the_first_listing_is_whole_though_some_hosts_are_silent(team):
    limits = {model["id"]: model.get("max_input_tokens") for model in team.first_listing}
    assert (limits["local"], limits["bare"], limits["silent-0"]) == (32768, 12288, None)
    assert "any/seer:3b" in limits


def test_no_look_up_waits_on_the_proxys_loop(team):
    team.alice.delete("/inside/waits")
    for path in ("/v1/models", "/model/info", "/model_group/info"):
        assert team.alice.get(path).is_success
    for route in ALL_ROUTES:
        team.alice.logged(route, "priced")
        team.alice.logged(route, "priced", stream=True)
        team.alice.ask(route, f"any/new-{uuid.uuid4().hex}")
    assert team.alice.delete("/inside/waits").json() == []


def test_facts_that_come_later_are_fetched_in_the_background(team):
    def window():
        listed = team.alice.get("/v1/models").json()["data"]
        return next(model for model in listed if model["id"] == "late").get("max_input_tokens")

    assert window() is None
    team.near.add_model(Model("late", context_length=2048))
    wait_until(lambda: window() == 2048, 20)


def test_a_deployment_that_is_added_later_is_asked_about_before_any_listing(team, start):
    host = start(["added"])
    params = {"model": "added", "custom_llm_provider": "corvid-ollama", "api_base": host.url}
    team.admin.put("/inside/deployment", json={"model_name": "added", "litellm_params": params})
    wait_until(lambda: any(request.path == "/api/show" for request in host.requests), 20)


def test_a_wrapped_coroutine_function_is_still_one(team):
    assert team.alice.get("/inside/is-coroutine").json() is True


# Keys share the GPU fairly.


class Backlog:
    """Requests that queue, in a known order, behind one that is held in Ollama."""

    def __init__(self, team, route, threads):
        self._team, self._route, self._threads = team, route, threads
        self.gate, self.answers = threading.Event(), {}
        team.near.script(Reply("Held", hold=self.gate))
        self.answers["held"] = threads.submit(team.alice.ask, route, "local", "held")
        wait_until(lambda: team.near.active)

    def add(self, client, name, model="local", *, refused=(), **params):
        """Returns when the request waits, and those named in `refused` have their answers."""
        expected = self._waiting() + params.get("n", 1) - len(refused)
        self.answers[name] = self._threads.submit(client.ask, self._route, model, name, **params)
        for each in refused:
            assert self.answers[each].result(30).status_code == 429
        wait_until(lambda: self._waiting() == expected, 30)

    def served(self):
        self.gate.set()
        for answer in self.answers.values():
            answer.result()
        return " ".join(chat["messages"][-1]["content"] for chat in self._team.near.chats[1:])

    def _waiting(self):
        hosts = self._team.admin.get("/corvid-ollama/status").json()["hosts"]
        return sum(host["queued"] for host in hosts)


@pytest.fixture
def backlog(team, route):
    with ThreadPoolExecutor(2 * QUEUE_LIMIT) as threads:
        waiting = Backlog(team, route, threads)
        yield waiting
        waiting.gate.set()


@ROUTES
def test_keys_take_turns_whatever_a_client_says_of_its_key(team, backlog):
    for at in range(4):
        notes = dict.fromkeys(("user_api_key_hash", "user_api_key"), f"key-{at}")
        entry = {"model": "local", "metadata": notes, "litellm_metadata": notes}
        entry["litellm_logging_obj"] = None
        backlog.add(team.alice, f"a{at}", "hosted", fallbacks=[entry], user=f"user-{at}")
    for name in ("b0", "b1"):
        backlog.add(team.bob, name)
    assert backlog.served() == "a0 b0 a1 b1 a2 a3"


@ROUTES
def test_in_a_full_queue_the_key_with_most_waiters_loses_its_newest(team, backlog):
    for at in range(QUEUE_LIMIT):
        backlog.add(team.alice, f"a{at}")
    backlog.add(team.alice, "a8", refused=["a8"])
    backlog.add(team.bob, "b0", refused=["a7"])
    assert backlog.served() == "a0 b0 a1 a2 a3 a4 a5 a6"


@pytest.mark.parametrize("route", [CHAT])
def test_n_counts_as_that_many(team, backlog):
    backlog.add(team.alice, "a", n=3)
    backlog.add(team.bob, "b")
    assert backlog.served() == "a b a a"


@ROUTES
def test_a_clients_priority_orders_only_its_own_requests(team, backlog):
    backlog.add(team.alice, "meek", slot_priority=-1)
    for name in ("b0", "b1"):
        backlog.add(team.bob, name)
    backlog.add(team.alice, "a0")
    backlog.add(team.alice, "a5", slot_priority=5)
    backlog.add(team.alice, "a9", extra_body={"slot_priority": 9})
    assert backlog.served() == "b0 a9 b1 a5 a0 meek"


@ROUTES
def test_a_deployments_priority_holds_across_keys(team, backlog):
    backlog.add(team.alice, "a", slot_priority=99)
    backlog.add(team.bob, "b0", "urgent")
    backlog.add(team.bob, "b1", "urgent", slot_priority=1)
    assert backlog.served() == "b0 b1 a"


GREEDY = {"num_gpu": 0, "num_batch": 4096, "num_predict": -1, "keep_alive": 0}


def sent_limits(team):
    sent = team.near.chats[-1]
    return {name: sent.get(name, sent["options"].get(name)) for name in GREEDY}


@ROUTES
@pytest.mark.parametrize(
    "params",
    [GREEDY, {"options": GREEDY}, {"extra_body": GREEDY}, {"extra_body": {"options": GREEDY}}],
)
def test_locked_values_are_final_however_a_client_spells_its_own(team, route, params):
    warnings = team.alice.logged(route, "limited", **params)["warnings"]
    ceiling = 20 if route == "messages" else 50  # That route demands a `max_tokens`.
    assert sent_limits(team) == dict(zip(GREEDY, (7, 64, ceiling, "1h"), strict=True))
    assert [re.findall("`(.*?)`", warning) for warning in warnings] == [[name] for name in GREEDY]


@ROUTES
@pytest.mark.parametrize(
    "params",
    [
        {"keep_alive": None, "options": {}},
        {"additional_drop_params": ["keep_alive", "options", "max_tokens"]},
    ],
)
def test_nor_can_a_client_remove_them(team, route, params):
    assert team.alice.ask(route, "limited", **params).is_success
    limits = sent_limits(team)
    assert limits.pop("num_predict") in (20, 50)
    assert limits == {"num_gpu": 7, "num_batch": 64, "keep_alive": "1h"}


@ROUTES
@pytest.mark.parametrize(("asked", "sent"), [(30, 30), (200, 200), (201, 200)])
def test_a_locked_token_limit_is_a_ceiling(team, route, asked, sent):
    name = "max_output_tokens" if route == "responses" else "max_tokens"
    logged = team.alice.logged(route, "local", **{name: asked}, temperature=0.9)
    assert sent_limits(team)["num_predict"] == sent
    assert team.near.chats[-1]["options"]["temperature"] == 0.9
    assert len(logged["warnings"]) == (asked > sent)


def test_locks_hold_for_embeddings(team):
    assert team.alice.ask("embeddings", "embedder", keep_alive=0, num_gpu=0).is_success
    (sent,) = (request.body for request in team.near.requests if request.path == "/api/embed")
    assert (sent["keep_alive"], sent["options"]["num_gpu"]) == ("1h", 7)


def test_a_health_check_keeps_its_deployments_values(team):
    assert team.admin.get("/health", params={"model": "limited"}).json()["healthy_count"] == 1
    assert sent_limits(team)["num_batch"] == 64


@pytest.mark.parametrize("route", [CHAT, "messages"])
def test_anthropics_thinking_budget_is_kept(team, route):
    team.near.script(Reply(thinking=" ".join(f"t{number}" for number in range(99))), "Four.")
    thinking = {"type": "enabled", "budget_tokens": 9}
    answer = team.alice.ask(route, "local", thinking=thinking, max_tokens=150).text
    assert ("t8" in answer, "t9" in answer, "Four." in answer) == (True, False, True)


# What was done to a call reaches its client and the proxy's loggers.


def objects_in(response):
    if "event-stream" not in response.headers["content-type"]:
        return [response.json()]
    return [json.loads(data) for data in re.findall(r"^data: (\{.*)$", response.text, re.MULTILINE)]


def places_of(name, value, path=()):
    """Each path at which a key of this name stands, with its value."""
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        if key == name:
            yield path, item
        elif isinstance(item, dict | list):
            yield from places_of(name, item, (*path, key))


@STREAMED
@pytest.mark.parametrize("route", [CHAT, "responses"])
def test_a_client_is_told_of_warnings_and_corrections_beside_the_message(team, route, stream):
    team.near.script("", "Hello")
    response = team.alice.ask(route, "local", stream=stream)
    [(_, told), *_] = found = list(places_of("corvid_ollama", objects_in(response)))
    assert told["corrections"] == [{"reason": "empty_reply", "outcome": "fixed"}]
    assert (told["warning_codes"], len(told["warnings"])) == (["empty_reply"], 1)
    assert not any({"delta", "message", "output"} & set(path) for path, _ in found)
    assert team.near.url.rpartition("/")[2] not in response.text
    assert "corvid_ollama" not in team.alice.ask(route, "local", stream=stream).text


@ROUTES
@STREAMED
def test_the_report_reaches_the_proxys_loggers(team, route, stream):
    team.near.script("", "Hello")
    logged = team.alice.logged(route, "local", stream=stream)
    assert logged["report"]["warning_codes"] == ["empty_reply"]
    metrics = team.admin.get("/corvid-ollama/metrics").text
    for name in ("corrections", "warnings"):
        assert re.search(rf'corvid_ollama_{name}_total{{code="empty_reply".*}} [1-9]', metrics)


# Agents recognise what they are told.

TOO_MANY_WORDS = "word " * 14_000
OVERFLOW_WORDS = {
    CHAT: r"This model's maximum context length is 12288 tokens\. However, .* in \d{5} tokens",
    "responses": r"This model's maximum context length is 12288 .* exceeds the context window",
    "messages": r"prompt is too long: \d{5} tokens > 12288 maximum",
}


@ROUTES
@STREAMED
def test_an_overflow_is_said_in_the_protocols_words_and_then_in_ours(team, route, stream):
    answer = team.alice.ask(route, "prefixed", TOO_MANY_WORDS, stream=stream)
    error = answer.json()["error"]
    assert (answer.status_code, error["type"]) == (400, "invalid_request_error")
    assert re.match(OVERFLOW_WORDS[route] + ".*Shorten the prompt", error["message"])
    assert error.get("code") == (None if route == "messages" else "context_length_exceeded")


def test_an_overflow_without_sizes_is_recognised_too(team):
    error = team.alice.ask("embeddings", "embedder", TOO_MANY_WORDS, num_ctx=64).json()["error"]
    assert error["code"] == "context_length_exceeded" and "Split the text" in error["message"]


def test_another_bad_request_keeps_its_code(team):
    assert team.alice.ask(CHAT, "local", top_k="many").json()["error"]["code"] == "400"


def ask_as_gemini(team, model, prompt="Hi", action="generateContent", **config):
    body = {"contents": [{"role": "user", "parts": [{"text": prompt}]}], "generationConfig": config}
    return team.alice.post(f"/v1beta/models/{model}:{action}", json=body)


@pytest.mark.skipif(is_older_than((1, 108)), reason="That route takes no custom provider there.")
class TestGeminisRoute:
    @pytest.mark.parametrize("action", ["generateContent", "streamGenerateContent?alt=sse"])
    @pytest.mark.parametrize(
        ("thinking", "think"),
        [
            ({"includeThoughts": True, "thinkingBudget": 8192}, "medium"),
            ({"includeThoughts": True, "thinkingLevel": "HIGH"}, "high"),
            ({"thinkingBudget": -1}, True),
            ({"thinkingBudget": 0}, False),
            ({"includeThoughts": True}, None),
        ],
    )
    def test_the_defaults_of_gemini_cli_reach_ollama(self, team, action, thinking, think):
        answer = ask_as_gemini(team, "local", action=action, topK=64, thinkingConfig=thinking)
        assert "Hello" in answer.text
        sent = team.near.chats[-1]
        assert (sent["options"]["top_k"], sent.get("think")) == (64, think)

    def test_a_stream_tells_the_counts_by_which_gemini_cli_compacts(self, team):
        answer = ask_as_gemini(team, "local", action="streamGenerateContent?alt=sse")
        counts = re.findall(r'"promptTokenCount": ?(\d+)', answer.text)
        assert counts == [str(team.near.count_tokens(team.near.chats[-1]))]

    def test_so_do_the_deployments_own_parameters(self, team):
        assert "Hello" in ask_as_gemini(team, "tuned", topK=64).text
        options = team.near.chats[-1]["options"]
        assert (options["num_ctx"], options["top_k"]) == (2048, 64)

    def test_what_cannot_be_honoured_is_still_refused(self, team):
        answer = ask_as_gemini(team, "local", topK=64, responseModalities=["AUDIO"])
        assert (answer.status_code, "responseModalities" in answer.text) == (400, True)

    def test_an_overflow_is_said_in_geminis_words(self, team):
        message = ask_as_gemini(team, "prefixed", TOO_MANY_WORDS).json()["error"]["message"]
        assert re.match(r"The input token count \(\d+\) exceeds .* allowed \(12288\)", message)


# Ollama's own routes have the same keys and limits.


def as_ollama(client, model="local", **fields):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}], "stream": False}
    return client.post("/api/chat", json=body | fields)


def test_ollamas_routes_offer_a_key_only_its_own_models(team):
    listed = [model["name"] for model in team.alice.get("/api/tags").json()["models"]]
    assert {"local", "hosted", "silent-0", "any/seer:3b"} <= set(listed)
    assert not [name for name in listed if "secret" in name or "*" in name]
    assert as_ollama(team.alice, "secret").status_code in (401, 403)
    assert team.alice.post("/api/show", json={"model": "secret"}).status_code == 404
    assert not [request for request in team.far.requests if request.path == "/api/chat"]
    assert (
        "vision" in team.alice.post("/api/show", json={"model": "prefixed"}).json()["capabilities"]
    )


def test_locks_hold_on_ollamas_routes(team):
    options = {"num_batch": 1, "num_predict": 999, "top_k": 2}
    reply = as_ollama(team.alice, "limited", options=options, keep_alive=0).json()
    sent = team.near.chats[-1]
    assert {"num_batch": 64, "num_predict": 50, "top_k": 2}.items() <= sent["options"].items()
    assert (sent["keep_alive"], reply["corvid_ollama"]["warning_codes"][0]) == (
        "1h",
        "parameter_locked",
    )
    assert (
        as_ollama(team.alice, "limited", messages=[], keep_alive=0).json()["done_reason"] == "load"
    )


def test_only_the_master_key_gets_past_the_proxy(team):
    untranslatable = {"model": "m", "prompt": "Hi", "context": [1]}
    for path, body in (("/api/pull", {"model": "m"}), ("/api/generate", untranslatable)):
        answer = team.alice.post(path, json=body)
        assert (answer.status_code, "master key" in answer.json()["error"]) == (403, True)
        assert path not in [request.path for request in team.default.requests]
        team.admin.post(path, json=body)
        assert path in [request.path for request in team.default.requests]


def test_a_proxy_that_is_its_own_host_says_so(team):
    params = {"model": "corvid-ollama/m", "api_base": str(team.admin.base_url)}
    deployment = {"model_name": "itself", "litellm_params": params, "model_info": {"id": "itself"}}
    team.admin.put("/inside/deployment", json=deployment)
    assert "the proxy's own" in as_ollama(team.admin, "itself").json()["error"]


def test_a_correction_adds_no_block_to_a_streamed_message(team):
    team.near.script("", Reply("", calls=[("wait", {})]))
    tools = [{"name": "wait", "input_schema": {"type": "object"}}]
    events = objects_in(team.alice.ask("messages", "local", stream=True, tools=tools))
    blocks = [each["content_block"]["type"] for each in events if "content_block" in each]
    assert blocks[-1] == "tool_use"


def test_what_goes_past_the_proxy_reaches_the_deployments_model_and_host(team):
    body = {"model": "local", "prompt": "Hi", "context": [1], "stream": False}
    assert team.admin.post("/api/generate", json=body).json()["response"] == "Hello"
    assert team.near.generates[-1] == body | {"model": "m"}


def test_a_name_that_only_its_fallback_serves_can_be_shown_but_fills_in_no_code(team):
    team.hosted.failure = None
    assert as_ollama(team.alice, "backed").json()["message"]["content"] == "Hosted"
    assert "completion" in team.alice.post("/api/show", json={"model": "backed"}).text
    body = {"model": "backed", "prompt": "def f(", "suffix": "):"}
    assert team.alice.post("/api/generate", json=body).status_code == 404
