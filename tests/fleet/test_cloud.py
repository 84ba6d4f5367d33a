"""Where cloud models go, and which key goes where."""

import logging

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model

from ..support import ask, ask_by, report, text
from .helpers import is_idle, keys_seen


@pytest.fixture
def cloud(start, monkeypatch):
    server = start(["kimi", "gpt-oss:120b"], api_key="cloud-key")
    monkeypatch.setenv("CORVID_OLLAMA_CLOUD_URL", server.url)
    return server


@pytest.fixture
def local(start, monkeypatch):
    server = start(cloud=True)
    monkeypatch.setenv("CORVID_OLLAMA_LOCAL_HOST", server.url)
    return server


def models(server):
    return [chat["model"] for chat in server.chats]


def test_cloud_models_go_to_the_local_ollama_which_is_logged_once(
    server, local, cloud, use, caplog
):
    use(api_base=server.url, api_key="cloud-key")
    names = ["kimi:cloud", "gpt-oss:120b-cloud", "Kimi:CLOUD"]
    with caplog.at_level(logging.INFO, "litellm_ollama_ext"):
        for name in [*names, "plain"]:
            ask(name)
    assert (models(local), models(server), cloud.requests) == (names, ["plain"], [])
    assert keys_seen(local) == {None}
    assert caplog.text.count("Cloud models go to the local Ollama") == 1


def test_cloud_models_and_their_aliases_take_no_slot(local, use):
    local.add_model(Model("alias", remote_host="https://cloud.invalid", remote_model="kimi"))
    provider = use(api_base=local.url, queue_timeout=0)
    provider.acquire_slot("plain")
    assert text(ask("kimi:cloud"))
    assert text(ask("alias"))
    assert provider.acquire_slot("kimi:cloud")
    provider.release_slot("plain")
    assert is_idle(provider)
    assert provider.status()["hosts"][0]["loaded"] == []


def test_the_cloud_as_the_host_gets_the_key_and_the_bare_name(local, cloud, use):
    use(api_base=cloud.url, api_key="cloud-key")
    for name in ("kimi:cloud", "gpt-oss:120b-cloud", "kimi"):
        ask(name)
    assert (models(cloud), local.requests) == (["kimi", "gpt-oss:120b", "kimi"], [])


def test_the_cloud_stands_in_while_no_local_ollama_answers(local, cloud, use):
    use(api_base=local.url, api_key="cloud-key")
    local.stop()
    assert report(ask("kimi:cloud"))["host"] == cloud.url
    local.start()
    assert report(ask("kimi:cloud"))["host"] == local.url


def test_a_hanging_local_ollama_is_waited_for_only_once(local, cloud, use):
    use(api_base=local.url, api_key="cloud-key")
    local.hang()
    assert report(ask("kimi:cloud"))["host"] == cloud.url
    asked = len(local.chats)
    assert report(ask("kimi:cloud"))["attempts"] == 1
    assert len(local.chats) == asked


@pytest.mark.parametrize("way", ["whole", "stream"])
def test_the_cloud_stands_in_for_a_local_ollama_that_is_not_signed_in(local, cloud, use, way):
    use(api_base=local.url, api_key="cloud-key")
    local.script(Fault.status(401, "unauthorized"))
    assert report(ask_by(way, "kimi:cloud"))["host"] == cloud.url
    assert models(cloud) == ["kimi"]


@pytest.mark.parametrize(
    ("key", "status", "error"),
    [(None, 401, litellm.AuthenticationError), ("cloud-key", 403, litellm.PermissionDeniedError)],
)
def test_but_not_without_a_key_nor_against_a_prohibition(local, cloud, use, key, status, error):
    use(api_base=local.url, api_key=key)
    local.script(Fault.status(status, "unauthorized"))
    with pytest.raises(error, match="ollama signin"):
        ask("kimi:cloud")
    assert not cloud.requests


@pytest.mark.parametrize("name", ["kimi", "kimi-cloud", "kimi:local"])
@pytest.mark.parametrize("is_listed", [False, True])
def test_a_local_model_never_goes_to_the_cloud(cloud, use, nowhere, name, is_listed):
    use(hosts=[nowhere, cloud.url] if is_listed else [nowhere], api_key="cloud-key")
    with pytest.raises(litellm.APIConnectionError):
        ask(name)
    assert not cloud.requests


@pytest.mark.parametrize("is_the_host", [False, True])
def test_a_missing_key_says_what_to_do(cloud, use, nowhere, is_the_host):
    use(api_base=cloud.url if is_the_host else nowhere)
    with pytest.raises(litellm.AuthenticationError, match=r"OLLAMA_API_KEY.*ollama signin"):
        ask("kimi:cloud")
    assert not cloud.requests


def test_a_refused_key_says_what_to_do(cloud, use):
    use(api_base=cloud.url, api_key="cloud-key")
    with pytest.raises(litellm.AuthenticationError, match="Check OLLAMA_API_KEY"):
        ask("kimi:cloud", api_key="wrong")
    cloud.script(Fault.status(403, "this model needs a subscription"))
    with pytest.raises(litellm.PermissionDeniedError, match="your plan"):
        ask("kimi:cloud")


@pytest.mark.parametrize("source", ["variable", "function"])
def test_the_key_is_read_at_each_call(cloud, use, monkeypatch, source):
    use(api_base=cloud.url, api_key=(lambda: cloud.api_key) if source == "function" else None)
    for key in ("first-key", "second-key"):
        cloud.api_key = key
        monkeypatch.setenv("OLLAMA_API_KEY", key if source == "variable" else "unused")
        assert text(ask("kimi:cloud"))


def test_the_general_key_goes_to_a_sole_host_and_to_no_other(pair, use):
    configured, other = pair
    use(api_base=configured.url, api_key="general")
    ask()
    ask(api_base=other.url)
    assert (keys_seen(configured), keys_seen(other)) == ({"Bearer general"}, {None})


def test_in_a_fleet_each_key_goes_to_its_host_only(start, use):
    servers = keyed, with_password, bare = start(), start(), start()
    provider = use(
        hosts=[keyed.url, with_password.url.replace("//", "//me:secret@"), bare.url],
        host_keys={keyed.url: "own"},
        api_key="general",
    )
    keyed.script(Fault.busy())
    with_password.script(Fault.busy())
    assert report(ask())["attempts"] == 3
    provider.get_model_details()
    provider.delete_model("plain")
    assert [keys_seen(s) for s in servers] == [{"Bearer own"}, {"Basic bWU6c2VjcmV0"}, {None}]


def test_a_key_that_comes_with_an_api_base_does_not_follow_to_the_cloud(cloud, use, nowhere):
    use(api_key="cloud-key")
    ask("kimi:cloud", api_base=nowhere, api_key="gateway-key", extra_headers={"x-token": "t"})
    assert keys_seen(cloud) == {"Bearer cloud-key"}
    assert not any("x-token" in request.headers for request in cloud.requests)
