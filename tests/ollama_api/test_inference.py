import base64
import json
import threading

import ollama
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply

from ..chat.writing import hermes
from ..support import PARIS, WEATHER, fenced, user, wait_until
from ..testing.helpers import lines
from ..testing.test_recordings import RECORDINGS, model_output
from .conftest import HOSTED

HI = [user("Hi")]
PNG = base64.b64encode(b"\x89PNG\r\n\x1a\n" + bytes(16)).decode()
STREAMED = pytest.mark.parametrize("stream", [False, True])


def chat(http, model="plain", messages=HI, **fields):
    body = {"model": model, "messages": messages, "stream": False, **fields}
    return http.post("/api/chat", json=body)


def words(count):
    return "word " * count


def test_the_python_client_completes_a_streamed_tool_round_trip(client, host):
    host.script(fenced(*PARIS), "It is sunny in Paris.")
    parts = list(client.chat("plain", HI, tools=[WEATHER], stream=True))
    (asking,) = (part.message for part in parts if part.message.tool_calls)
    assert [(c.function.name, c.function.arguments) for c in asking.tool_calls] == [PARIS]
    assert (parts[-1].done, parts[-1].done_reason) == (True, "stop")

    result = {"role": "tool", "tool_name": "get_weather", "content": "sunny"}
    parts = list(client.chat("plain", [*HI, asking, result], tools=[WEATHER], stream=True))
    assert "".join(part.message.content for part in parts) == "It is sunny in Paris."
    assert "sunny" in host.chats[-1]["messages"][-1]["content"]
    assert parts[-1].prompt_eval_count == host.count_tokens(host.chats[-1])


HEALTHY = """chat_load chat_stream chat_nonstream_cached chat_length chat_stop_sequence
num_predict_zero generate_nonstream think_false_unsupported tools_empty_list format_json
format_schema format_schema_ref logprobs_stream logprobs_nonstream model_case model_hf_case
model_local_suffix history_tool_round_trip option_unknown keep_alive_duration
keep_alive_seconds keep_alive_negative keep_alive_negative_duration chat_unload embed
embed_dimensions embed_empty tool_one_tmpl tool_one_nonstream tool_several_tmpl
tool_several_parser tool_several_nonstream tool_harmony tool_after_thinking think_default
think_true_nonstream think_level_tmpl think_false think_harmony_default think_harmony_low
format_think_false tool_jinja_several think_jinja
generate_suffix generate_templated generate_raw version root status show_plain show_embedder"""
REFUSED = """model_missing model_empty body_missing body_malformed wrong_method show_missing
embed_missing embed_tokens content_list stream_wrong_type keep_alive_bool logprobs_too_many
images_no_vision images_data_url chat_embedding_model generate_suffix_unsupported
history_arguments_string model_invalid_name"""


def shape(value):
    """The path and type of each field. Lines and the items of a list are merged."""
    if isinstance(value, list):
        return {f"[]{path}" for item in value for path in shape(item)}
    if not isinstance(value, dict):
        return {" number" if type(value) in (int, float) else f" {type(value).__name__}"}
    opaque = ("arguments", "model_info")
    return {f".{k}{path}" for k, item in value.items() if k not in opaque for path in shape(item)}


def replay(http, name):
    request = RECORDINGS[name]["request"]
    body = request["body"]
    content = body if body is None or isinstance(body, str) else json.dumps(body)
    return http.request(request["method"], request["path"], content=content)


@pytest.mark.parametrize("name", HEALTHY.split() + REFUSED.split())
def test_a_recorded_request_gets_a_reply_of_the_recorded_shape(http, host, name):
    recorded = RECORDINGS[name]["response"]
    host.respond = lambda body: Reply(model_output(RECORDINGS[name]))
    answer = replay(http, name)
    assert answer.status_code == recorded["status"], answer.text
    assert answer.headers["content-type"].startswith(recorded["content_type"])
    if isinstance(recorded.get("body"), str):
        assert answer.text == recorded["body"]
        return
    got, wanted = lines(answer), recorded.get("lines") or [recorded["body"]]
    assert shape(got) == shape(wanted)
    for field in ("model", "done", "done_reason"):
        assert got[-1].get(field) == wanted[-1].get(field)
    assert not any(line["done"] for line in got[:-1])


