"""A reply with no text and no call is asked for once more, and nothing happens twice for it."""

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply

from ...support import (
    ALL,
    MODELS,
    as_json,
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
    warned,
)
from ...test_recorded_replies import CHATS
from ..writing import hermes, in_pieces

pytestmark = pytest.mark.parametrize("way", ["whole", "stream"])

MAIL = [tool("send_email", ["to", "body"], to="string", body="string")]
TO_BOB, TO_ANN = (("send_email", {"to": to, "body": "hi"}) for to in ("bob@x.org", "ann@x.org"))
SENT = [user("Email Bob and Ann."), *turn_with(TO_BOB, result="sent")]
RECORDED = {
    "blank_reply_qwen3_coder": "coder",
    "trace_whitespace_merged_qwen35": "qwen3.5",
    "trace_multibyte_merged": "thinker",
    "empty_think_block_jinja": "jinja",
    "empty_final_harmony": "gpt-oss:20b",
}


@pytest.fixture
def server(start):
    more = [
        Model("qwen3.5", "qwen35", capabilities=ALL, kind="parser", parser="qwen3.5"),
        Model("jinja", kind="jinja", capabilities=ALL),
        Model("stopper", capabilities=ALL[:2], parameters={"stop": ["### User:"]}),
    ]
    return start([*MODELS, *more])


def recorded(name):
    return Fault.raw(CHATS[name]["response"]["lines"])


def says(words="", *made):
    return Reply(words, calls=made)


def blames_a_call(ollama):
    told = " ".join(message["content"] for message in ollama.chats[-1]["messages"][1:])
    return any(words in told for words in ("not run", "could not be read", "again"))


@pytest.mark.parametrize(("name", "model"), RECORDED.items())
def test_a_call_that_has_run_does_not_come_again(ollama, way, name, model):
    ollama.script(recorded(name), says("", TO_BOB))
    response = ask_by(way, model, SENT, tools=MAIL, think=True)
    assert (calls(response), finish_reason(response), len(ollama.chats)) == ([], "stop", 2)
    assert warned(response, "It was dropped") and not blames_a_call(ollama)


@pytest.mark.parametrize("blank_lines", [2, 12, 25])
def test_nor_after_an_answer_whose_blank_lines_were_trimmed(ollama, way, blank_lines):
    ollama.script(Reply(["Sent", ".", *"\n" * blank_lines]), says("", TO_BOB))
    response = ask_by(way, "coder", SENT, tools=MAIL)
    assert (calls(response), text(response), blames_a_call(ollama)) == ([], "Sent.", False)
    assert len(ollama.chats) == 1 or (blank_lines > 2 and warned(response, "It was dropped"))


def test_nor_by_way_of_a_further_correction_or_a_demand(ollama, way):
    ollama.script("", fenced("send_email", {"to": "bob@x.org"}), fenced(*TO_BOB))
    assert TO_BOB not in calls(ask_by(way, "plain", SENT, tools=MAIL))
    ollama.script("", fenced(*TO_BOB))
    with pytest.raises(litellm.InternalServerError, match="demands a call"):
        ask_by(way, "plain", SENT, tools=MAIL, tool_choice="required")


def test_a_new_call_and_one_from_an_earlier_turn_do_run(ollama, way):
    ollama.script("", says("", TO_BOB, TO_ANN), "", says("", TO_BOB))
    assert calls(ask_by(way, "llama", SENT, tools=MAIL)) == [TO_ANN]
    assert calls(ask_by(way, "llama", [*SENT, *turn_with(TO_ANN)], tools=MAIL)) == [TO_BOB]


@pytest.mark.parametrize("before", [[], [Fault.error_line("EOF")], [Fault.runner_died()]])
def test_polling_is_left_alone_also_after_a_parsers_error_or_a_retry(ollama, way, before):
    ollama.script(*before, says("", TO_BOB))
    response = ask_by(way, "llama", SENT, tools=MAIL)
    assert (calls(response), report(response)["warnings"]) == ([TO_BOB], [])


