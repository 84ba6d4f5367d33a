"""Odd input gets Ollama's answer or a clear error, and never "the stand-in failed"."""

import httpx
import pytest

from litellm_ollama_ext.testing import Model

from ..support import WEATHER


def chat(server, images=None, **body):
    messages = [{"role": "user", "content": "Hi", "images": images}]
    body |= {"model": "llama", "messages": messages, "stream": False}
    return httpx.post(f"{server.url}/api/chat", json=body)


@pytest.mark.parametrize("image", ["a===", "====", "aGk====="])
def test_an_image_with_too_much_padding_is_refused(server, image):
    assert "illegal base64 data" in chat(server, [image]).json()["error"]


def test_a_call_with_a_number_beyond_float64_is_swallowed(server):
    call = '{"name": "get_weather", "arguments": {"days": ' + "9" * 400 + "}}"
    server.script(f"<tool_call>{call}</tool_call>")
    assert chat(server, tools=[WEATHER]).json()["message"] == {"role": "assistant", "content": ""}


def test_half_a_character_has_a_log_probability(server):
    server.script("\ud800")
    assert chat(server, logprobs=True).json()["logprobs"][0]["token"] == "\ufffd"


def test_a_host_header_that_is_no_host_is_foreign(server):
    assert httpx.get(server.url, headers={"host": "["}).status_code == 403


@pytest.mark.parametrize(
    "traits", [{"capabilities": "embedding"}, {"format": "mlx"}, {"history_rules": ["short"]}]
)
def test_a_model_that_would_not_behave_as_meant_is_refused(traits):
    with pytest.raises(ValueError, match=next(iter(traits))):
        Model("m", **traits)
