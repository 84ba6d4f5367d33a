"""A call that Ollama parsed passes untouched. One in doubt gets a neutral question or a warning."""

import json

import jsonschema
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply
from litellm_ollama_ext.toolcalls import extract_tool_calls, normalize_tool_args

from ...support import (
    ALL,
    PARIS,
    TOOLS,
    as_json,
    ask_by,
    calls,
    fenced,
    report,
    text,
    tool,
    turn_with,
    user,
    warned,
)
from ..writing import hermes, qwen_xml

pytestmark = pytest.mark.parametrize("way", ["whole", "stream"])

WORK = [
    tool("set_env", ["api_key"], api_key="string"),
    tool("edit", ["old", "new"], old="string", new="string"),
    tool("sort_by", ["column"], column="string"),
    tool("read_file", ["path"], path="string", lines="integer"),
    tool("delete_comment", ["id"], id="integer"),
    tool("list_folder", path="string"),
]
PLACEHOLDERS = [
    ("set_env", {"api_key": "${API_KEY}"}),
    ("edit", {"old": "...", "new": "pass"}),
    ("sort_by", {"column": "column_name"}),
]
READ_A, READ_B = ("read_file", {"path": "a.py"}), ("read_file", {"path": "b.py"})
AFTER_RESULT = [user("Fix the bug."), *turn_with(READ_B)]
GUESSES = [
    (("delete_comment", {"post_id": 7}), ("delete_comment", {"id": 7})),
    (("list_folder", {"parent_path": "/a"}), ("list_folder", {"path": "/a"})),
]


def work(way, model="plain", prompt="Go.", **params):
    return ask_by(way, model, prompt, tools=WORK, **params)


def question(ollama):
    """What we asked in the second request, which must neither accuse nor force."""
    _, second = ollama.chats
    asked = second["messages"][-1]["content"]
    assert "?" in asked and "not run" not in asked and "format" not in second
    return asked


@pytest.mark.parametrize("call", PLACEHOLDERS)
def test_a_parsed_call_with_a_placeholder_only_gets_a_warning(ollama, way, call):
    ollama.script(Reply(calls=[call]))
    response = work(way, "llama")
    assert (calls(response), len(ollama.chats)) == ([call], 1)
    assert warned(response, "looks like a placeholder")


@pytest.mark.parametrize(
    "before",
    [
        "Let me show you how the tests fail.",
        "For example:",
        "I have these tools:",
        "It says:\n\n>",
        fenced("set_env", {"api_key": "<your api key>"}),
        '```json\n{"name": "edit", "arguments": {"old": oops}}\n```',
    ],
)
def test_no_text_holds_up_a_parsed_call(ollama, way, before):
    ollama.script(f"{before}\n{qwen_xml(*READ_A)}")
    response = work(way, "coder", AFTER_RESULT, tool_mode="native")
    assert (calls(response), text(response).strip(), len(ollama.chats)) == ([READ_A], before, 1)


@pytest.mark.parametrize(
    "call",
    [
        ("read_file", {"path": "a.py", "lines": 2.0, "why": None}),
        ("list_folder", {"arguments": {"depth": 1}}),
    ],
)
def test_a_parsed_call_that_fits_is_not_even_tidied(ollama, way, call):
    ollama.script(Reply(calls=[call]))
    response = work(way, "llama")
    assert (json.dumps(calls(response)), report(response)["repairs"]) == (json.dumps([call]), [])


def test_a_parsed_call_stands_when_the_correction_of_another_rewords_it(ollama, way):
    fixed, reworded = ("sort_by", {"column": "age"}), ("read_file", {"path": "./a.py"})
    ollama.script(Reply(calls=[("sort_by", {}), READ_A]), Reply(calls=[reworded, fixed]))
    assert calls(work(way, "llama")) == [READ_A, fixed]


@pytest.mark.parametrize("call", PLACEHOLDERS)
def test_a_placeholder_in_text_runs_if_the_model_repeats_it(ollama, way, call):
    ollama.script(f"On it.\n{fenced(*call)}", fenced(*call))
    response = work(way)
    assert (calls(response), text(response).replace("On it.", "")) == ([call], "")
    assert next(iter(call[1].values())) in question(ollama)
    assert warned(response, "looks like a placeholder")


def test_asking_about_a_placeholder_brings_no_second_call_where_one_is_allowed(ollama, way):
    ollama.script(f"{fenced(*READ_A)}\n{fenced(*PLACEHOLDERS[0])}", fenced(*PLACEHOLDERS[0]))
    response = work(way, parallel_tool_calls=False)
    assert (calls(response), len(ollama.chats)) == ([READ_A], 1)
    assert warned(response, "Left out 1 more")


def test_whatever_else_the_model_says_about_a_placeholder_stands(ollama, way):
    first, real = fenced(*PLACEHOLDERS[0]), ("set_env", {"api_key": "k-12"})
    ollama.script(first, fenced(*real), first, "What is your key?")
    assert calls(work(way)) == [real]
    response = work(way)
    assert (calls(response), text(response)) == ([], "What is your key?")


