"""A prompt that was too long can only be served by a longer window."""

import itertools

import litellm
import pytest
import yaml

from litellm_ollama_ext import Settings

from .running import CLOUD, CODER, CONFIG, LOCAL

SHIPPED = yaml.safe_load(CONFIG.read_text())
MODELS = {entry["model_name"]: entry["litellm_params"]["model"] for entry in SHIPPED["model_list"]}
CHAINS = [
    [name, *chain]
    for entry in SHIPPED["router_settings"]["context_window_fallbacks"]
    for name, chain in entry.items()
]
# The lengths that Ollama publishes for these models.
TRAINED = {LOCAL: 40960, CODER: 262144, CLOUD: 262144}


def longest_prompt(route):
    provider, _, name = MODELS[route].partition("/")
    if provider != "corvid-ollama":
        return litellm.get_model_info(MODELS[route])["max_input_tokens"]
    return TRAINED[name] if name == CLOUD else min(TRAINED[name], Settings().max_ctx)


@pytest.mark.parametrize("chain", CHAINS, ids=lambda chain: chain[0])
def test_each_link_takes_a_longer_prompt_than_the_one_before(chain):
    for shorter, longer in itertools.pairwise(chain):
        assert longest_prompt(shorter) < longest_prompt(longer)
