"""One program through both providers: TLS, headers, retries, when a stream fails, and gevent."""

import asyncio
import itertools
import json
import os
import ssl
import subprocess
import sys
from pathlib import Path

import aiohttp
import httpx
import litellm
import pytest
from litellm.llms.custom_httpx.http_handler import AsyncHTTPHandler, HTTPHandler

from litellm_ollama_ext.testing import Fault, Reply

from ..gateway import Gateway, write_certificate
from ..proxy.hosted import FailingProvider
from ..support import WAYS, ask_by, text, wait_until

THEIRS, OURS = PROVIDERS = ("ollama_chat", "corvid-ollama")
HI = [{"role": "user", "content": "Hi"}]


@pytest.fixture(autouse=True)
def fresh_litellm(ollama, monkeypatch):
    """LiteLLM keeps its HTTP clients, and with them the settings of an earlier test."""
    monkeypatch.setenv("OLLAMA_API_BASE", ollama.url)
    ollama.respond = lambda body: "Hello"
    made, make = [], aiohttp.ClientSession.__init__

    def noting(session, *arguments, **named):
        make(session, *arguments, **named)
        if sys._getframe(1).f_globals["__name__"].startswith("litellm."):
            made.append(session)

    monkeypatch.setattr(aiohttp.ClientSession, "__init__", noting)
    litellm.in_memory_llm_clients_cache.flush_cache()
    yield
    litellm.in_memory_llm_clients_cache.flush_cache()
    for session in made:  # LiteLLM would leave them open, and aiohttp would complain.
        asyncio.run(session.close())


@pytest.fixture
def certificate(tmp_path):
    return write_certificate(tmp_path / "server.pem")


@pytest.fixture
def secure(ollama, certificate):
    with Gateway(ollama.port, certificate=certificate) as gateway:
        yield gateway


def answer(way, through, model, **params):
    """The text of a reply, from `litellm` or from a Router."""

    async def read():
        reply = await through.acompletion(model, HI, stream=way == "astream", **params)
        return [chunk async for chunk in reply] if way == "astream" else reply

    if way in ("async", "astream"):
        reply = asyncio.run(read())
    else:
        reply = through.completion(model, HI, stream=way == "stream", **params)
    return text(litellm.stream_chunk_builder(list(reply)) if "stream" in way else reply)


def router_for(prefix, deployment=(), **settings):
    params = {"model": f"{prefix}/plain", **dict(deployment)}
    return litellm.Router([{"model_name": "m", "litellm_params": params}], **settings)


# TLS


@pytest.mark.parametrize(
    ("prefix", "trust", "place"),
    [
        *itertools.product(PROVIDERS, ["off", "file"], ["call", "deployment", "global"]),
        *itertools.product(PROVIDERS, ["context"], ["call"]),
        (OURS, "context", "global"),
    ],
)
def test_ssl_verify(secure, certificate, monkeypatch, prefix, trust, place):
    context = ssl.create_default_context(cafile=certificate)
    params = {"ssl_verify": {"off": False, "file": certificate, "context": context}[trust]}
    if place == "global":
        monkeypatch.setattr(litellm, "ssl_verify", params.pop("ssl_verify"))
    params["api_base"] = secure.url
    if place != "deployment":
        assert answer("whole", litellm, f"{prefix}/plain", **params) == "Hello"
    else:
        assert answer("async", router_for(prefix, params), "m") == "Hello"


@pytest.mark.parametrize("prefix", PROVIDERS)
@pytest.mark.parametrize("variable", ["SSL_VERIFY", "SSL_CERT_FILE"])
def test_a_variable_names_the_authority(secure, certificate, use, monkeypatch, prefix, variable):
    monkeypatch.setenv(variable, certificate)
    use()
    assert answer("whole", litellm, f"{prefix}/plain", api_base=secure.url) == "Hello"


@pytest.mark.parametrize("prefix", PROVIDERS)
def test_a_call_can_insist_on_checking(secure, monkeypatch, prefix):
    monkeypatch.setattr(litellm, "ssl_verify", False)
    model = f"{prefix}/plain"
    assert answer("whole", litellm, model, api_base=secure.url) == "Hello"
    with pytest.raises(Exception, match="CERTIFICATE_VERIFY_FAILED"):
        answer("whole", litellm, model, api_base=secure.url, ssl_verify=True)


@pytest.mark.parametrize("prefix", PROVIDERS)
@pytest.mark.parametrize("place", ["variable", "global"])
def test_a_client_certificate(ollama, certificate, tmp_path, use, monkeypatch, prefix, place):
    own = write_certificate(tmp_path / "client.pem")
    with Gateway(ollama.port, certificate=certificate, clients=own) as guarded:
        params = {"api_base": guarded.url, "ssl_verify": certificate}
        if prefix == OURS:
            with pytest.raises(litellm.APIConnectionError, match="SSL_CERTIFICATE"):
                answer("whole", litellm, f"{prefix}/plain", **params)
        if place == "global":
            monkeypatch.setattr(litellm, "ssl_certificate", own)
        else:
            monkeypatch.setenv("SSL_CERTIFICATE", own)
        use()
        assert answer("whole", litellm, f"{prefix}/plain", **params) == "Hello"


