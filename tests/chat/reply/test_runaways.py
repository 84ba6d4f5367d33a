"""We hang up on a trace at its budget, and on text that only repeats."""

import itertools
import threading

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply

from ...support import (
    ALL,
    MODELS,
    PARIS,
    TOOLS,
    ask_by,
    calls,
    fenced,
    finish_reason,
    reasoning,
    report,
    text,
    tool,
    turn_with,
    user,
    wait_until,
    warned,
)
from ..writing import hermes

pytestmark = pytest.mark.parametrize("way", ["whole", "stream"])

PASSAGE = ["I", " am", " stuck", ".", "\n"]
FIFTY = {"thinking": {"type": "enabled", "budget_tokens": 50}}


@pytest.fixture
def server(start):
    return start([*MODELS, Model("jinja", kind="jinja", capabilities=ALL)], cloud=True)


def thoughts(count):
    return "".join(f" t{number}" for number in range(count)).lstrip()


def endless(*pieces):
    """It never ends by itself, so only hanging up gets past it."""
    return Reply(pieces, hold=threading.Event())


def attempts(response):
    return report(response)["attempts"]


@pytest.mark.parametrize("params", [FIFTY, {"think_budget": 50}, {"extra_body": FIFTY}])
@pytest.mark.parametrize("model", ["qwen3:8b", "plain"])
def test_at_its_budget_a_trace_is_ended_and_the_model_answers_from_it(ollama, way, model, params):
    ollama.script(Reply(f"<think>{thoughts(500)}", hold=threading.Event()), "Four.")
    response = ask_by(way, model, **params)
    assert (reasoning(response), text(response)) == (thoughts(50), "Four.")
    assert (finish_reason(response), warned(response, "reached its budget")) == ("stop", True)
    first, second = ollama.chats
    assert (second["think"], thoughts(50) in ollama.prompt_of(second)) == (False, True)
    assert abs(response.usage.prompt_tokens - ollama.count_tokens(first)) < 8
    assert 52 <= response.usage.completion_tokens <= 55
    wait_until(lambda: ollama.disconnects == 1)


def test_a_correction_does_not_get_the_budget_again(ollama, way):
    ollama.script(Reply(fenced("send_fax", {}), thinking="Hm."), fenced(*PARIS))
    assert calls(ask_by(way, "qwen3:8b", tools=TOOLS, think_budget=50)) == [PARIS]
    assert [chat["think"] for chat in ollama.chats] == [True, False]


def test_a_trace_within_its_budget_and_a_long_answer_cost_nothing(ollama, way):
    ollama.script(Reply(thoughts(300), thinking=thoughts(49)))
    response = ask_by(way, "thinker", **FIFTY)
    assert (reasoning(response), text(response)) == (thoughts(49), thoughts(300))
    assert (attempts(response), report(response)["warnings"]) == (1, [])


def test_a_model_that_cannot_stop_thinking_shows_one_trace(ollama, way):
    ollama.script(Reply(thinking=thoughts(99)), Reply("Four.", thinking=thoughts(80)))
    response = ask_by(way, "gpt-oss:20b", max_tokens=200, **FIFTY)
    assert (reasoning(response), text(response)) == (thoughts(50), "Four.")
    assert (ollama.chats[1]["think"], ollama.chats[1]["options"]["num_predict"]) == ("low", 150)


def test_the_budget_holds_where_lines_join_tokens(ollama, way):
    line = {"message": {"thinking": "So it has to be a lot more than that. "}}
    ollama.script(Fault.raw([line] * 50), "Four.")
    response = ask_by(way, "kimi:cloud", api_base=ollama.url, **FIFTY)
    assert (40 <= len(reasoning(response).split()) <= 60, text(response)) == (True, "Four.")


def test_after_the_budget_a_call_may_repeat_the_last_but_a_draft_does_not_run(ollama, way):
    draft = Reply(thinking=f"{thoughts(42)} {hermes('get_time', {})}", hold=threading.Event())
    ollama.script(draft, Reply(calls=[PARIS]))
    response = ask_by(way, "thinker", [user("Poll."), *turn_with(PARIS)], tools=TOOLS, **FIFTY)
    assert (calls(response), reasoning(response).endswith("</tool_call>")) == ([PARIS], True)


@pytest.mark.parametrize(
    ("params", "think"),
    [
        ({"chat_template_kwargs": {"enable_thinking": True}}, True),
        ({"extra_body": {"chat_template_kwargs": {"enable_thinking": False}}}, False),
        ({"chat_template_kwargs": {"enable_thinking": False}, "think": True}, True),
        ({"chat_template_kwargs": {"other": 1}}, None),
        ({"think_budget": 0}, False),
        ({"think_budget": -1}, None),
        ({"think_budget": 50, "think": False}, False),
    ],
)
def test_other_spellings_of_think(ollama, way, params, think):
    ask_by(way, "thinker", **params)
    assert ollama.chats[0].get("think") is think