def test_a_reply_that_begins_with_the_modelfiles_stop_string_is_no_error(ollama, way):
    ollama.respond = lambda body: recorded("modelfile_stop_is_counted")
    response = ask_by(way, "stopper", tools=MAIL)
    assert (text(response), finish_reason(response)) == ("", "stop")
    assert warned(response, "no text and no call") and not warned(response, "parser")


@pytest.mark.parametrize(
    "first",
    [
        "",
        "\n \n",
        ["<pad>"] * 5,
        ["<pad>"] * 40,
        ["\n"] * 40,
        ["[PAD151] ", "<|pad|>", "<unused7>"],
        ["[PAD151935]"] * 10,
        list("<pad>" * 5),
        ["<｜▁pad▁｜>"] * 5,
        ["<|finetune_right_pad_id|>", "<|im_start|>", "<bos>", "<eos>", "<SPECIAL_27>"],
    ],
)
def test_nothing_or_padding_is_asked_for_again_unchanged(ollama, way, first):
    ollama.script(Reply(first), "Hello")
    response = ask_by(way)
    assert (text(response), finish_reason(response)) == ("Hello", "stop")
    assert ollama.chats[0] == ollama.chats[1] and warned(response, "asked once more")


@pytest.mark.parametrize(
    "answer",
    [
        *("[SILENT]", "<pad>", "<pad><pad> is padding", "0", "<br><br>"),
        *("[UNKNOWN]\n[UNKNOWN]", "[Boston] [Padua]", "<masked> <specialist>"),
    ],
)
def test_these_are_answers(ollama, way, answer):
    ollama.script(answer)
    response = ask_by(way)
    assert (text(response), report(response)["warnings"], len(ollama.chats)) == (answer, [], 1)


def test_after_a_result_neutral_words_are_added_and_never_come_back(ollama, way):
    ollama.script("", "Sent to Bob.", "")
    assert text(ask_by(way, "llama", SENT, tools=MAIL)) == "Sent to Bob."
    first, second = ollama.chats
    assert second["messages"][:-1] == first["messages"] and "tools" in second
    assert (second["messages"][-1]["role"], blames_a_call(ollama)) == ("user", False)
    ollama.respond = lambda body: body["messages"][-1]["content"]
    response = ask_by(way, "llama", SENT, tools=MAIL)
    assert (text(response), warned(response, "has no text")) == ("", True)


@pytest.mark.parametrize(("model", "think"), [("thinker", False), ("gpt-oss:20b", "low")])
def test_after_a_trace_the_model_answers_from_it_with_little_thinking(ollama, way, model, think):
    ollama.script(Reply(thinking="It is four."), Reply("Four.", thinking="Again."))
    response = ask_by(way, model, think=True)
    assert (reasoning(response), text(response)) == ("It is four.", "Four.")
    assert ollama.chats[1]["think"] == think
    assert "It is four." in ollama.prompt_of(ollama.chats[1])


def test_tokens_that_no_line_shows_lead_to_text_mode(ollama, way):
    ollama.script(Reply(in_pieces(hermes("send_fax", {}))), fenced(*TO_ANN))
    response = ask_by(way, "llama", "Email Ann.", tools=MAIL)
    assert (calls(response), report(response)["tool_mode"]) == ([TO_ANN], "text")
    assert ollama.chats[1]["messages"][-1] == user("Email Ann.")


def test_a_second_empty_reply_comes_back_empty(ollama, way):
    ollama.respond = lambda body: Reply(["<pad>"] * 3)
    response = ask_by(way)
    assert (text(response), len(ollama.chats), warned(response, "has no text")) == ("", 2, True)


def test_a_retry_in_between_does_not_buy_a_formatted_answer_a_third_try(ollama, way):
    ollama.script("", Fault.busy(), "", "{}")
    response = ask_by(way, response_format={"type": "json_object"})
    assert (text(response), len(ollama.chats)) == ("", 3)


def test_if_the_host_fails_meanwhile_its_error_lets_a_router_fall_back(ollama, way):
    ollama.script("", *[Fault.busy()] * 4)
    with pytest.raises(litellm.ServiceUnavailableError):
        ask_by(way)