def test_probes_and_embeddings_have_the_calls_trust(ollama, secure, certificate):
    litellm.embedding(f"{OURS}/embedder", "Hi", api_base=secure.url, ssl_verify=certificate)
    assert {"/api/show", "/api/embed"} <= {request.path for request in ollama.requests}


@pytest.mark.parametrize("way", WAYS)
def test_a_certificate_error_says_so_and_is_not_retried(secure, provider, way):
    assert answer("whole", litellm, f"{OURS}/plain", api_base=secure.url, ssl_verify=False)
    with pytest.raises(litellm.APIConnectionError, match=r"certificate.*ssl_verify") as raised:
        ask_by(way, api_base=secure.url)
    assert "ollama serve" not in str(raised.value)
    assert provider.status()["hosts"][-1]["failures"] == 1


def test_a_missing_file_is_named_and_only_over_https(ollama, secure):
    assert answer("whole", litellm, f"{OURS}/plain", ssl_verify="/no/ca.pem") == "Hello"
    with pytest.raises(litellm.InternalServerError, match=r"/no/ca\.pem"):
        answer("whole", litellm, f"{OURS}/plain", api_base=secure.url, ssl_verify="/no/ca.pem")


@pytest.mark.parametrize("by_router", [False, True])
def test_a_hosted_models_ssl_verify_does_not_follow_to_its_fallback(
    ollama, secure, use, monkeypatch, by_router
):
    use(api_base=secure.url)
    with FailingProvider() as hosted:
        for name in ("OPENAI_API_BASE", "OPENAI_BASE_URL"):
            monkeypatch.setenv(name, hosted.url)
        front, back = "openai/gpt-4o", f"{OURS}/plain"
        through, params = litellm, {"fallbacks": [back]}
        if by_router:
            deployments = [{"model_name": m, "litellm_params": {"model": m}} for m in (front, back)]
            through = litellm.Router(deployments, fallbacks=[{front: [back]}], num_retries=0)
            params = {}
        with pytest.raises(Exception, match="certificate"):
            answer("async", through, front, api_key="k", max_retries=0, ssl_verify=False, **params)
    assert hosted.seen
    assert not ollama.requests


@pytest.mark.parametrize("prefix", PROVIDERS)
@pytest.mark.parametrize("way", WAYS)
def test_a_given_client_carries_the_call(ollama, secure, certificate, prefix, way):
    trust = ssl.create_default_context(cafile=certificate)
    if way in ("whole", "stream"):
        handler = HTTPHandler(client=httpx.Client(verify=trust, auth=("me", "pw")))
    else:
        handler = AsyncHTTPHandler()
        handler.client = httpx.AsyncClient(verify=trust, auth=("me", "pw"))
    assert answer(way, litellm, f"{prefix}/plain", api_base=secure.url, client=handler) == "Hello"
    (chat,) = (request for request in ollama.requests if request.path == "/api/chat")
    assert chat.headers["authorization"] == "Basic bWU6cHc="


@pytest.mark.parametrize(("way", "kind"), [("whole", HTTPHandler), ("async", AsyncHTTPHandler)])
def test_failures_and_timeouts_through_a_given_client(ollama, way, kind):
    ollama.script(Fault.reset(), "Retried")
    ollama.respond = lambda body: Reply(list("abcdefgh" * 9), token_delay=0.1)
    assert answer(way, litellm, f"{OURS}/plain", client=kind()) == "Retried"

    def times_out_in_mid_reply():
        """On a busy machine, the time can be up before the request has left."""
        with pytest.raises(litellm.Timeout):
            answer(way, litellm, f"{OURS}/plain", client=kind(), timeout=0.3)
        return ollama.chats[2:]

    wait_until(times_out_in_mid_reply)
    wait_until(lambda: ollama.disconnects == len(ollama.chats[2:]))


# Headers, redirects and defaults


@pytest.mark.parametrize("prefix", PROVIDERS)
def test_the_user_agent(ollama, monkeypatch, prefix):
    def sent(**params):
        litellm.in_memory_llm_clients_cache.flush_cache()
        answer("whole", litellm, f"{prefix}/plain", **params)
        return [r for r in ollama.requests if r.path == "/api/chat"][-1].headers["user-agent"]

    assert sent().startswith("litellm/1.")
    assert sent(extra_headers={"User-Agent": "mine"}) == "mine"
    monkeypatch.setenv("LITELLM_USER_AGENT", "the operator's")
    assert sent() == "the operator's"


