import litellm
import pytest

from litellm_ollama_ext.testing import Model

from ..support import ALL, WAYS, ask, ask_by


def test_true_answers_before_the_first_call(ollama):
    ollama.add_model(Model("able", capabilities=(*ALL, "vision"), context_length=40960))
    ollama.add_model(Model("simple"))
    ollama.add_model(Model("vectors", capabilities=("embedding",)))
    questions = (
        litellm.supports_function_calling,
        litellm.supports_vision,
        litellm.supports_reasoning,
    )
    answers = {
        name: [question(f"corvid-ollama/{name}") for question in questions]
        for name in ("able", "able:latest", "simple", "vectors", "absent")
    }
    assert answers == {
        "able": [True, True, True],
        "able:latest": [True, True, True],
        "simple": [True, False, False],
        "vectors": [False, False, False],
        "absent": [False, False, False],
    }
    assert litellm.get_model_info("corvid-ollama/able")["max_input_tokens"] == 40960
    assert litellm.get_model_info("vectors", "corvid-ollama")["mode"] == "embedding"
    assert not ollama.chats


def test_cost_is_zero_before_the_first_call(ollama):
    ollama.add_model(Model("unused"))
    assert litellm.completion_cost(model="corvid-ollama/unused", prompt="a", completion="b") == 0


@pytest.mark.parametrize("way", WAYS)
def test_a_response_costs_nothing(ollama, way):
    assert litellm.completion_cost(ask_by(way)) == 0


def test_a_price_that_the_user_registered_stays(ollama):
    ollama.add_model(Model("priced"))
    entry = {"litellm_provider": "corvid-ollama", "input_cost_per_token": 1.0}
    litellm.register_model({"corvid-ollama/priced": entry})
    response = ask("priced")
    assert litellm.completion_cost(response) == response.usage.prompt_tokens
    assert litellm.supports_function_calling("corvid-ollama/priced")


def test_a_silent_host_holds_up_one_question_at_most(ollama):
    ollama.hang()
    assert not litellm.supports_vision("corvid-ollama/silent-1")
    asked = len(ollama.requests)
    assert not litellm.supports_vision("corvid-ollama/silent-2")
    assert len(ollama.requests) == asked


def test_the_list_of_supported_parameters_is_true(ollama):
    listed = set(litellm.get_supported_openai_params("corvid-ollama/plain"))
    assert listed >= {"reasoning_effort", "tools", "tool_choice", "logprobs"}
    assert not listed & {"n", "logit_bias"}
    assert "n" in litellm.get_supported_openai_params("openai/gpt-4o")
