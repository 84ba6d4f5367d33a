"""Calls that a model only shows, or repeats, on their way through LiteLLM."""

import pytest

from litellm_ollama_ext.testing import Reply

from ...support import PARIS, TOOLS, as_json, ask_by, calls, fenced, report, text

pytestmark = pytest.mark.parametrize("way", ["whole", "stream"])

LEAD_IN = "Which city do you mean? For example:\n"
XML = (
    "<tool_call>\n<function=get_weather>\n<parameter=city>\nParis\n</parameter>\n"
    "</function>\n</tool_call>"
)


def ask_coder(way, **params):
    """Ollama's own parser takes the XML out of this model's text."""
    return ask_by(way, "coder", tools=TOOLS, tool_mode="native", **params)


@pytest.mark.parametrize("model", ["plain", "llama"])
def test_an_illustration_in_the_text_comes_back_unchanged_at_once(ollama, way, model):
    ollama.script(LEAD_IN + fenced(*PARIS))
    response = ask_by(way, model, tools=TOOLS)
    assert (calls(response), text(response)) == ([], LEAD_IN + fenced(*PARIS))
    assert (len(ollama.chats), report(response)["warnings"]) == (1, [])


def test_an_illustration_that_ollama_parsed_runs_only_if_the_model_then_makes_it(ollama, way):
    ollama.script(LEAD_IN + XML, XML)
    assert calls(ask_coder(way)) == [PARIS]
    assert "presents it as an example" in ollama.chats[1]["messages"][-1]["content"]
    ollama.script(LEAD_IN + XML, "Which city do you mean?")
    response = ask_coder(way)
    assert (calls(response), text(response).count("Which city")) == ([], 1)


@pytest.mark.parametrize("corrective_retry", [True, False])
def test_otherwise_it_is_text_with_a_warning(ollama, way, corrective_retry):
    ollama.respond = lambda body: Reply(LEAD_IN + XML)
    response = ask_coder(way, corrective_retry=corrective_retry)
    assert (calls(response), response.choices[0].finish_reason) == ([], "stop")
    assert text(response).count(as_json(*PARIS)) == 1
    assert "was not run" in report(response)["warnings"][0]


def test_a_parsed_call_near_the_word_example_runs_once_however_often_it_is_restated(ollama, way):
    ollama.script(f"I will find an example:\n{XML}\nThat is, I call this.\n{XML}")
    assert (calls(ask_coder(way)), len(ollama.chats)) == ([PARIS], 1)


def test_a_placeholder_gets_the_correction(ollama, way):
    ollama.script(fenced("get_weather", {"city": "your_city_here"}), fenced(*PARIS))
    response = ask_by(way, tools=TOOLS)
    assert (calls(response), text(response)) == ([PARIS], "")
    assert "is a placeholder" in ollama.chats[1]["messages"][-1]["content"]


def test_granites_no_function_costs_no_correction(ollama, way):
    ollama.script(f"<function_call> {as_json('no_function', {})}")
    assert (calls(ask_by(way, tools=TOOLS)), len(ollama.chats)) == ([], 1)
