"""Plain completions, audio and the limits of an embedding, as Ollama's source has them."""

import base64

import pytest

from litellm_ollama_ext.testing import Model

from ..helpers import chat, lines

CODER = Model("coder", capabilities=("completion", "insert"), system="Be brief. " * 20)
EMBEDDER = Model("embedder", capabilities=("embedding",), context_length=8192)
WAV = base64.b64encode(b"RIFF\0\0\0\0WAVEfmt ").decode()
PNG = base64.b64encode(b"\x89PNG\r\n\x1a\n").decode()


def generate(client, ollama, model=CODER, prompt="x" * 40, **fields):
    ollama.add_model(model)
    request = {"model": model.name, "prompt": prompt, **fields}
    return client.post(f"{ollama.url}/api/generate", json=request)


def test_raw_and_suffix_leave_out_the_turns_and_the_system_text(client, ollama):
    counts = [
        lines(generate(client, ollama, **fields))[-1]["prompt_eval_count"]
        for fields in ({"raw": True}, {"suffix": "y"}, {})
    ]
    assert counts[0] == 10 < counts[1] < 20 < counts[2]
    assert [body.get("suffix") for body in ollama.generates] == [None, "y", None]


@pytest.mark.parametrize(
    ("model", "fields", "error"),
    [
        (CODER, {"raw": True, "system": "Hi"}, "raw mode does not support template, system"),
        (EMBEDDER, {}, '"embedder" does not support generate'),
        (CODER, {"think": True}, '"coder" does not support thinking'),
    ],
)
def test_refusals(client, ollama, model, fields, error):
    response = generate(client, ollama, model, **fields)
    assert response.status_code == 400
    assert error in response.json()["error"]


@pytest.mark.parametrize("kind", ["template", "jinja"])
@pytest.mark.parametrize("raw", [True, False])
def test_a_long_prompt_is_cut_unless_that_is_forbidden(client, ollama, kind, raw):
    fields = {"model": Model("m", kind=kind), "prompt": "x" * 2000, "raw": raw}
    fields["options"] = {"num_ctx": 256}
    assert lines(generate(client, ollama, **fields))[-1]["prompt_eval_count"] == 130
    refused = generate(client, ollama, truncate=False, **fields)
    assert refused.status_code == 400
    assert "exceed_context_size_error" in refused.json()["error"]


@pytest.mark.parametrize(("raw", "text"), [(True, "a <tool_call> b"), (False, "a")])
def test_raw_output_skips_a_built_in_parser(client, ollama, raw, text):
    ollama.script("a <tool_call> b")
    model = Model("m", kind="parser", parser="qwen3-coder")
    assert generate(client, ollama, model, raw=raw, stream=False).json()["response"] == text


@pytest.mark.parametrize(
    ("capability", "medium", "status"),
    [("audio", WAV, 200), ("vision", WAV, 400), ("audio", PNG, 400), ("vision", PNG, 200)],
)
def test_each_medium_needs_its_capability(client, ollama, capability, medium, status):
    ollama.add_model(Model("m", capabilities=("completion", capability)))
    messages = [{"role": "user", "content": "What is this?", "images": [medium]}]
    assert chat(client, ollama, model="m", messages=messages).status_code == status


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({}, 2048),
        ({"num_ctx": 8192}, 2048),
        ({"num_batch": 8192}, 4096),
        ({"num_ctx": 8192, "num_batch": 8192}, 8192),
        ({"num_ctx": 512}, 512),
    ],
)
def test_an_embedding_must_fit_the_window_and_the_batch(client, ollama, options, limit):
    def embed(tokens, **fields):
        request = {"model": "embedder", "input": "word" * tokens, "options": options, **fields}
        return client.post(f"{ollama.url}/api/embed", json=request).json()

    ollama.add_model(EMBEDDER)
    assert embed(limit, truncate=False)["prompt_eval_count"] == limit
    assert embed(limit + 1)["prompt_eval_count"] == limit
    assert embed(limit + 1, truncate=False) == {
        "error": "the input length exceeds the context length"
    }