def test_the_counts_and_durations_are_ollamas(http, host):
    counts = {"prompt_eval_count": 7, "eval_count": 3, "prompt_eval_cached_count": 5}
    counts |= {"load_duration": 4000, "prompt_eval_duration": 5000, "eval_duration": 6000}
    host.script(Fault.raw({"message": {"content": "Hi"}, "done": True, **counts}))
    reply = chat(http).json()
    assert counts.items() <= reply.items() and "corvid_ollama" not in reply


def test_ollamas_own_fields_reach_it(http, host):
    options = {"top_k": 3, "num_predict": 99, "num_ctx": 2048, "temperature": 0, "stop": ["#"]}
    schema = {"type": "object", "properties": {"b": {"type": "string"}, "a": {"type": "string"}}}
    host.script(Reply(formatted='{"b": "x", "a": "y"}'))
    message = {**HI[0], "images": [PNG]}
    assert chat(http, "seer", [message], options=options, format=schema, keep_alive="2h").is_success
    (sent,) = host.chats
    assert options.items() <= sent["options"].items()
    assert (sent["keep_alive"], sent["messages"][-1]["images"]) == ("2h", [PNG])
    assert list(sent["format"]["properties"]) == ["b", "a"]


def test_a_request_is_read_as_leniently_as_go_reads_it(http, host):
    body = {
        "Model": "thinker",
        "Messages": [{"Role": "USER", "Content": "café", "Images": None}],
        "Tools": [{"Function": {"Name": "get_time"}}],
        "Options": {"num_ctx": 0, "seed": None},
        "Format": "",
    }
    content = json.dumps(body, ensure_ascii=False).encode("latin-1")
    assert lines(http.post("/api/chat", content=content))[-1]["done"]
    (sent,) = host.chats
    assert (sent["messages"], sent["options"]["num_ctx"]) == ([user("caf\ufffd")], 8192)
    assert sent["tools"][0]["function"]["name"] == "get_time"


def nulls(names):
    return dict.fromkeys(names.split())


def without_nulls(value):
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value


NULL_CALL = {"id": None, "function": {"name": "get_time", "arguments": None}}
NULL_FIELDS = {
    "/api/chat": {
        "messages": [
            HI[0] | nulls("images thinking tool_calls"),
            {"role": "assistant", "content": None, "tool_calls": [NULL_CALL]},
            {"role": "tool", **nulls("content tool_name tool_call_id")},
        ],
        "tools": [{"function": {"name": "get_time", **nulls("description parameters")}}],
        "options": nulls("num_ctx num_predict stop temperature"),
        **nulls("stream format think keep_alive truncate logprobs"),
    },
    "/api/generate": {"prompt": "Hi", **nulls("system suffix images raw template context options")},
    "/api/embed": {"model": "embedder", "input": "Hi", **nulls("dimensions truncate options")},
}


@pytest.mark.parametrize("path", NULL_FIELDS)
def test_a_null_field_counts_as_left_out(http, host, path):
    body = {"model": "llama", **NULL_FIELDS[path]}
    answers = [http.post(path, json=each) for each in (body, without_nulls(body))]
    assert [answer.status_code for answer in answers] == [200, 200], answers[0].text
    assert shape(lines(answers[0])) == shape(lines(answers[1]))
    first, second = (request.body for request in host.requests if request.path == path)
    assert first == second


def test_generate_keeps_its_system_message_images_and_context(client, host):
    reply = client.generate("seer", "What is it?", system="Be brief.", images=[PNG])
    assert (reply.response, bool(reply.context)) == ("Hello", True)
    sent = host.generates[0]
    assert (sent["prompt"], sent["system"], sent["images"]) == ("What is it?", "Be brief.", [PNG])


def test_generate_has_a_chats_protections(client, host):
    host.script("", "Hello again")
    assert client.generate("plain", "Hi").response == "Hello again"


@pytest.mark.parametrize(
    ("fields", "thinking"),
    [({}, "Hm."), ({"think": None}, "Hm."), ({"think": False}, None), ({"format": "json"}, "Hm.")],
)
def test_a_think_that_is_left_out_means_on(http, host, fields, thinking):
    host.respond = lambda body: Reply("{}", thinking="Hm." if body.get("think", True) else "")
    assert chat(http, "qwen3:8b", **fields).json()["message"].get("thinking") == thinking