@pytest.mark.parametrize("params", [{"think_budget": "lots"}, {"chat_template_kwargs": "yes"}])
def test_a_bad_budget_is_refused(ollama, way, params):
    with pytest.raises(litellm.BadRequestError, match=next(iter(params))):
        ask_by(way, "thinker", **params)


@pytest.mark.parametrize("passage", [PASSAGE, ["0"], [f" w{number}" for number in range(14)]])
def test_an_answer_that_only_repeats_ends_with_length(ollama, way, passage):
    ollama.script(endless("So", ":", *passage * (3200 // len(passage))))
    response = ask_by(way, "jinja")
    assert (finish_reason(response), warned(response, "only repeated")) == ("length", True)
    assert text(response).startswith("So:" + "".join(passage * 200))
    assert (2000 <= response.usage.completion_tokens < 3100, attempts(response)) == (True, 1)
    wait_until(lambda: ollama.disconnects == 1)


def test_a_trace_that_only_repeats_is_treated_as_at_its_budget(ollama, way):
    ollama.script(endless("<think>", "First", " this", ".", *PASSAGE * 500), "Four.")
    response = ask_by(way, "thinker", corrective_retry=False)
    assert (text(response), finish_reason(response)) == ("Four.", "stop")
    shown = ollama.prompt_of(ollama.chats[1])
    assert "First this." in shown and shown.count("stuck") < 50
    assert warned(response, "only repeated")


def test_a_model_that_runs_away_twice_is_not_asked_a_third_time(ollama, way):
    ollama.respond = lambda body: Reply(thinking="".join(PASSAGE * 900))
    response = ask_by(way, "thinker")
    assert (text(response), finish_reason(response), attempts(response)) == ("", "length", 2)


ROW = ["|", *itertools.chain(*([f" c{number}", " |"] for number in range(8))), "\n"]


@pytest.mark.parametrize(
    ("pieces", "params"),
    [
        (ROW * 150, {}),
        ([piece for n in range(500) for piece in ("|", " row", f" {n}", " |", "\n")], {}),
        ([digit for n in range(700) for digit in f"{n},"], {}),
        (PASSAGE * 300, {}),
        ([*PASSAGE * 250, "Now", *PASSAGE * 250], {}),
        (PASSAGE * 500, {"stop_repeats": False}),
    ],
    ids=["equal rows", "table", "counter", "short", "interrupted", "switched off"],
)
def test_these_are_left_to_their_end(ollama, way, pieces, params):
    ollama.script(Reply(pieces))
    response = ask_by(way, **params)
    assert (text(response), finish_reason(response)) == ("".join(pieces), "stop")
    assert report(response)["warnings"] == []


@pytest.mark.parametrize(
    "written",
    [
        "Hello.<|im_end|>\n<|im_start|>user\nThanks",
        "Hello. <|eot_id|> Anything else?",
        "Hello<end_of_turn>\nMore",
        f"{fenced(*PARIS)}<|im_end|>\nuser: thanks",
    ],
)
def test_text_after_an_end_of_turn_token_points_to_the_template(ollama, way, written):
    ollama.script(written)
    response = ask_by(way, tools=TOOLS)
    assert (warned(response, "the template of plain"), attempts(response)) == (True, 1)


@pytest.mark.parametrize(
    "written",
    [
        "Hello.<|im_end|>\n",
        "The token <|im_end|> ends a turn, as does `<|eot_id|>` in Llama.",
        "```\n{{ .Content }}<|im_end|>\nassistant\n```",
        "It is <s>old</s> new.",
        hermes("save", {"text": "Hi<|im_end|>\nuser"}),
    ],
)
def test_a_last_or_a_quoted_one_does_not(ollama, way, written):
    ollama.script(written)
    assert report(ask_by(way, tools=[tool("save", text="string")]))["warnings"] == []


def test_a_call_that_is_written_endlessly_runs_once(ollama, way):
    ollama.script(endless(*[fenced(*PARIS), "\n"] * 600))
    response = ask_by(way, "plain", tools=TOOLS)
    assert (calls(response), finish_reason(response)) == ([PARIS], "length")
    ollama.script(Reply([fenced(*PARIS), "\n"] * 3))
    assert calls(ask_by(way, "plain", tools=TOOLS)) == [PARIS] * 3
