"""A failed call gets its correction, also when Ollama's parser or template is in the way."""

import json

import jsonschema
import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply
from litellm_ollama_ext.testing.script import Totals

from ..support import (
    ALL,
    MODELS,
    PARIS,
    TOOLS,
    as_json,
    ask,
    ask_by,
    calls,
    fenced,
    reasoning,
    report,
    text,
    tool,
)
from .writing import hermes, in_pieces

BOTH = pytest.mark.parametrize("way", ["whole", "stream"])
GOOD = as_json(*PARIS)
TIME = ("get_time", {})
BROKEN = '<tool_call>{"name": "get_weather", "arguments": {"city": Paris}}</tool_call>'
NEW_WORDS = Fault.error_line("glyph 7 is astray")
QWEN_STYLE = (
    "{{ range .Messages }}{{ if .Content }}{{ .Content }}"
    "{{ else if .ToolCalls }}<tool_call>{{ .ToolCalls }}</tool_call>{{ end }}{{ end }}"
)

LLAMA_STYLE = (
    "{% for message in messages %}"
    "{% if not (message.role == 'tool' or 'tool_calls' in message) %}{{ message.content }}"
    "{% elif 'tool_calls' in message %}{{ message.tool_calls | tojson }}{% endif %}{% endfor %}"
)
HERMES_STYLE = (
    "{% for message in messages %}{% if message.tool_calls is not defined %}{{ message.content }}"
    "{% else %}<tool_call>{{ message.tool_calls | tojson }}</tool_call>{% endif %}{% endfor %}"
)
GRANITE_STYLE = "{{ tools | tojson }}{% for message in messages %}{{ message.content }}{% endfor %}"


def history(*ids, content=""):
    function = {"name": "get_weather", "arguments": '{"city": "Oslo"}'}
    made = [{"id": id, "type": "function", "function": function} for id in ids]
    return [
        {"role": "user", "content": "Weather?"},
        {"role": "assistant", "content": content, "tool_calls": made},
        *({"role": "tool", "tool_call_id": id, "content": "18 C"} for id in ids),
    ]


@pytest.fixture
def server(start):
    more = [
        Model("vl", kind="parser", parser="qwen3-vl-thinking", capabilities=ALL),
        Model("ministral", kind="parser", parser="ministral", capabilities=ALL[:2]),
        Model("nemo", kind="jinja", capabilities=ALL[:2], history_rules=["short_ids"]),
        Model("llama3.1", kind="jinja", capabilities=ALL[:2], history_rules=["one_call"]),
    ]
    return start([*MODELS, *more])


@BOTH
def test_a_refusal_in_any_words_is_corrected_under_a_format_that_allows_an_answer(ollama, way):
    ollama.script(NEW_WORDS, GOOD)
    assert calls(ask_by(way, "llama", tools=TOOLS)) == [PARIS]
    admits = jsonschema.Draft202012Validator(ollama.chats[1]["format"]).is_valid
    assert admits(json.loads(GOOD)) and admits({"plain_answer": "Mild."})


@BOTH
def test_the_format_keeps_the_second_reply_from_the_same_parser(ollama, way):
    own_dialect = '[TOOL_CALLS]get_weather[ARGS]{"city": "Paris"}'
    ollama.script(own_dialect.replace("_w", "W"), Reply(own_dialect, formatted=GOOD))
    assert calls(ask_by(way, "ministral", tools=TOOLS)) == [PARIS]


@BOTH
@pytest.mark.parametrize("model", ["coder", "vl"])
def test_a_guess_never_forces_a_call(ollama, way, model):
    answer = f'It is "mild".\nYou could write\n{fenced(*PARIS)}'
    ollama.script(NEW_WORDS, json.dumps({"plain_answer": answer}))
    response = ask_by(way, model, tools=TOOLS)
    assert (text(response), calls(response), reasoning(response)) == (answer, [], "")
    assert response.choices[0].finish_reason == "stop"


@BOTH
def test_a_call_inside_a_plain_answer_is_not_run(ollama, way):
    answer = "It goes\n<tool_call>get_weather(city='Paris')</tool_call>\nand so on."
    ollama.script(NEW_WORDS, f'{{"plain_answer": "{answer}"}}')
    response = ask_by(way, "llama", tools=TOOLS)
    assert (text(response), calls(response)) == (answer, [])