def test_the_other_routes_keep_our_defaults(http, host):
    body = {"model": "qwen3:8b", "messages": HI, "tools": [WEATHER], "ollama_defaults": True}
    http.post("/v1/chat/completions", json=body)
    chat(http, "qwen3:8b", tools=[WEATHER])
    ours, ollamas = ((sent.get("think"), "temperature" in sent["options"]) for sent in host.chats)
    assert (ours, ollamas) == ((False, True), (None, False))


def test_the_window_grows_before_anything_is_dropped(http, host):
    reply = chat(http, "llama", [user(words(9000)), {"role": "assistant", "content": "OK"}, *HI])
    assert "corvid_ollama" not in reply.json()
    assert (len(host.chats[-1]["messages"]), host.chats[-1]["options"]["num_ctx"]) == (3, 16384)


def test_then_old_turns_are_dropped_with_a_warning(http, host):
    reply = chat(http, "small", [user(words(2000)), {"role": "assistant", "content": "OK"}, *HI])
    assert host.chats[-1]["messages"] == HI
    assert "Dropped the 2 oldest" in reply.json()["corvid_ollama"]["warnings"][0]


@pytest.mark.parametrize("route", ["chat", "generate", "raw"])
def test_and_what_still_cannot_fit_is_cut_with_a_warning(http, host, serve, route):
    body = {"model": "small", "stream": False, "raw": route == "raw"}
    body |= {"messages": [user(words(2000))], "prompt": words(2000)}
    reply = http.post("/api/chat" if route == "chat" else "/api/generate", json=body).json()
    assert "Hello" in str(reply) and "cut" in reply["corvid_ollama"]["warnings"][0]
    assert reply["corvid_ollama"]["warnings"][0] in serve.log.read_text()


def test_a_model_that_cannot_cut_fails_as_with_ollama(http, host):
    answer = chat(http, "jinja-qwen3", [user(words(2000))], options={"num_ctx": 256})
    assert (answer.status_code, "exceed_context_size_error" in answer.text) == (400, True)


@STREAMED
def test_with_truncate_false_an_overflow_is_said_in_ollamas_words(http, host, stream):
    answer = chat(http, "small", [user(words(2000))], truncate=False, stream=stream)
    error = json.loads(answer.json()["error"])["error"]
    assert (answer.status_code, error["type"]) == (400, "exceed_context_size_error")
    assert error["n_prompt_tokens"] > error["n_ctx"] == 1024
    assert "exceeds the available context size (1024 tokens)" in error["message"]
    assert "Shorten the prompt" in error["message"]


def test_an_embedding_grows_its_window_and_is_cut_only_after_that(http, client, host):
    assert len(client.embed("embedder", words(3000)).embeddings) == 1
    assert not any(request.body.get("truncate") for request in host.requests if request.body)
    reply = http.post("/api/embed", json={"model": "embedder", "input": words(9000)}).json()
    assert len(reply["embeddings"]) == 1 and "cut" in reply["corvid_ollama"]["warnings"][0]
    with pytest.raises(ollama.ResponseError, match=r"^the input length exceeds the context length"):
        client.embed("embedder", words(9000), truncate=False)


def test_the_older_route_for_embeddings(client):
    assert (
        client.embeddings("embedder", "Hi").embedding
        == client.embed("embedder", "Hi").embeddings[0]
    )
    assert client.embeddings("embedder", "").embedding == []


def test_an_empty_request_loads_the_model_as_the_next_one_needs_it(client, host):
    host.add_model(Model("fresh"))
    assert client.generate("fresh").done_reason == "load"
    assert "fresh:latest" in [model.model for model in client.ps().models]
    client.chat("fresh", HI)
    assert len([name for name, _ in host.loads if name.startswith("fresh")]) == 1
    assert client.chat("fresh", keep_alive=0).done_reason == "unload"
    assert "fresh:latest" not in [model.model for model in client.ps().models]


def test_text_flows_at_once_and_a_client_that_leaves_stops_the_model(http, host):
    host.script(Reply("Once upon ", hold=threading.Event()))
    with http.stream("POST", "/api/chat", json={"model": "plain", "messages": HI}) as answer:
        got = answer.iter_lines()
        assert json.loads(next(got))["message"]["content"].startswith("Once")
        assert host.active
        got.close()
    wait_until(lambda: not host.active)


def test_a_late_failure_is_an_error_line_and_no_done_line(http, host):
    host.script(Reply("Once upon a time", then=Fault.runner_died()))
    got = lines(chat(http, stream=True))
    assert list(got[-1]) == ["error"] and not any(line.get("done") for line in got)
    assert "error was encountered while running the model" in got[-1]["error"]