@pytest.mark.parametrize("prefix", PROVIDERS)
@pytest.mark.parametrize("is_same_server", [True, False])
def test_a_redirect_is_followed_and_the_key_stays_with_its_server(
    ollama, start, prefix, is_same_server
):
    target = ollama if is_same_server else start()
    ollama.script(Fault.status(308, "moved", headers={"location": f"{target.url}/api/chat"}))
    target.script("Moved")
    assert answer("whole", litellm, f"{prefix}/plain", api_key="secret") == "Moved"
    last = [request for request in target.requests if request.path == "/api/chat"][-1]
    assert ("authorization" in last.headers) == is_same_server


def test_endless_redirects_end(ollama):
    ollama.respond = lambda body: Fault.status(307, "again", headers={"location": "/api/chat"})
    with pytest.raises(litellm.InternalServerError, match="final address"):
        answer("whole", litellm, f"{OURS}/plain")


@pytest.mark.parametrize("prefix", PROVIDERS)
def test_defaults_from_the_config_class(ollama, monkeypatch, prefix):
    for name, value in {"top_k": 7, "seed": 1, "num_predict": 50}.items():
        monkeypatch.setattr(litellm.OllamaChatConfig, name, value)
    answer("whole", litellm, f"{prefix}/plain", seed=2, max_tokens=9)
    assert ollama.chats[0]["options"].items() >= {"top_k": 7, "seed": 2, "num_predict": 9}.items()


# Failures


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("place", ["call", "call to a Router", "deployment"])
def test_num_retries_is_the_number_of_retries(ollama, monkeypatch, way, place):
    monkeypatch.setattr(litellm.utils, "INITIAL_RETRY_DELAY", 0)
    monkeypatch.setattr(litellm.utils, "JITTER", 0)
    ollama.respond = lambda body: Fault.busy()
    for prefix in PROVIDERS:
        through, model, params = litellm, f"{prefix}/plain", {"num_retries": 2}
        if place == "deployment":
            through, model, params = router_for(prefix, params), "m", {}
        elif place != "call":
            through, model = router_for(prefix), "m"
        ollama.requests.clear()
        with pytest.raises(Exception, match="server busy"):
            answer(way, through, model, **params)
        assert len(ollama.chats) == 3, prefix


def test_a_retry_policy_adds_to_our_retries_and_does_not_multiply_them(ollama):
    ollama.respond = lambda body: Fault.status(429, "slow down")
    with pytest.raises(litellm.RateLimitError):
        answer("whole", litellm, f"{OURS}/plain", retry_policy={"RateLimitErrorRetries": 2})
    assert len(ollama.chats) == 4 + 2


def test_an_embedding_keeps_our_retries_since_litellm_makes_none(ollama):
    ollama.script(Fault.busy())
    assert litellm.embedding(f"{OURS}/embedder", "Hi", num_retries=2).data


def test_a_plain_stream_begins_at_its_first_read_as_it_always_has(ollama):
    stream = litellm.completion(f"{OURS}/absent", HI, stream=True)
    assert not ollama.requests
    with pytest.raises(litellm.NotFoundError):
        next(stream)

    async def read():
        stream = await litellm.acompletion(f"{OURS}/absent", HI, stream=True)
        with pytest.raises(litellm.NotFoundError):
            await anext(stream)

    asyncio.run(read())


@pytest.mark.parametrize("way", ["stream", "astream"])
@pytest.mark.parametrize("prefix", PROVIDERS)
def test_a_routers_stream_falls_back_from_a_missing_model(prefix, way):
    models = [
        {"model_name": name, "litellm_params": {"model": f"{prefix}/{name}"}}
        for name in ("absent", "plain")
    ]
    router = litellm.Router(models, fallbacks=[{"absent": ["plain"]}], num_retries=0)
    assert answer(way, router, "absent") == "Hello"


@pytest.mark.parametrize("prefix", PROVIDERS)
def test_a_stream_falls_back_without_a_router(prefix):
    assert answer("astream", litellm, f"{prefix}/absent", fallbacks=[f"{prefix}/plain"]) == "Hello"


# gevent


def test_under_gevent(start):
    server = start(parallel=8)
    server.respond = lambda body: Reply(["One", " two"], first_delay=0.05)
    program = Path(__file__).with_name("under_gevent.py")
    environment = os.environ | {"OLLAMA_API_BASE": f"http://localhost:{server.port}"}
    done = subprocess.run(
        [sys.executable, program], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert results[OURS] == results[THEIRS]
    assert results[OURS]["whole"] == ["One two"] * 8
    assert results[OURS]["overlapped"]
    assert "Traceback" not in done.stderr