@BOTH
def test_when_tool_choice_forces_a_call_no_answer_is_allowed(ollama, way):
    ollama.script(NEW_WORDS, GOOD)
    assert calls(ask_by(way, "vl", tools=TOOLS, tool_choice="required")) == [PARIS]
    assert "plain_answer" not in str(ollama.chats[1])


@BOTH
def test_if_the_correction_fails_too_the_first_error_is_raised(ollama, way):
    for second in [Fault.error_line("tool 'x' not found"), BROKEN, "", Fault.status(400, "no")]:
        ollama.script(NEW_WORDS, second)
        with pytest.raises(litellm.InternalServerError, match="glyph 7"):
            ask_by(way, "llama", tools=TOOLS)
    assert len(ollama.chats) == 8


@BOTH
def test_a_dead_runner_is_retried_and_never_corrected(ollama, way):
    ollama.script(Fault.status(500, 'POST predict: Post "http://runner/completion": EOF'), GOOD)
    assert calls(ask_by(way, "llama", tools=TOOLS)) == [PARIS]
    assert ollama.chats[0] == ollama.chats[1]


def test_a_runner_that_dies_after_a_streamed_trace_is_an_error(ollama):
    ollama.script(Reply(thinking="Hm", then=Fault.runner_died()))
    with pytest.raises(litellm.ServiceUnavailableError):
        ask_by("stream", "thinker", tools=TOOLS)
    assert len(ollama.chats) == 1


def test_a_runner_that_dies_during_an_embedding_is_retried(ollama):
    ollama.script(Fault.status(400, 'do embedding request: Post "http://runner/embed": EOF'))
    assert len(litellm.embedding("corvid-ollama/embedder", ["a"]).data) == 1


@BOTH
def test_without_tools_an_unknown_error_is_not_corrected(ollama, way):
    ollama.script(NEW_WORDS)
    with pytest.raises(litellm.InternalServerError, match="glyph 7"):
        ask_by(way, "coder")
    assert len(ollama.chats) == 1


@pytest.mark.parametrize(
    "first",
    [
        Reply("Checking.", thinking="Look it up.", then=NEW_WORDS),
        Reply(f"Checking.\n{BROKEN} One moment.", thinking="Look it up."),
        Reply("Checking.", thinking="Look it up.", calls=[("get_weather", {})]),
    ],
)
def test_a_stream_that_has_begun_gets_the_calls_alone(ollama, first):
    second = Reply(f"Sorry!\n{fenced(*PARIS)}", thinking="Once more.")
    ollama.script(first, Fault.busy(), second)
    response = ask_by("stream", "thinker", tools=TOOLS)
    assert (reasoning(response), text(response).strip()) == ("Look it up.", "Checking.")
    assert (calls(response), report(response)["warnings"]) == ([PARIS], [])


def test_after_a_preamble_an_answer_is_delivered_only_if_it_goes_on_from_there(ollama):
    first = Reply("Checking.", then=NEW_WORDS)
    ollama.script(first, '{"plain_answer": "Checking. It is mild."}', first, "Sorry!")
    assert text(ask_by("stream", "llama", tools=TOOLS)) == "Checking. It is mild."
    with pytest.raises(litellm.InternalServerError, match="glyph 7"):
        ask_by("stream", "llama", tools=TOOLS)


def test_a_call_before_a_refusal_is_kept_and_not_doubled(ollama):
    good = f"<tool_call>{as_json(*TIME)}</tool_call>"
    for second in (GOOD, f"[{as_json(*TIME)}, {GOOD}]"):
        ollama.script(good + BROKEN, second)
        assert calls(ask("vl", tools=TOOLS)) == [TIME, PARIS]


