import asyncio
import email.utils
import time

import httpx
import pytest
import respx

import litellm_ollama_ext as ours
from litellm_ollama_ext.addresses import parse_address
from litellm_ollama_ext.ollama.client import OllamaClient
from litellm_ollama_ext.ollama.connection.endpoint import Endpoint

URL = "http://127.0.0.1"


def failure_of(**mocked):
    async def call():
        endpoint = Endpoint.of(parse_address(URL), "top-secret", {}, is_cloud=False)
        await OllamaClient(ours.Settings()).stream(endpoint, "/api/chat", {}, lambda line: None)

    with respx.mock as router, pytest.raises(ours.CorvidOllamaError) as raised:
        router.post(f"{URL}/api/chat").mock(**mocked)
        asyncio.run(call())
    return raised.value


def refused(status, text, **headers):
    return failure_of(return_value=httpx.Response(status, json={"error": text}, headers=headers))


@pytest.mark.parametrize(
    ("status", "text", "kind"),
    [
        (500, "model requires more system memory (9 GiB) than is available", ours.OutOfMemoryError),
        (500, "memory layout cannot be allocated", ours.OutOfMemoryError),
        (500, "vk::Device::allocateMemory: ErrorOutOfDeviceMemory", ours.OutOfMemoryError),
        (500, "llama-server reported out-of-memory during startup: x", ours.OutOfMemoryError),
        (500, "llama runner process has terminated: signal: killed", ours.HostUnavailableError),
        (500, "timed out waiting for llama-server to start - ", ours.HostUnavailableError),
        (504, "gateway timeout", ours.HostUnavailableError),
        (429, "too many requests", ours.RateLimitedError),
        (429, "you have reached your weekly usage limit", ours.QuotaError),
        (402, "payment required", ours.QuotaError),
        (501, "This server does not support embeddings.", ours.InvalidRequestError),
        (500, "something new", ours.HostError),
        (307, "", ours.HostError),
    ],
)
def test_errors_are_told_apart_by_their_text(status, text, kind):
    assert type(refused(status, text)) is kind


def test_a_parser_error_does_not_quote_the_models_arguments():
    error = refused(500, "error parsing tool call: raw='{\"a\": out of memory}', err=invalid")
    assert isinstance(error, ours.ToolCallError)
    assert "out of memory" not in str(error)
    assert "err=invalid" in str(error)


def test_retry_after_as_seconds_or_a_date():
    in_a_minute = email.utils.formatdate(time.time() + 60, usegmt=True)
    assert refused(429, "slow", **{"retry-after": "7"}).retry_after == 7
    assert 30 < refused(503, "busy", **{"retry-after": in_a_minute}).retry_after <= 60
    assert refused(429, "slow", **{"retry-after": "soon"}).retry_after is None


def test_an_echoed_key_is_hidden_and_a_long_page_is_cut():
    error = failure_of(return_value=httpx.Response(401, text="<p>top-secret</p>" * 9999))
    assert "top-secret" not in str(error)
    assert len(str(error)) < 1000


def test_a_refused_address_without_a_port_hints_at_ollamas():
    error = failure_of(side_effect=httpx.ConnectError("refused"))
    assert isinstance(error, ours.HostUnreachableError)
    assert "11434" in str(error)
    assert "`ollama serve`" in str(error)


def test_a_broken_connection_counts_as_passing():
    assert isinstance(failure_of(side_effect=httpx.ReadError("")), ours.HostUnavailableError)
