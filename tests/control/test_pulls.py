import asyncio

import pytest

from litellm_ollama_ext.testing import Fault, Model

from ..fleet.helpers import in_thread, paths
from ..support import wait_until

NEW = Model("new", size=2000)
HALF = {"status": "pulling a", "digest": "sha256:a", "total": 100, "completed": 50}


@pytest.fixture
def provider(make_provider, server):
    server.registry["new"] = NEW
    return make_provider(api_base=server.url)


def test_a_pull_sums_its_layers_and_refreshes_the_list(provider, server):
    other_layer = {"status": "pulling b", "digest": "sha256:b", "total": 300}
    server.script_pull([HALF, other_layer, other_layer | {"completed": 250}, {"status": "success"}])
    assert "new:latest" not in provider.refresh_models()
    seen = []
    result = provider.pull_model("new", seen.append)
    assert [(s.percent, s.completed_bytes, s.total_bytes, s.current_layer) for s in seen] == [
        (50, 50, 100, "sha256:a"),
        (12.5, 50, 400, "sha256:b"),
        (75, 300, 400, "sha256:b"),
        (100, 400, 400, None),
    ]
    assert result
    assert result == seen[-1]
    assert "new:latest" in provider.refresh_models()


def test_a_pull_refreshes_what_is_known_of_the_model(provider, server):
    server.add_model(Model("new", context_length=2048))
    provider.get_model_details()
    assert asyncio.run(provider.apull_model("new"))
    assert {m.name: m.context_length for m in provider.get_model_details()}["new:latest"] == 32768


@pytest.mark.parametrize(
    ("last", "reason"),
    [
        ({"status": "writing manifest"}, "without finishing"),
        ({"error": "no space left on device"}, "no space left"),
        (Fault.reset(), "broke"),
        (Fault.stall(), "stalled"),
    ],
)
def test_only_the_word_success_is_success(make_provider, server, last, reason):
    server.script_pull([HALF | {"completed": 100}, last])
    patience = 0.2 if reason == "stalled" else 60
    result = make_provider(api_base=server.url, first_token_timeout=patience).pull_model("new")
    assert (bool(result), result.done, result.status) == (False, True, "error")
    assert reason in result.error


def test_an_unknown_model_or_a_dead_host_is_in_the_status(provider, server):
    assert "does not exist" in provider.pull_model("unknown").error
    server.stop()
    assert "ollama serve" in provider.pull_model("new").error


def test_pulls_of_one_model_share_a_download_that_outlives_the_first_caller(provider, server):
    async def scenario():
        first = asyncio.create_task(provider.apull_model("new"))
        second = asyncio.create_task(provider.apull_model("NEW:latest"))
        await asyncio.to_thread(wait_until, lambda: server.requests)
        first.cancel()
        await asyncio.wait([first])
        assert [pull.model for pull in await provider.aget_active_pulls()] == ["new"]
        assert not (await provider.aget_pull_status("new")).done
        server.resume()
        return await second

    server.hang()
    assert asyncio.run(scenario())
    assert paths(server) == ["/api/pull"]


def test_the_download_stops_with_its_last_caller_and_can_be_resumed(provider, server):
    def interrupt(status):
        raise KeyboardInterrupt

    server.script_pull([HALF, Fault.stall()])
    assert isinstance(
        in_thread(provider.pull_model, "new", interrupt).exception(), KeyboardInterrupt
    )
    wait_until(lambda: not (server.open_connections or provider.get_active_pulls()))
    assert "interrupted" in provider.get_pull_status("new").error
    assert provider.pull_model("new")


def test_a_finished_status_goes_after_a_minute(provider, skip_ahead):
    assert provider.get_pull_status("new") is None
    provider.pull_model("new")
    skip_ahead(50)
    assert provider.get_pull_status("new").success
    assert provider.get_active_pulls() == []
    skip_ahead(11)
    assert provider.get_pull_status("new") is None


def test_a_pull_reaches_every_host_and_names_the_one_that_failed(make_provider, pair):
    provider = make_provider(hosts=[server.url for server in pair])
    pair[0].registry["new"] = NEW
    error = provider.pull_model("new").error
    assert pair[1].url in error
    assert pair[0].url not in error
    pair[1].registry["new"] = NEW
    assert provider.pull_model("new").total_bytes == 2 * NEW.size


def test_a_cloud_model_is_pulled_on_the_local_ollama(make_provider, pair):
    remote, local = pair
    local.script_pull([{"status": "success"}])
    assert make_provider(api_base=remote.url, local_host=local.url).pull_model("kimi:cloud")
    assert not remote.requests