@BOTH
def test_a_forced_call_that_misses_the_schema_comes_with_a_warning(ollama, way):
    rate = tool("rate", ["score"], score="number")
    rate["function"]["parameters"]["properties"]["score"]["maximum"] = 1
    for second in (as_json("rate", {"score": 95}), "No."):
        ollama.script(as_json("rate", {"score": 95}), second)
        response = ask_by(way, tools=[rate], tool_choice="required")
        assert (calls(response), text(response)) == ([("rate", {"score": 95})], "")
        assert report(response)["warnings"] == [
            "The arguments of a call do not fit its tool's schema."
        ]


@BOTH
@pytest.mark.parametrize(("model", "ids"), [("nemo", ["call_long_id"]), ("llama3.1", ["a", "b"])])
def test_a_history_that_the_template_refuses_is_served_in_text_mode(ollama, way, model, ids):
    served = [report(ask_by(way, model, history(*ids), tools=TOOLS)) for _ in range(2)]
    assert [(each["attempts"], each["tool_mode"]) for each in served] == [(2, "text"), (1, "text")]
    assert ollama.prompt_of(ollama.chats[-1]).count("Oslo") == len(ids)


def test_a_refused_history_is_served_without_tools_too_but_not_in_native_mode(ollama):
    with pytest.raises(litellm.BadRequestError, match="length 9"):
        ask("nemo", history("a"), tools=TOOLS, tool_mode="native")
    assert report(ask("nemo", history("a")))["attempts"] == 2


def test_a_refusal_that_text_mode_does_not_cure_is_not_remembered(ollama):
    ollama.script(*[Fault.status(400, "Jinja Exception: roles must alternate")] * 2)
    with pytest.raises(litellm.BadRequestError, match="alternate"):
        ask("llama", history("a"), tools=TOOLS)
    assert report(ask("llama", history("a"), tools=TOOLS))["tool_mode"] == "native"


@BOTH
@pytest.mark.parametrize("content", ["Checking.", "\n"])
def test_a_turn_with_text_and_calls_shows_the_model_both(ollama, way, content):
    ollama.add_model(Model("qwen2.5", capabilities=ALL[:2], template=QWEN_STYLE))
    ask_by(way, "qwen2.5", history("a", content=content), tools=TOOLS)
    prompt = ollama.prompt_of(ollama.chats[0])
    assert content in prompt and prompt.count("Oslo") == 1
    assert ("<tool_call>" in prompt) == (content == "Checking.")


def test_where_a_template_shows_both_the_turn_stays_native(ollama):
    both = "{{ range .Messages }}{{ .Content }}{{ range .ToolCalls }}{{ . }}{{ end }}{{ end }}"
    ollama.add_model(Model("granite", capabilities=ALL[:2], template=both))
    for model in ("granite", "ministral", "llama3.1"):
        ask(model, history("a", content="Checking."), tools=TOOLS)
        turn = ollama.chats[-1]["messages"][1]
        assert (turn["content"], len(turn["tool_calls"])) == ("Checking.", 1)


@BOTH
@pytest.mark.parametrize("model", ["plain", "llama"])
def test_unknown_markup_is_corrected_under_a_format(ollama, way, model):
    markup = "<|do|>get_weather<|with|>city=Paris<|done|>"
    for formatted, expected in [(GOOD, ([PARIS], "")), ('{"plain_answer": "No."}', ([], "No."))]:
        ollama.script(markup, Reply(markup, formatted=formatted))
        response = ask_by(way, model, tools=TOOLS)
        assert (calls(response), text(response)) == expected


@BOTH
def test_a_forced_calls_schema_that_ollama_refuses_is_named(ollama, way):
    ollama.script(Fault.status(500, "invalid JSON schema in format"))
    with pytest.raises(litellm.BadRequestError, match="schema of tool get_weather"):
        ask_by(way, tools=TOOLS, tool_choice={"type": "function", "function": {"name": PARIS[0]}})


def test_if_the_attempt_in_a_larger_window_fails_the_first_answer_stands(ollama):
    words = [f"w{number} " for number in range(60)]
    ollama.script(Reply([*words, Totals(10, 9000, "stop")]), Fault.cut())
    response = ask()
    assert (text(response), len(ollama.chats)) == ("".join(words), 2)
    assert "outgrew" in report(response)["warnings"][0]