def test_a_hosted_model_gets_only_what_it_understands(http, hosted):
    hosted.failure = None
    calls = [{"function": {"name": name, "arguments": {}}} for name in ("one", "two")]
    results = [{"role": "tool", "tool_name": name, "content": name} for name in ("two", "one")]
    history = [*HI, {"role": "assistant", "tool_calls": calls}, *results]
    options = {"num_ctx": 512, "num_predict": 9, "top_k": 1, "temperature": 0.5}
    reply = chat(http, HOSTED, history, options=options, keep_alive=5, think=True).json()
    assert (reply["message"]["content"], reply["prompt_eval_count"]) == ("Hosted", 30)
    assert reply["eval_duration"] > 0
    sent = json.loads(hosted.bodies[0])
    assert sent.keys() - {"stream"} == {"model", "messages", "max_tokens", "temperature"}
    ids = {call["id"]: call["function"]["name"] for call in sent["messages"][1]["tool_calls"]}
    assert [ids[result["tool_call_id"]] for result in sent["messages"][2:]] == ["two", "one"]


def test_a_hosted_model_that_fails_falls_back_with_ollamas_fields(client, host, hosted):
    parts = list(client.chat(HOSTED, HI, options={"top_k": 3}, stream=True))
    assert ("".join(part.message.content for part in parts), parts[0].model) == ("Hello", HOSTED)
    assert hosted.bodies and host.chats[0]["options"]["top_k"] == 3


def test_a_fallback_gives_no_context_that_its_name_could_not_take_back(client, hosted):
    reply = client.generate(HOSTED, "Hi")
    assert (reply.response, reply.context) == ("Hello", None)


def test_the_older_route_for_embeddings_warns_of_a_cut_too(http):
    body = http.post("/api/embeddings", json={"model": "embedder", "prompt": "word " * 9000}).json()
    assert body["embedding"] and body["corvid_ollama"]["warning_codes"] == ["prompt_cut"]


def test_a_hosted_model_is_not_called_to_be_loaded(client, hosted):
    assert client.generate(HOSTED).done_reason == "load"
    assert client.generate(HOSTED, keep_alive="0s").done_reason == "unload"
    assert not hosted.bodies


def test_a_hosted_model_does_not_ignore_a_suffix(client, hosted):
    with pytest.raises(ollama.ResponseError, match="does not support insert"):
        client.generate(HOSTED, "def f(", suffix="):")
    assert not hosted.bodies


@pytest.mark.parametrize("names", [("one", "two"), ("two", "one"), ("", "one")])
def test_results_find_their_calls_in_a_turn_of_several_messages(http, host, names):
    turn = [
        {"role": "assistant", "tool_calls": [{"function": {"name": n}}]} for n in ("one", "two")
    ]
    results = [{"role": "tool", "tool_name": name, "content": name or "two"} for name in names]
    chat(http, "llama", [*HI, *turn, *results])
    sent = [message for message in host.chats[0]["messages"] if message["role"] == "tool"]
    assert [(each["tool_name"], each["content"]) for each in sent] == [("one",) * 2, ("two",) * 2]


@pytest.mark.parametrize("model", ["llama", "qwen3:8b"])
def test_a_python_function_gets_its_nulls_and_numbers_as_from_ollama(client, host, model):
    def find(count, limit: int | None, days: int):
        """The client declares `count` as a string, and `limit` as optional."""

    host.script(hermes("find", {"count": 1, "limit": None, "days": "2"}))
    (call,) = client.chat(model, HI, tools=[find]).message.tool_calls
    assert (call.function.arguments, len(host.chats)) == ({"count": 1, "limit": None, "days": 2}, 1)


def test_half_an_emoji_becomes_the_replacement_character(http, host):
    body = json.dumps({"model": "plain", "messages": [user("cut \ud83d, whole 😀")]})
    assert http.post("/api/chat", content=body).is_success
    assert host.chats[0]["messages"] == [user("cut \ufffd, whole 😀")]


def test_a_negative_window_is_none(http, host):
    assert chat(http, options={"num_ctx": -1}).is_success
    assert host.chats[0]["options"]["num_ctx"] > 0


def test_a_comma_does_not_name_two_models(http, host):
    answer = chat(http, "plain,llama")
    assert (answer.status_code, answer.json(), host.chats) == (
        400,
        {"error": "invalid model name"},
        [],
    )
