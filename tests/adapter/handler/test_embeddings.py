import asyncio
import base64
import struct

import litellm
import pytest

from litellm_ollama_ext.testing import Fault

from ...support import report

MODEL = "corvid-ollama/embedder"


def sent(server):
    return [request.body for request in server.requests if request.path == "/api/embed"]


def test_sync_and_async(ollama):
    ollama.script(Fault.busy())
    many = litellm.embedding(MODEL, ["a cat", "a dog"], dimensions=4, user="u", keep_alive="5")
    one = asyncio.run(litellm.aembedding(MODEL, "a cat", encoding_format="float", api_key="key1"))
    assert [(item["index"], len(item["embedding"])) for item in many.data] == [(0, 4), (1, 4)]
    assert len(one.data[0]["embedding"]) == 8
    assert many.usage.prompt_tokens == many.usage.total_tokens > one.usage.prompt_tokens > 0
    assert (report(many)["attempts"], report(one)["attempts"]) == (2, 1)
    assert sent(ollama)[0] == {
        "model": "embedder",
        "input": ["a cat", "a dog"],
        "truncate": False,
        "dimensions": 4,
        "keep_alive": 5,
    }
    assert ollama.requests[-1].headers["authorization"] == "Bearer key1"


def test_base64(ollama):
    packed = litellm.embedding(MODEL, "a", encoding_format="base64").data[0]["embedding"]
    plain = litellm.embedding(MODEL, "a").data[0]["embedding"]
    assert struct.unpack("<8f", base64.b64decode(packed)) == pytest.approx(plain)


def test_a_long_text_is_cut_only_on_request(ollama):
    with pytest.raises(litellm.ContextWindowExceededError, match="truncate=True"):
        litellm.embedding(MODEL, "word " * 200, options={"num_ctx": 64})
    assert litellm.embedding(MODEL, "word " * 200, num_ctx=64, truncate=True).data


@pytest.mark.parametrize(
    ("model", "given", "error", "complaint"),
    [
        (MODEL, [[1, 2]], litellm.BadRequestError, "no token ids"),
        ("corvid-ollama/plain", "a", litellm.BadRequestError, "does not support embeddings"),
        ("corvid-ollama/embeder", "a", litellm.NotFoundError, "Did you mean embedder"),
    ],
)
def test_errors(ollama, model, given, error, complaint):
    with pytest.raises(error, match=complaint):
        litellm.embedding(model, given)


def test_a_missing_vector_is_an_error(ollama):
    ollama.script(Fault.raw([{"embeddings": [[1.0]]}]))
    with pytest.raises(litellm.InternalServerError, match="each of the 2 inputs"):
        litellm.embedding(MODEL, ["a", "b"])
