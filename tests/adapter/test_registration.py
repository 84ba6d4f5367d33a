import logging

import litellm
import pytest

import litellm_ollama_ext
from litellm_ollama_ext import Settings, register
from litellm_ollama_ext.adapter import registration, releases
from litellm_ollama_ext.adapter.shims import wrapped_functions
from litellm_ollama_ext.testing import Model

from ..support import ask, ask_by, text


def test_registering_again_changes_nothing(provider):
    assert register() is register(provider.settings) is provider
    ours = [item for item in litellm.custom_provider_map if item["provider"] == "corvid-ollama"]
    assert [item["custom_handler"] for item in ours] == [litellm_ollama_ext.handler]


def test_registering_asks_no_server(server):
    server.hang()
    register(Settings(api_base=server.url))
    assert not server.requests and not server.open_connections


def test_the_default_provider_follows_the_environment(start, monkeypatch):
    monkeypatch.setattr(registration._current, "chosen", None)
    register()
    for server in (start(), start()):
        monkeypatch.setenv("OLLAMA_API_BASE", server.url)
        ask()
        assert len(server.chats) == 1


def test_a_bad_variable_fails_the_call_with_its_sentence(provider, monkeypatch):
    monkeypatch.setattr(registration._current, "chosen", None)
    monkeypatch.setenv("OLLAMA_NUM_CTX", "big")
    with pytest.raises(litellm.InternalServerError, match="OLLAMA_NUM_CTX='big' is not valid"):
        ask()


def test_a_calls_api_base_wins_with_its_prefix_and_password(ollama, start):
    other = start(path_prefix="/llm")
    ask(api_base=other.url.replace("//", "//me:pw@") + "/api/chat", extra_headers={"X-Team": "a"})
    assert not ollama.requests
    assert {r.headers["authorization"] for r in other.requests} == {"Basic bWU6cHc="}
    assert {r.headers["x-team"] for r in other.requests} == {"a"}


@pytest.mark.parametrize("name", ["my-replicate", "clarifai/x", "ft:gpt-3.5-turbo", "hf.co/A/B:Q4"])
def test_names_that_litellm_would_send_elsewhere_stay_with_us(ollama, name):
    ollama.add_model(Model(name))
    assert text(ask(name, api_base=ollama.url))
    assert ollama.chats[0]["model"] == name


def test_the_gate_stays_shut_for_other_providers(ollama):
    class Other(litellm.CustomLLM):
        pass

    litellm.custom_provider_map.append({"provider": "other", "custom_handler": Other()})
    with pytest.raises(litellm.UnsupportedParamsError):
        litellm.completion("other/x", [{"role": "user", "content": "Hi"}], reasoning_effort="low")
    with pytest.raises(litellm.UnsupportedParamsError):
        litellm.embedding("other/x", "Hi", dimensions=4)


def test_the_gate_opens_with_drop_params_too_unless_a_parameter_is_named(ollama):
    ask("qwen3:8b", reasoning_effort="low", drop_params=True)
    ask("qwen3:8b", reasoning_effort="low", additional_drop_params=["reasoning_effort"])
    assert [chat["think"] for chat in ollama.chats] == ["low", False]


def test_this_litellm_has_every_function_that_we_wrap(caplog):
    with caplog.at_level(logging.WARNING):
        wrapped_functions.install(registration._table)
    assert not caplog.text


@pytest.mark.parametrize(("version", "count"), [("1.105.3", 2), ("1.106.12", 1), ("1.107.0rc2", 0)])
def test_what_an_older_litellm_lacks(monkeypatch, version, count):
    monkeypatch.setattr(releases.metadata, "version", lambda name: version)
    assert len(releases.missing_features()) == count


def test_shims_are_installed_once_and_fail_soft(ollama, monkeypatch, caplog):
    wrapped = litellm.main.get_optional_params
    monkeypatch.delattr(litellm.main, "get_optional_params_embeddings")
    with caplog.at_level(logging.WARNING):
        wrapped_functions.install(registration._table)
    assert litellm.main.get_optional_params is wrapped
    assert "has no litellm.main.get_optional_params_embeddings" in caplog.text
    assert text(ask_by("stream"))
