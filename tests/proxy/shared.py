"""A team's proxy: hosted models beside ours, prices, a cache, and two ordinary keys."""

import contextlib
import socket
import uuid
from types import SimpleNamespace

import httpx
import yaml

from litellm_ollama_ext.testing import Model, StandIn

from ..support import ALL, wait_until
from .hosted import FailingProvider
from .running import CONFIG, MASTER_KEY, running_proxy

ALICE, BOB = "sk-alice", "sk-bob"
FORBIDDEN = ("secret", "secret-hosted")
HOSTED_KEY = "key-of-the-hosted-model"
INPUT, OUTPUT, CACHED = 0.5, 2.0, 0.125
QUEUE_LIMIT = 8
_PRICES = {"input_cost_per_token": INPUT, "output_cost_per_token": OUTPUT}
_HOOKS = "litellm_ollama_ext:add_proxy_routes,tests.proxy.inside:add_routes"


def other_provider(url):
    """One that LiteLLM reaches through chat completions from all three routes."""
    return {"model": "mistral/mistral-small-latest", "api_base": url, "api_key": HOSTED_KEY}


def _deployments(near, far, hosted, silent):
    ours = {"model": "corvid-ollama/m", "api_base": near}
    theirs = {"model": "openai/gpt-4.1", "api_base": hosted, "api_key": HOSTED_KEY}
    return {
        "local": ours,
        "secret": {**ours, "api_base": far, "api_key": "key-of-the-secret-host"},
        "hosted": theirs,
        "hosted-first": theirs,
        "secret-hosted": {"model": "openai/gpt-4.1", "api_key": HOSTED_KEY},
        "other-provider": other_provider(hosted),
        "keyed": {
            **ours,
            "api_key": "own-key",
            "extra_headers": {"x-team": "ours"},
            "num_batch": 32,
        },
        "stored": {"model": "corvid-ollama/m", "litellm_credential_name": "near"},
        "default-host": {"model": "corvid-ollama/m"},
        "priced": {**ours, **_PRICES},
        "cache-priced": {**ours, **_PRICES, "cache_read_input_token_cost": CACHED},
        "listed-price": {**ours, "model": "corvid-ollama/listed"},
        "tuned": {**ours, "num_ctx": 2048, "top_k": 1},
        "urgent": {**ours, "slot_priority": 5},
        "limited": {**ours, "max_tokens": 50, "keep_alive": "1h", "options": {"num_batch": 64}},
        "prefixed": {**ours, "model": "corvid-ollama/seer:3b"},
        "bare": {**ours, "model": "seer:3b", "custom_llm_provider": "corvid-ollama"},
        "late": {**ours, "model": "corvid-ollama/late"},
        "backed": {**ours, "model": "corvid-ollama/absent"},
        "embedder": {**ours, "model": "corvid-ollama/embedder", "keep_alive": "1h"},
        "any/*": {**ours, "model": "corvid-ollama/*"},
        **{f"silent-{at}": {**ours, "api_base": url} for at, url in enumerate(silent)},
    }


def deployment_names():
    return list(_deployments("", "", "", [""] * 3))


def _config(near, far, hosted, silent):
    shipped = yaml.safe_load(CONFIG.read_text())
    credentials = {"near": {"api_base": near}, "far": {"api_base": far, "api_key": HOSTED_KEY}}
    credentials["hosted"] = {"api_key": HOSTED_KEY}
    return {
        "model_list": [
            {
                "model_name": name,
                "litellm_params": {**params, "cooldown_time": 0},
                "model_info": {"id": f"id-of-{name}"},
            }
            for name, params in _deployments(near, far, hosted, silent).items()
        ],
        "credential_list": [
            {"credential_name": name, "credential_values": values, "credential_info": {}}
            for name, values in credentials.items()
        ],
        "router_settings": {
            "num_retries": 0,
            "fallbacks": [{"backed": ["other-provider"]}, {"hosted-first": ["keyed"]}],
        },
        "litellm_settings": {
            **shipped["litellm_settings"],
            "callbacks": ["tests.proxy.inside.ledger"],
            "enable_post_custom_auth_checks": True,
            "cache": True,
            "cache_params": {"type": "local", "mode": "default_off"},
        },
        "general_settings": {
            **shipped["general_settings"],
            "custom_auth": "tests.proxy.inside.authenticate",
            "custom_auth_run_common_checks": True,
        },
    }


@contextlib.contextmanager
def shared_proxy(folder, nowhere):
    """The default host has no models. Three hosts accept connections and never answer."""
    models = [
        Model("m", capabilities=ALL),
        Model("listed"),
        Model("seer:3b", capabilities=(*ALL, "vision"), context_length=12288),
        Model("embedder", capabilities=("embedding",), embedding_length=8),
    ]
    with contextlib.ExitStack() as running:
        start = running.enter_context
        near = start(StandIn(models, max_loaded=9))
        far, default, hosted = start(StandIn(["m"])), start(StandIn()), start(FailingProvider())
        silent = [start(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        silent = [f"http://127.0.0.1:{each.getsockname()[1]}" for each in silent]
        config = folder / "config.yaml"
        config.write_text(yaml.safe_dump(_config(near.url, far.url, hosted.url, silent)))
        variables = {
            **dict.fromkeys(("CORVID_OLLAMA_LOCAL_HOST", "CORVID_OLLAMA_CLOUD_URL"), nowhere),
            "OLLAMA_HOST": default.url,
            "OPENAI_API_BASE": hosted.url,
            "LITELLM_WORKER_STARTUP_HOOKS": _HOOKS,
            "CORVID_OLLAMA_RETRIES": "0",
            "CORVID_OLLAMA_QUEUE_LIMIT": str(QUEUE_LIMIT),
            "CORVID_OLLAMA_LOCKED": "num_gpu, num_batch, num_predict, keep_alive",
            "OLLAMA_NUM_GPU": "7",
            "OLLAMA_NUM_PREDICT": "200",
            "OLLAMA_MAX_PARALLEL": "1",
        }
        url = start(running_proxy(folder, config, **variables))
        alice, bob, admin = (start(Client(url, key)) for key in (ALICE, BOB, MASTER_KEY))
        yield SimpleNamespace(
            alice=alice,
            bob=bob,
            admin=admin,
            near=near,
            far=far,
            default=default,
            hosted=hosted,
            first_listing=alice.get("/v1/models").json()["data"],
        )


class Client(httpx.Client):
    def __init__(self, url, key):
        super().__init__(base_url=url, headers={"authorization": f"Bearer {key}"}, timeout=60)

    def ask(self, route, model, prompt="Hi", **params):
        messages = [{"role": "user", "content": prompt}]
        body = {"input": prompt} if route in ("responses", "embeddings") else {"messages": messages}
        if route == "messages":
            body["max_tokens"] = 20
        return self.post(f"/v1/{route}", json={"model": model, **body, **params})

    def logged(self, route, model, opening="", **params):
        """What the proxy's callbacks are told of a call."""
        prompt = opening + uuid.uuid4().hex
        answer = self.ask(route, model, prompt, **params)
        assert answer.is_success, answer.text
        wait_until(lambda: prompt in self.get("/inside/logged").json(), 20)
        return self.get("/inside/logged").json()[prompt]
