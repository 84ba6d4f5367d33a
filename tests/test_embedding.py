"""Embedding a text that is longer than the model's default window or batch."""

import litellm
import pytest

from litellm_ollama_ext.testing import Model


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
