import asyncio

import pytest

from litellm_ollama_ext import AccessDeniedError, AuthenticationError, HostUnreachableError
from litellm_ollama_ext.testing import Model

from ..fleet.helpers import GB, in_thread, paths

QWEN = Model(
    "qwen3:8b",
    family="qwen3",
    parameter_size="8.2B",
    capabilities=("completion", "tools"),
    kind="jinja",
    context_length=40960,
    size=5 * GB,
    size_vram=4 * GB,
)


@pytest.fixture
def pair(start):
    return start([QWEN, "first"]), start([QWEN, "second"])


@pytest.fixture
def provider(make_provider, pair):
    return make_provider(hosts=[server.url for server in pair])


def test_the_hosts_models_are_merged(provider):
    expected = ["first:latest", "qwen3:8b", "second:latest"]
    assert provider.refresh_models() == asyncio.run(provider.arefresh_models()) == expected


def test_the_list_is_kept_for_thirty_seconds(provider, pair, skip_ahead):
    for listing in [in_thread(provider.refresh_models) for _ in range(5)]:
        listing.result()
    pair[0].add_model("new")
    skip_ahead(20)
    assert "new:latest" not in provider.refresh_models()
    assert paths(pair[0]) == ["/api/tags"]
    skip_ahead(11)
    assert "new:latest" in provider.refresh_models()
    pair[0].add_model("newer")
    assert "newer:latest" in provider.refresh_models(force=True)


def test_a_host_that_is_down_hides_no_other_and_all_down_is_an_error(provider, pair):
    pair[0].stop()
    assert provider.refresh_models() == ["qwen3:8b", "second:latest"]
    assert [model.hosts for model in provider.get_model_details()] == [(pair[1].url,)] * 2
    assert provider.get_running_models() == []
    pair[1].stop()
    with pytest.raises(HostUnreachableError, match="ollama serve"):
        provider.refresh_models(force=True)
    pair[0].start()
    assert provider.refresh_models() == ["first:latest", "qwen3:8b"]


def test_the_local_ollama_adds_its_cloud_models_only(start, make_provider):
    remote, local = start(["far"]), start(["near", "kimi:cloud"], cloud=True)
    provider = make_provider(api_base=remote.url, local_host=local.url)
    assert [(m.name, m.is_cloud, m.hosts) for m in provider.get_model_details()] == [
        ("far:latest", False, (remote.url,)),
        ("kimi:cloud", True, (local.url,)),
    ]


def test_a_local_ollama_with_nothing_to_add_hides_no_failure(server, make_provider, nowhere):
    with pytest.raises(HostUnreachableError):
        make_provider(api_base=nowhere, local_host=server.url).refresh_models()


def test_the_clouds_own_names_get_their_marker(start, make_provider):
    cloud = start(["gpt-oss:120b"], api_key="key!")
    provider = make_provider(api_base=cloud.url, cloud_url=cloud.url, api_key="key!")
    (model,) = provider.get_model_details()
    assert (model.name, model.is_cloud, model.loaded) == ("gpt-oss:120b-cloud", True, False)
    assert model.context_length == 32768


def test_details_come_from_show_and_ps(provider, pair):
    assert not any(model.loaded for model in provider.get_model_details())
    pair[1].load("qwen3:8b")
    first, qwen, _ = asyncio.run(provider.aget_model_details())
    assert (qwen.name, qwen.size, qwen.family) == ("qwen3:8b", 5 * GB, "qwen3")
    assert (qwen.capabilities, qwen.context_length) == (("completion", "tools"), 40960)
    assert (qwen.loaded, qwen.hosts) == (True, (pair[0].url, pair[1].url))
    assert (first.loaded, first.hosts) == (False, (pair[0].url,))


def test_running_models_are_never_cached(provider, pair):
    assert provider.get_running_models() == []
    pair[1].load("qwen3:8b", 16384)
    (model,) = asyncio.run(provider.aget_running_models())
    assert (model.name, model.host) == ("qwen3:8b", pair[1].url)
    assert (model.size_vram, model.context_length) == (4 * GB, 16384)


def test_a_delete_reaches_every_host_and_refreshes_the_list(provider):
    provider.refresh_models()
    assert provider.delete_model("qwen3:8b")
    assert asyncio.run(provider.adelete_model("first")).success
    assert provider.refresh_models() == ["second:latest"]


def test_a_failed_delete_gives_the_reason(provider, pair):
    result = provider.delete_model("missing")
    assert not result
    assert "not found" in result.error
    pair[0].stop()
    assert f"Cannot reach Ollama at {pair[0].url}" in provider.delete_model("qwen3:8b").error
    assert provider.refresh_models() == ["second:latest"]


def test_available_means_that_any_host_answers_now(provider, pair):
    pair[0].api_key = "not ours"
    assert provider.is_available()
    pair[1].stop()
    with pytest.raises(AuthenticationError):
        provider.is_available()
    pair[0].stop()
    assert asyncio.run(provider.ais_available()) is False


def test_a_hanging_host_delays_no_yes(provider, pair):
    pair[0].hang()
    assert in_thread(provider.is_available).result(4)


def test_a_403_is_raised_too(server, make_provider):
    def foreign_host_header(request):
        request.headers["host"] = "gpu.example"

    provider = make_provider(api_base=server.url, event_hooks={"request": [foreign_host_header]})
    with pytest.raises(AccessDeniedError):
        provider.is_available()


def test_the_status_shows_the_configured_hosts_as_last_seen(provider, pair):
    pair[0].stop()
    provider.refresh_models()
    health = {host["url"]: host["healthy"] for host in provider.status()["hosts"]}
    assert health == {pair[0].url: False, pair[1].url: True}