@pytest.mark.parametrize(
    ("first", "prompt", "params"),
    [
        (Reply(thinking="So", done_reason="length"), "Hi", {}),
        ("", [user("Hi"), {"role": "assistant", "content": "Hello."}], {}),
        ("END", "Hi", {"stop": "END"}),
        ("", "Hi", {"corrective_retry": False}),
    ],
    ids=["length", "prefill", "stop", "switched off"],
)
def test_an_empty_reply_that_may_be_meant_only_gets_a_warning(ollama, way, first, prompt, params):
    ollama.script(first)
    response = ask_by(way, "thinker", prompt, **params)
    assert (text(response), len(ollama.chats), warned(response, "has no text")) == ("", 1, True)


def test_a_stop_string_that_ends_the_trace_is_no_reason_to_stay_empty(ollama, way):
    ollama.script("<think>First END", "Hello")
    assert text(ask_by(way, "thinker", stop="END")) == "Hello"


def test_a_plain_completion_is_left_alone(ollama, way):
    ollama.script("")
    response = litellm.text_completion(
        "def f():", "corvid-ollama/plain", raw=True, stream=way != "whole"
    )
    pieces = [response] if way == "whole" else list(response)
    assert (any(piece.choices[0].text for piece in pieces), len(ollama.generates)) == (False, 1)


@pytest.mark.parametrize("words", ["vk::Queue::submit: ErrorDeviceLost", "std::bad_alloc"])
def test_an_error_that_nothing_explains_blames_no_call_and_repeats_none(ollama, way, words):
    ollama.script(Fault.status(500, words), fenced(*TO_BOB) + fenced(*TO_ANN))
    response = ask_by(way, "llama", SENT, tools=MAIL)
    assert (calls(response), blames_a_call(ollama)) == ([TO_ANN], False)
    assert warned(response, "It was dropped")


def test_nor_is_it_a_parsers_error_where_no_parser_ran(ollama, way):
    ollama.script(Fault.status(500, "std::bad_alloc"))
    with pytest.raises(litellm.InternalServerError, match="bad_alloc"):
        ask_by(way, "plain", SENT, tools=MAIL)
    assert len(ollama.chats) == 1


@pytest.mark.parametrize("mentioned", [TO_BOB, TO_ANN])
def test_a_call_that_a_lone_trace_only_thinks_about_does_not_run(ollama, way, mentioned):
    ollama.script(Reply(thinking=f"There is {as_json(*mentioned)}. But no, I am done."), "Done.")
    response = ask_by(way, "thinker", SENT, tools=MAIL, think=True)
    assert (calls(response), text(response), blames_a_call(ollama)) == ([], "Done.", False)


def test_it_does_if_it_ends_the_trace_or_comes_again(ollama, way):
    ollama.script(Reply(thinking=f"Now Ann. {as_json(*TO_ANN)}"))
    assert calls(ask_by(way, "gpt-oss:20b", SENT, tools=MAIL)) == [TO_ANN]
    ollama.respond = lambda body: Reply(thinking=f"Call {as_json(*TO_ANN)} and wait.")
    assert calls(ask_by(way, "gpt-oss:20b", SENT, tools=MAIL)) == [TO_ANN]
    assert len(ollama.chats) == 3


@pytest.mark.parametrize("written", [{"seconds": "1"}, {"seconds": 1, "label": None}])
def test_our_repair_does_not_make_a_repeated_call_a_new_one(ollama, way, written):
    timer = [tool("set_timer", ["seconds"], seconds="integer", label="string")]
    ollama.script("", says("", ("set_timer", written)))
    history = [user("Set it."), *turn_with(("set_timer", written))]
    response = ask_by(way, "llama", history, tools=timer)
    assert calls(response) == [] and warned(response, "It was dropped")


def test_endless_padding_after_a_healthy_trace_is_an_empty_reply(ollama, way):
    ollama.script(Reply(["<think>", "Good.", "</think>", *["<pad>"] * 4000]), says("", TO_BOB))
    response = ask_by(way, "jinja", SENT, tools=MAIL, think=True)
    assert calls(response) == [] and report(response)["corrections"][0]["reason"] == "empty_reply"
    assert "Good." in ollama.prompt_of(ollama.chats[1])
