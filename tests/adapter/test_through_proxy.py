"""The real proxy, with deployments on hosts of their own: trust, facts and listings."""

import contextlib
from types import SimpleNamespace

import httpx
import pytest
import yaml

from litellm_ollama_ext.testing import Fault, Model, StandIn

from ..gateway import Gateway, write_certificate
from ..proxy.running import MASTER_KEY, running_proxy

HI = [{"role": "user", "content": "Hi"}]
HANDLER = {"provider": "corvid-ollama", "custom_handler": "litellm_ollama_ext.handler"}


@pytest.fixture(scope="module")
def world(tmp_path_factory, nowhere):
    folder = tmp_path_factory.mktemp("deployments")
    certificate = write_certificate(folder / "server.pem")
    with contextlib.ExitStack() as running:
        far = running.enter_context(StandIn([Model("m", context_length=262144), "openai/x"]))
        near = running.enter_context(StandIn([Model("m", context_length=4096), "other"]))
        secure = running.enter_context(Gateway(far.port, certificate=certificate)).url
        deployments = {
            "trusted": {"api_base": secure, "ssl_verify": certificate},
            "untrusted": {"api_base": secure.replace("127.0.0.1", "localhost")},
            "near": {},
            "down": {"api_base": nowhere},
            "corvid-ollama/*": {"model": "corvid-ollama/*"},
            "far/*": {"model": "corvid-ollama/*", "api_base": secure, "ssl_verify": certificate},
        }
        config = {
            "model_list": [
                {"model_name": name, "litellm_params": {"model": "corvid-ollama/m", **params}}
                for name, params in deployments.items()
            ],
            "litellm_settings": {"custom_provider_map": [HANDLER]},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        variables = dict.fromkeys(("CORVID_OLLAMA_LOCAL_HOST", "CORVID_OLLAMA_CLOUD_URL"), nowhere)
        variables |= {"OLLAMA_HOST": near.url}
        url = running.enter_context(running_proxy(folder, folder / "config.yaml", **variables))
        headers = {"authorization": f"Bearer {MASTER_KEY}"}
        http = running.enter_context(httpx.Client(base_url=url, headers=headers, timeout=60))
        yield SimpleNamespace(http=http, far=far, near=near, certificate=certificate)


def chat(world, model, **params):
    return world.http.post("/v1/chat/completions", json={"model": model, "messages": HI, **params})


def test_a_deployments_ssl_verify_counts_whatever_the_client_says(world):
    assert chat(world, "trusted").is_success
    assert chat(world, "trusted", ssl_verify="/no/such/file").is_success


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ("untrusted", {"ssl_verify": False}),
        ("untrusted", {"ssl_verify": "false", "stream": True}),
        ("untrusted", {"ssl_verify": False, "api_key": "the client's"}),
        ("untrusted", {"extra_body": {"ssl_verify": False}}),
        ("down", {"fallbacks": [{"model": "untrusted", "ssl_verify": False}]}),
        (
            "down",
            {
                "fallbacks": [
                    {"model": "untrusted", "ssl_verify": False, "proxy_server_request": {}}
                ]
            },
        ),
    ],
)
def test_a_client_cannot_switch_checking_off(world, model, params):
    world.far.requests.clear()
    answer = chat(world, model, **params)
    assert not answer.is_success
    assert not world.far.chats
    assert model == "down" or "certificate" in answer.text


@pytest.mark.parametrize("stream", [False, True])
def test_a_clients_num_retries_does_not_multiply_ours(world, stream):
    world.near.requests.clear()
    world.near.respond = lambda body: Fault.busy()
    assert chat(world, "near", num_retries=1, stream=stream).status_code == 503
    assert len(world.near.chats) == 2


def test_facts_come_from_the_deployments_host(world):
    listed = world.http.get("/model/info").json()["data"]
    limits = {entry["model_name"]: entry["model_info"].get("max_input_tokens") for entry in listed}
    assert (limits["trusted"], limits["near"]) == (65536, 4096)


def test_so_do_the_limits_in_the_list_of_models(world):
    listed = world.http.get("/v1/models").json()["data"]
    limits = {model["id"]: model.get("max_input_tokens") for model in listed}
    assert (limits["trusted"], limits["near"], limits["down"]) == (65536, 4096, None)


def test_a_wildcard_route_lists_its_hosts_models(world):
    names = {model["id"] for model in world.http.get("/v1/models").json()["data"]}
    assert names >= {"corvid-ollama/m:latest", "corvid-ollama/other:latest"}
    assert {name for name in names if name.startswith("far/") and "*" not in name} == {
        "far/m:latest",
        "far/openai/x:latest",
    }
    assert chat(world, "far/openai/x:latest").is_success


def test_rerank_is_a_400(world):
    answer = world.http.post("/v1/rerank", json={"model": "near", "query": "a", "documents": ["a"]})
    assert answer.status_code == 400
    assert "Ollama has no rerank" in answer.text