@pytest.mark.parametrize("second", ["", Fault.status(400, "no"), fenced(*PLACEHOLDERS[1])])
def test_without_an_answer_a_doubtful_call_stays_text(ollama, way, second):
    ollama.script(fenced(*PLACEHOLDERS[0]), second)
    response = work(way)
    assert (calls(response), text(response)) == ([], fenced(*PLACEHOLDERS[0]))
    assert (len(ollama.chats), warned(response, "left as text")) == (2, True)


@pytest.mark.parametrize("lead_in", ["Let me also check a.py for reference:", "Next would be:"])
def test_weak_wording_is_no_cue(ollama, way, lead_in):
    ollama.script(written := f"{lead_in}\n{fenced(*READ_A)}")
    response = work(way, prompt=AFTER_RESULT)
    assert (calls(response), report(response)["warnings"], len(ollama.chats)) == ([READ_A], [], 1)
    assert extract_tool_calls(written, WORK) == [{"name": READ_A[0], "arguments": READ_A[1]}]


@pytest.mark.parametrize("write", [fenced, hermes])
def test_after_a_result_an_example_that_ends_the_reply_is_asked_about(ollama, way, write):
    shown = f"I can read the others too. For example:\n{write(*READ_A)}"
    ollama.script(shown, shown)
    response = work(way, prompt=AFTER_RESULT)
    assert (calls(response), "read_file" in text(response)) == ([READ_A], False)
    assert "or is it only shown" in question(ollama)
    ollama.script(shown, "It was only an example.")
    response = work(way, prompt=AFTER_RESULT)
    assert (calls(response), text(response), warned(response, "left as text")) == ([], shown, True)


def test_the_answer_to_a_question_repeats_the_latest_call_only_if_the_reply_showed_it(ollama, way):
    ollama.script(f"For example:\n{fenced(*READ_A)}", fenced(*READ_B))
    response = work(way, prompt=AFTER_RESULT)
    assert (calls(response), warned(response, "It was dropped")) == ([], True)
    ollama.script(f"For example:\n{fenced(*READ_B)}", fenced(*READ_B))
    assert calls(work(way, prompt=AFTER_RESULT)) == [READ_B]


@pytest.mark.parametrize(
    ("written", "prompt", "params"),
    [
        (f"Which file? For example:\n{fenced(*READ_A)}", "Read it.", {}),
        (f"For example:\n{fenced(*READ_A)}\nThat reads a file.", AFTER_RESULT, {}),
        (f"For example:\n{fenced(*READ_A)}", AFTER_RESULT, {"corrective_retry": False}),
        (fenced(*PLACEHOLDERS[0]), "Go.", {"corrective_retry": False}),
        (f"I can read it.\n\n{fenced(*READ_A)}\n\nShall I run it?", "Go.", {}),
        (f"I can read it.\n{as_json(*READ_A)}\nShall I run it?\n", AFTER_RESULT, {}),
        (f"I can set it.\n{hermes(*PLACEHOLDERS[0])}\nIs that right?", "Go.", {}),
    ],
)
@pytest.mark.parametrize("model", ["plain", "llama"])
def test_these_stay_text_with_a_warning_and_no_question(
    ollama, way, model, written, prompt, params
):
    ollama.script(Reply(written, calls=[]))
    response = work(way, model, prompt, **params)
    assert (calls(response), text(response), len(ollama.chats)) == ([], written, 1)
    assert warned(response, "left as text")


def test_a_call_after_prose_runs_if_the_reply_does_not_end_in_a_question(ollama, way):
    ollama.script(f"Reading.\n{fenced(*READ_A)}\nWhy? To find the bug.")
    response = work(way)
    assert (calls(response), text(response)) == ([READ_A], "Reading.\nWhy? To find the bug.")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (("delete_comment", {"comment_id": 7}), ("delete_comment", {"id": 7})),
        (("read_file", {"file_path": "a.py"}), READ_A),
        (("set_env", {"apiKey": "k"}), ("set_env", {"api_key": "k"})),
        (("read_file", {"path": "a.py", "lines": None}), READ_A),
    ],
)
def test_a_key_that_the_tools_name_explains_or_a_needless_null_is_mended(
    ollama, way, written, meant
):
    ollama.script(Reply(calls=[written]), fenced(*written))
    for model in ("llama", "plain"):
        response = work(way, model)
        assert (calls(response), report(response)["warnings"]) == ([meant], [])
    assert len(ollama.chats) == 2


@pytest.mark.parametrize(("written", "renamed"), GUESSES)
def test_any_other_key_is_asked_about_and_renamed_if_it_is_repeated(ollama, way, written, renamed):
    ollama.respond = lambda body: Reply(calls=[written])
    response = work(way, "llama")
    assert (calls(response), warned(response, "was renamed")) == ([renamed], True)
    [key], [declared] = written[1], renamed[1]
    assert f"`{key}`" in question(ollama) and f"`{declared}`" not in question(ollama)
    assert key in ollama.chats[1]["messages"][-2]["content"]


