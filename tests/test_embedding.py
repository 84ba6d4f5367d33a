"""Embeddings: the room that a long text gets, and what is checked of the vectors."""

import asyncio
import json
import math

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model

from .support import report, warned


@pytest.fixture
def embedder(start, use):
    server = start([Model("embedder", capabilities=("embedding",), context_length=8192)])
    use(api_base=server.url)
    return server


def embed(tokens, **params):
    return litellm.embedding("corvid-ollama/embedder", ["the " * tokens], **params).usage


@pytest.mark.parametrize(
    ("tokens", "params", "window"),
    [(3000, {}, 4096), (6000, {}, 8192), (3000, {"num_ctx": 5000}, 5000)],
)
def test_the_window_and_the_batch_grow_and_are_kept(embedder, tokens, params, window):
    assert embed(tokens, **params).prompt_tokens >= tokens
    loads = list(embedder.loads)
    embed(10, **params)
    embed(tokens, **params)
    assert embedder.loads == loads
    assert loads[-1] == ("embedder", window)


def test_an_estimate_that_is_too_low_is_made_up_for(embedder):
    embedder.chars_per_token = 2
    assert embed(3000).prompt_tokens >= 6000


@pytest.mark.parametrize(("tokens", "params"), [(9000, {}), (1000, {"num_ctx": 512})])
def test_what_fits_no_window_is_refused(embedder, tokens, params):
    with pytest.raises(litellm.ContextWindowExceededError, match="truncate=True"):
        embed(tokens, **params)


def test_a_small_default_window_grows_too(start, use):
    model = Model("embedder", capabilities=("embedding",), context_length=2048)
    use(api_base=start([model], default_ctx=1024).url)
    assert embed(1500).prompt_tokens >= 1500


def test_a_window_that_runs_out_of_memory_sets_the_ceiling(start, use):
    model = Model("embedder", capabilities=("embedding",), context_length=32768)
    use(api_base=start([model], max_ctx_in_memory=4096).url)
    with pytest.raises(litellm.ContextWindowExceededError, match="truncate=True"):
        embed(9000)
    assert 4000 < embed(9000, ollama_defaults=True).prompt_tokens <= 4096


def test_a_host_with_more_memory_takes_over(start, use):
    model = Model("embedder", capabilities=("embedding",), context_length=32768)
    small, large = start([model], max_ctx_in_memory=4096), start([model])
    small.load("embedder")
    use(hosts=[small.url, large.url])
    assert embed(9000).prompt_tokens >= 9000
    assert "/api/embed" in [request.path for request in small.requests]


def test_a_word_that_a_header_has_too_does_not_disguise_an_error(start, use):
    server = start([Model("embedder", capabilities=("embedding",), context_length=8192)])
    use(api_base=server.url)
    assert embed(3000, api_key="context").prompt_tokens >= 3000


def answer(*vectors):
    return Fault.raw(json.dumps({"embeddings": vectors}), content_type="application/json")


def vectors_of(response):
    return [item["embedding"] for item in response.data]


@pytest.fixture(params=["sync", "async"])
def embed_all(request):
    def embed_all(texts, model="embedder", **params):
        if request.param == "sync":
            return litellm.embedding(f"corvid-ollama/{model}", texts, **params)
        return asyncio.run(litellm.aembedding(f"corvid-ollama/{model}", texts, **params))

    return embed_all


@pytest.mark.parametrize("spoilt", [[0, 0.0], [math.nan, 1], [math.inf, 1]])
def test_a_vector_without_a_direction_is_asked_for_again(ollama, embed_all, spoilt):
    ollama.script(answer([1, 0], spoilt))
    response = embed_all(["a", "b"])
    assert report(response)["attempts"] == 2
    assert vectors_of(response) == vectors_of(embed_all(["a", "b"]))


def test_zeros_that_last_are_an_error_that_names_the_text(ollama, embed_all):
    ollama.script(*[answer([1, 0], [0, 0])] * 20)
    with pytest.raises(litellm.ServiceUnavailableError, match=r"zeros.*`input\[1\]`"):
        embed_all(["a", "b"])


def test_sparse_and_tiny_vectors_pass_untouched(ollama, embed_all):
    ollama.script(answer([0, 0, 2], [1e-30, 0, 0]))
    response = embed_all(["a", "b"])
    assert vectors_of(response) == [[0, 0, 2], [1e-30, 0, 0]]
    assert (report(response)["attempts"], report(response)["warnings"]) == (1, [])


@pytest.mark.parametrize("odd", [None, [], "ab", 7, [None, 1], ["1", 1], [[1], [1]], [1, 1, 1]])
def test_what_is_no_vector_like_the_others_is_an_error(ollama, embed_all, odd):
    ollama.script(answer([1, 0], odd))
    with pytest.raises(litellm.InternalServerError, match=r"`input\[1\]`"):
        embed_all(["a", "b"])


@pytest.mark.parametrize(("asked", "size"), [(4, 4), (8, 8), (9, 8)])
def test_only_dimensions_above_the_models_own_get_a_warning(ollama, embed_all, asked, size):
    response = embed_all(["a"], dimensions=asked)
    assert len(vectors_of(response)[0]) == size
    assert ["only 8" in warning for warning in report(response)["warnings"]] == [True] * (asked > 8)


def test_dimensions_that_the_server_ignores_are_cut_as_ollama_does_it(ollama, embed_all):
    ollama.script(answer([0.3, 0.4, 0.8]))
    response = embed_all(["a"], dimensions=2)
    assert vectors_of(response) == [pytest.approx([0.6, 0.8])]
    assert warned(response, "ignored `dimensions`")


def test_fewer_dimensions_than_the_model_has_and_was_asked_for_are_an_error(ollama, embed_all):
    ollama.script(answer([0.6, 0.8]))
    with pytest.raises(litellm.InternalServerError, match="2 dimensions where 4"):
        embed_all(["a"], dimensions=4)


@pytest.mark.parametrize("truncate", [False, True])
def test_an_empty_string_that_fails_the_batch_is_named(ollama, embed_all, truncate):
    ollama.add_model(Model("strict", capabilities=("embedding",), adds_bos_token=False))
    with pytest.raises(litellm.BadRequestError, match=r"`input\[1\]`, `input\[3\]`") as raised:
        embed_all(["a", "", " ", ""], "strict", truncate=truncate)
    assert not isinstance(raised.value, litellm.ContextWindowExceededError)
    assert sum(request.path == "/api/embed" for request in ollama.requests) == 1


def test_an_empty_string_that_gives_zeros_is_named(ollama, embed_all):
    ollama.script(answer([1, 0], [0, 0]))
    with pytest.raises(litellm.BadRequestError, match=r"empty.*`input\[1\]`"):
        embed_all(["a", ""])


def test_an_empty_string_is_not_blamed_where_the_model_takes_it(ollama, embed_all):
    assert len(embed_all(["a", ""]).data) == 2
    with pytest.raises(litellm.ContextWindowExceededError):
        embed_all(["word " * 200, ""], num_ctx=64)
