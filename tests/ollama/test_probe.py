"""Callers share a host's probes, but not a refusal of one caller's key."""

from concurrent.futures import ThreadPoolExecutor

import litellm
import pytest

from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.testing import Model

from ..support import ask, report, wait_until


@pytest.fixture
def guarded(start, use):
    server = start([Model("plain", context_length=4096)], api_key="good-key")
    use(api_base=server.url)
    return server


def test_a_wrong_key_does_not_hide_the_model_from_a_later_caller(guarded):
    for _ in range(3):
        info = litellm.get_model_info("corvid-ollama/plain", None, guarded.url, "wrong-key")
        assert "tools" in info["supported_openai_params"]
    guarded.requests.clear()
    ask(api_key="good-key"), ask(api_key="good-key")
    assert guarded.chats[0]["options"]["num_ctx"] == 4096
    assert [request.path for request in guarded.requests].count("/api/show") == 1


def test_nor_from_one_who_joins_its_probe(guarded, use):
    provider = use(api_base=guarded.url)
    host = next(iter(core_of(provider).fleet._hosts.values()))
    guarded.hang()
    with ThreadPoolExecutor() as threads:
        wrong = threads.submit(ask, api_key="wrong-key")
        wait_until(lambda: host.users == 2)
        good = threads.submit(ask, api_key="good-key")
        wait_until(lambda: host.users == 3)
        guarded.resume()
    assert isinstance(wrong.exception(), litellm.AuthenticationError)
    assert report(good.result())["num_ctx"] == 4096