def test_another_answer_about_a_key_stands(ollama, way):
    first, other = fenced(*GUESSES[0][0]), ("delete_comment", {"id": 41})
    ollama.script(first, fenced(*other), f"Deleting.\n{first}", "Which comment?")
    response = work(way)
    assert (calls(response), report(response)["warnings"]) == ([other], [])
    response = work(way)
    assert (calls(response), text(response).endswith("Which comment?")) == ([], True)


@pytest.mark.parametrize(("written", "renamed"), GUESSES)
def test_with_nobody_to_ask_the_key_is_renamed(ollama, way, written, renamed):
    ollama.script(fenced(*written))
    response = work(way, corrective_retry=False)
    assert (calls(response), warned(response, "was renamed")) == ([renamed], True)
    assert extract_tool_calls(fenced(*written), WORK)[0]["arguments"] == renamed[1]
    [schema] = [each for each in WORK if each["function"]["name"] == written[0]]
    assert normalize_tool_args(written[1], schema) == renamed[1]


@pytest.mark.parametrize(
    "written",
    [
        f"Action: {as_json(*READ_A)}",
        '[Calling tool: read_file({"path": "a.py"})]',
        f"<functioncall {as_json(*READ_A)}>",
    ],
)
def test_a_call_beside_a_label_is_read(ollama, way, written):
    ollama.script(written)
    response = work(way)
    assert (calls(response), text(response), len(ollama.chats)) == ([READ_A], "", 1)


def test_a_call_with_a_variable_is_corrected(ollama, way):
    ollama.script("[read_file(path=the_path)]", as_json(*READ_A))
    response = work(way)
    assert (calls(response), text(response)) == ([READ_A], "")
    assert "was not run" in ollama.chats[1]["messages"][-1]["content"]


def test_granites_no_function_costs_no_correction(ollama, way):
    ollama.script(f"<function_call> {as_json('no_function', {})}")
    assert (calls(work(way)), len(ollama.chats)) == ([], 1)


def last_words(body):
    return body["messages"][-1]["content"]


@pytest.mark.parametrize(
    "echo",
    [
        lambda body: "your answer",
        lambda body: "<Your Answer>",
        last_words,
        lambda body: last_words(body).partition(". ")[0],
    ],
)
def test_our_own_words_never_come_back_as_the_answer(ollama, way, echo):
    ollama.script(broken := "[read_file(path=the_path)]")
    ollama.respond = lambda body: json.dumps({"plain_answer": echo(body)})
    response = work(way)
    assert (text(response), warned(response, "was not run")) == (broken, True)


def test_an_answer_that_shares_words_with_ours_is_the_models_own(ollama, way):
    for answer in ("JSON", "Your answer is 4.", "I cannot make a tool call."):
        ollama.script("[read_file(path=the_path)]", json.dumps({"plain_answer": answer}))
        assert text(work(way)) == answer


def test_a_jinja_model_names_the_tool_before_its_arguments(ollama, way):
    ollama.add_model(Model("jinja", kind="jinja", capabilities=ALL))
    for call in (PARIS, ("get_time", {})):
        ollama.script(json.dumps(written := {"name": call[0], "parameters": call[1]}))
        assert calls(ask_by(way, "jinja", tools=TOOLS, tool_choice="required")) == [call]
        jsonschema.validate(written, ollama.chats[-1]["format"])
    options = ollama.chats[0]["format"]["anyOf"]
    assert [min(option["properties"]) for option in options] == ["name", "name"]


@pytest.mark.parametrize("again", [[], [READ_A], [("read_file", {"path": "a.py", "lines": 9})]])
def test_a_guessed_key_is_asked_about_after_a_good_call_too(ollama, way, again):
    meant = ("delete_comment", {"id": 9})
    ollama.script(Reply("", calls=[READ_A, GUESSES[0][0]]), Reply("", calls=[*again, meant]))
    assert calls(work(way, "llama")) == [READ_A, meant]
    assert "a.py" in ollama.prompt_of(ollama.chats[1])


def test_a_good_call_in_text_stays_beside_the_correction_of_another_to_its_tool(ollama, way):
    ollama.script(
        f"{fenced('read_file', {'path': {}})}\n{fenced('send_fax', {})}\n{fenced(*READ_A)}",
        fenced(*READ_B),
    )
    assert calls(work(way)) == [READ_A, READ_B]


def test_a_guess_that_the_model_does_not_confirm_is_not_run(ollama, way):
    ollama.script(Reply("", calls=[GUESSES[0][0]]), "")
    response = work(way, "llama")
    assert calls(response) == [] and warned(response, "did not make 1 of its calls anew")
    assert warned(response, "no text and no call")


def test_hidden_tokens_after_a_question_to_the_user_bring_no_second_request(ollama, way):
    ollama.script(Reply(["Shall", " I", "?", *"\n" * 25]))
    assert (text(work(way, "coder")), len(ollama.chats)) == ("Shall I?", 1)
