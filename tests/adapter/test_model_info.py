import asyncio

import litellm
import pytest

from litellm_ollama_ext.testing import Model

from ..support import ALL, WAYS, ask, ask_by, wait_until


def test_true_answers_before_the_first_call(ollama):
    ollama.add_model(Model("able", capabilities=(*ALL, "vision"), context_length=40960))
    ollama.add_model(Model("simple"))
    ollama.add_model(Model("vectors", capabilities=("embedding",)))
    questions = (
        litellm.supports_function_calling,
        litellm.supports_vision,
        litellm.supports_reasoning,
    )
    answers = {
        name: [question(f"corvid-ollama/{name}") for question in questions]
        for name in ("able", "able:latest", "simple", "vectors", "absent")
    }
    assert answers == {
        "able": [True, True, True],
        "able:latest": [True, True, True],
        "simple": [True, False, False],
        "vectors": [False, False, False],
        "absent": [False, False, False],
    }
    assert litellm.get_model_info("corvid-ollama/able")["max_input_tokens"] == 40960
    assert litellm.get_model_info("vectors", "corvid-ollama")["mode"] == "embedding"
    assert not ollama.chats


def test_cost_is_zero_before_the_first_call(ollama):
    ollama.add_model(Model("unused"))
    assert litellm.completion_cost(model="corvid-ollama/unused", prompt="a", completion="b") == 0


@pytest.mark.parametrize("way", WAYS)
def test_a_response_costs_nothing(ollama, way):
    assert litellm.completion_cost(ask_by(way)) == 0


def test_a_price_that_the_user_registered_stays(ollama):
    ollama.add_model(Model("priced"))
    entry = {"litellm_provider": "corvid-ollama", "input_cost_per_token": 1.0}
    litellm.register_model({"corvid-ollama/priced": entry})
    response = ask("priced")
    assert litellm.completion_cost(response) == response.usage.prompt_tokens
    assert litellm.supports_function_calling("corvid-ollama/priced")


def test_the_cost_on_a_response_follows_every_source_of_prices(ollama, monkeypatch):
    def cost(response):
        return response._hidden_params["response_cost"]

    names = ["free", "by-call", "by-deployment", "by-table"]
    for name in names:
        ollama.add_model(Model(name))
    price = {"input_cost_per_token": 1.0, "output_cost_per_token": 1.0}
    litellm.register_model(
        {"corvid-ollama/by-table": price | {"litellm_provider": "corvid-ollama"}}
    )
    params = {"model": "corvid-ollama/by-deployment", **price}
    router = litellm.Router([{"model_name": "m", "litellm_params": params}])
    routed = router.completion("m", [{"role": "user", "content": "Hi"}])
    assert cost(ask("free")) == 0
    for response in (ask("by-call", **price), routed, ask("by-table")):
        assert cost(response) == response.usage.total_tokens
    monkeypatch.setattr(litellm, "cost_margin_config", {"global": {"fixed_amount": 2.0}})
    assert cost(ask("free")) == 2


def test_a_silent_host_holds_up_one_question_at_most(ollama):
    ollama.hang()
    assert not litellm.supports_vision("corvid-ollama/silent-1")
    asked = len(ollama.requests)
    assert not litellm.supports_vision("corvid-ollama/silent-2")
    assert len(ollama.requests) == asked


@pytest.mark.parametrize(("settings", "served"), [({}, 65536), ({"max_ctx": 16384}, 16384)])
def test_the_limits_are_what_we_would_serve(server, use, settings, served):
    use(api_base=server.url, **settings)
    server.add_model(Model("long", context_length=262144))
    info = litellm.get_model_info("corvid-ollama/long")
    assert info["max_input_tokens"] == served
    assert ask("long", max_tokens=info["max_output_tokens"])
    assert litellm.get_max_tokens("corvid-ollama/long") == info["max_output_tokens"]


def test_a_cloud_models_output_limit_is_not_its_context_length(ollama):
    ollama.cloud = True
    remote = {"remote_host": "https://cloud.invalid", "remote_model": "big"}
    ollama.add_model(Model("far", context_length=262144, **remote))
    info = litellm.get_model_info("corvid-ollama/far")
    assert (info["max_input_tokens"], info["max_output_tokens"]) == (262144, 32768)
    assert info["supports_response_schema"]


def test_each_deployment_has_the_facts_of_its_own_host(ollama, start):
    ollama.add_model(Model("twin", context_length=1024))
    hosts = {
        "seeing": start([Model("twin", capabilities=("completion", "vision"))], api_key="own"),
        "short": start([Model("twin", context_length=2048), Model("elsewhere", capabilities=ALL)]),
    }
    params = {"model": "corvid-ollama/twin", "api_key": "own"}
    deployments = [
        {"model_name": name, "litellm_params": params | {"api_base": host.url}}
        for name, host in hosts.items()
    ]
    anything = {"model": "corvid-ollama/*", "api_base": hosts["short"].url}
    router = litellm.Router([*deployments, {"model_name": "any/*", "litellm_params": anything}])
    groups = [router.get_model_group_info(name) for name in hosts]
    assert [(g.max_input_tokens, g.supports_vision) for g in groups] == [
        (32768, True),
        (2048, False),
    ]
    for api_base, length in ((hosts["short"].url, 2048), (None, 1024)):
        info = litellm.get_model_info("corvid-ollama/twin", api_base=api_base)
        assert info["max_input_tokens"] == length
    assert litellm.supports_reasoning("corvid-ollama/elsewhere")


@pytest.mark.parametrize("outage", ["stop", "hang"])
def test_tools_and_formats_are_guessed_while_ollama_is_away_and_no_longer(ollama, outage):
    name = f"corvid-ollama/vectors-{outage}"
    ollama.add_model(Model(f"vectors-{outage}", capabilities=("embedding",)))
    getattr(ollama, outage)()
    assert litellm.supports_function_calling(name)
    assert litellm.supports_response_schema(name)
    assert litellm.get_model_info(name)["supports_tool_choice"]
    litellm.Router([{"model_name": "m", "litellm_params": {"model": name}}])
    assert not litellm.model_cost.get(name, {}).get("supports_function_calling")
    ollama.start() if outage == "stop" else ollama.resume()
    wait_until(lambda: litellm.get_model_info(name)["mode"] == "embedding", 4)
    assert not litellm.supports_function_calling(name)


def test_a_model_behind_another_proxy_is_not_ours(ollama):
    name = "litellm_proxy/corvid-ollama/seer-far-away"
    litellm.supports_vision(name)
    with pytest.raises(Exception, match="mapped"):
        litellm.get_model_info(name)
    assert "n" in litellm.get_supported_openai_params(name)
    assert not ollama.requests


def test_rerank_is_a_400(ollama):
    params = {"model": "corvid-ollama/plain"}
    router = litellm.Router([{"model_name": "m", "litellm_params": params}])
    task = {"query": "a", "documents": ["a", "b"]}
    for rerank in (
        lambda: litellm.rerank(**params, **task),
        lambda: asyncio.run(litellm.arerank(**params, **task)),
        lambda: asyncio.run(router.arerank(model="m", **task)),
    ):
        with pytest.raises(litellm.BadRequestError, match="Ollama has no rerank"):
            rerank()


def test_the_list_of_supported_parameters_is_true(ollama):
    listed = set(litellm.get_supported_openai_params("corvid-ollama/plain"))
    assert listed >= {"reasoning_effort", "tools", "tool_choice", "logprobs", "n"}
    assert not listed & {"audio", "logit_bias"}
    assert "logit_bias" in litellm.get_supported_openai_params("openai/gpt-4o")
