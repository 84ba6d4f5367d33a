import litellm
import pytest

import litellm_ollama_ext
from litellm_ollama_ext import Settings, register
from litellm_ollama_ext.adapter import registration, releases

from ..support import ask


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


@pytest.mark.parametrize(("version", "count"), [("1.105.3", 2), ("1.106.12", 1), ("1.107.0rc2", 0)])
def test_what_an_older_litellm_lacks(monkeypatch, version, count):
    monkeypatch.setattr(releases.metadata, "version", lambda name: version)
    assert len(releases.missing_features()) == count