@BOTH
def test_a_plain_answer_is_unwrapped_also_where_no_grammar_kept_it_strict(ollama, way):
    ollama.script(NEW_WORDS, '{"plain_answer": "Mild.\nDry."}')
    assert text(ask_by(way, "llama", tools=TOOLS)) == "Mild.\nDry."


@BOTH
def test_a_plain_answer_that_the_parser_cut_is_not_passed_on_in_its_wrapper(ollama, way):
    ollama.script(NEW_WORDS, '{"plain_answer": "Use the <tool_call> tag."}')
    with pytest.raises(litellm.InternalServerError, match="glyph 7"):
        ask_by(way, "coder", tools=TOOLS)


def test_a_good_call_stands_when_the_correction_brings_calls_that_the_refusal_cut_off(ollama):
    rome = ("get_weather", {"city": "Rome"})
    ollama.script(hermes(*TIME) + BROKEN, f"[{GOOD}, {as_json(*rome)}]")
    response = ask("vl", tools=TOOLS)
    assert (calls(response), report(response)["warnings"]) == ([TIME, PARIS, rome], [])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([TIME, ("get_weather", {})], [TIME]),
        ([("get_weather", {}), ("send_fax", {})], [PARIS]),
        ([("get_time", {"zone": "CET"}), ("get_weather", {})], [("get_time", {"zone": "UTC+1"})]),
        ([PARIS, ("get_weather", {})], [("get_weather", {"city": c}) for c in ("Rome", "Oslo")]),
    ],
)
def test_a_call_that_the_correction_leaves_out_is_reported(ollama, first, second):
    ollama.script(*("\n".join(fenced(*call) for call in made) for made in (first, second)))
    response = ask(tools=TOOLS)
    assert calls(response) == second
    assert "did not make 1 of its" in report(response)["warnings"][0]


@BOTH
def test_if_asking_for_a_swallowed_call_is_refused_the_reply_is_empty(ollama, way):
    ollama.script(Reply(in_pieces(hermes("send_fax", {}))), Fault.status(400, "no"))
    response = ask_by(way, "llama", tools=TOOLS)
    assert (text(response), calls(response)) == ("", [])
    assert "Asking again failed" in report(response)["warnings"][-1]


@BOTH
def test_a_go_template_that_fails_on_the_tools_gets_text_mode_and_no_complaint(ollama, way):
    fault = 'template: :108:130: executing "" at <index $prop.Type 0>: error calling index'
    ollama.script(Fault.status(500, fault), "Mild.")
    assert report(ask_by(way, "llama", tools=TOOLS))["tool_mode"] == "text"
    assert ollama.chats[1]["messages"][-1] == {"role": "user", "content": "Hi"}


@BOTH
def test_an_error_line_with_a_status_of_its_own_is_no_parsers(ollama, way):
    ollama.script(Fault.raw([{"message": {"thinking": "Hm"}}, {"error": "odd", "status": 400}]))
    with pytest.raises(litellm.BadRequestError, match="odd"):
        ask_by(way, "thinker", tools=TOOLS)
    assert len(ollama.chats) == 1


@pytest.mark.parametrize(
    "template", [LLAMA_STYLE, HERMES_STYLE, GRANITE_STYLE], ids=["llama", "hermes", "granite"]
)
def test_a_jinja_template_that_shows_text_or_calls_is_given_both_as_text(ollama, template):
    ollama.add_model(Model("either", kind="jinja", capabilities=ALL[:2], template=template))
    ask("either", history("a", content="Checking."), tools=TOOLS)
    turn = ollama.chats[0]["messages"][1]
    assert "Checking." in turn["content"] and "Oslo" in turn["content"]
    assert "tool_calls" not in turn


def test_a_call_that_is_too_large_to_check_comes_with_a_warning(ollama):
    ollama.script(Reply(calls=[("add", {"numbers": [1] * 2001})]))
    [warning] = report(ask("llama", tools=[tool("add", numbers="array")]))["warnings"]
    assert "checked in full" in warning


def test_an_error_line_is_a_failure_whatever_status_it_claims(ollama):
    ollama.script(Fault.raw({"error": "glyph 7 is astray", "status": 200}), GOOD)
    assert calls(ask("llama", tools=TOOLS)) == [PARIS]
