import litellm
import pydantic
import pytest

from litellm_ollama_ext.testing import Model, Reply

from ...support import TOOLS, WAYS, ask, ask_by, report, text

DEFAULTS = {"num_ctx": 8192, "num_predict": 32768}


def test_defaults_then_settings_then_the_call(server, use):
    use(api_base=server.url)
    ask(max_tokens=5, top_k=3)
    ask()
    use(api_base=server.url, num_predict=9, num_gpu=0, num_batch=64)
    ask(num_batch=32)
    assert [chat["options"] for chat in server.chats] == [
        {"num_ctx": 8192, "num_predict": 5, "top_k": 3},
        DEFAULTS,
        {"num_ctx": 8192, "num_predict": 9, "num_gpu": 0, "num_batch": 32},
    ]


def test_the_modelfile_wins_over_our_defaults_but_not_over_settings(start, use):
    server = start([Model("tuned", parameters={"num_ctx": 4096, "num_predict": 77})])
    use(api_base=server.url)
    ask("tuned")
    use(api_base=server.url, num_ctx=8192, num_predict=2048)
    ask("tuned")
    assert [chat["options"] for chat in server.chats] == [
        {"num_ctx": 4096, "num_predict": 77},
        {"num_ctx": 8192, "num_predict": 2048},
    ]


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ({"max_tokens": 100.0}, {"num_predict": 100}),
        ({"max_completion_tokens": 7}, {"num_predict": 7}),
        ({"stop": "END"}, {"stop": ["END"]}),
        ({"stop": ["a", "b"]}, {"stop": ["a", "b"]}),
        ({"stop": []}, {}),
        ({"temperature": 0, "seed": 0}, {"temperature": 0, "seed": 0}),
        ({"top_p": 0.5, "repeat_penalty": 1.1}, {"top_p": 0.5, "repeat_penalty": 1.1}),
        ({"frequency_penalty": 0.2}, {"frequency_penalty": 0.2}),
        ({"presence_penalty": 0.3}, {"presence_penalty": 0.3}),
        ({"num_ctx": "4096"}, {"num_ctx": 4096}),
        ({"top_k": 1, "options": {"top_k": 2, "novel": 3}}, {"top_k": 2, "novel": 3}),
        (
            {"options": {"seed": 1}, "extra_body": {"min_p": 0.1, "options": {"top_k": 4}}},
            {"seed": 1, "min_p": 0.1, "top_k": 4},
        ),
        ({"store": True, "service_tier": "auto", "user": "u", "verbosity": "low", "n": 1}, {}),
    ],
)
def test_options(ollama, given, sent):
    ask(**given)
    (chat,) = ollama.chats
    assert repr(sorted(chat["options"].items())) == repr(sorted((DEFAULTS | sent).items()))
    assert set(chat) == {"model", "messages", "stream", "options", "truncate"}


@pytest.mark.parametrize(
    ("given", "sent"),
    [("300", 300), ("-1", -1), (0, 0), ("10m", "10m"), ("1h30m", "1h30m"), ("2d", "48h")],
)
def test_keep_alive(ollama, given, sent):
    ask(keep_alive=given)
    assert repr(ollama.chats[0]["keep_alive"]) == repr(sent)


@pytest.mark.parametrize(
    "given",
    [
        {"n": 17},
        {"n": 0},
        {"suffix": "end"},
        {"logit_bias": {"1": 5}},
        {"modalities": ["text", "audio"]},
        {"max_tokens": 0},
        {"keep_alive": True},
        {"keep_alive": "soon"},
        {"top_k": "many"},
        {"shift": [True]},
        {"options": [1]},
        {"format": "yaml"},
        {"think": "hard"},
        {"tool_mode": "magic"},
        {"slot_priority": "high"},
        {"top_logprobs": 21},
    ],
)
def test_a_parameter_that_cannot_be_honoured_is_a_400_that_names_it(ollama, given):
    with pytest.raises(litellm.BadRequestError, match=f"`{next(iter(given))}`"):
        ask(**given)
    assert not ollama.chats


def test_drop_params_drops_them_instead(ollama):
    response = ask("llama", n=99, tools=[{"type": "web_search"}, *TOOLS], drop_params=True)
    assert report(response)["warning_codes"] == ["hosted_tool_left_out"]
    assert len(ollama.chats[0]["tools"]) == len(TOOLS)


class City(pydantic.BaseModel):
    name: str


SCHEMA = {"type": "object", "required": ["name"]}


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ({"response_format": {"type": "json_object"}}, "json"),
        ({"response_format": {"type": "text"}}, None),
        ({"response_format": {"type": "json_schema", "json_schema": {"schema": SCHEMA}}}, SCHEMA),
        ({"response_format": City}, City.model_json_schema() | {"additionalProperties": False}),
        ({"extra_body": {"format": SCHEMA}}, SCHEMA),
    ],
)
def test_format(ollama, given, sent):
    ask(**given)
    assert ollama.chats[0].get("format") == sent


@pytest.mark.parametrize("way", WAYS)
def test_logprobs(ollama, way):
    ollama.script(Reply(["a", "b", "c"]))
    if "stream" in way:
        choices = [c.choices[0] for c in ask(logprobs=True, top_logprobs=2, stream=True)]
    else:
        response = ask_by(way, logprobs=True, top_logprobs=2)
        assert text(response) == "abc"
        choices = response.choices
    entries = [entry for c in choices if c.logprobs for entry in c.logprobs.content]
    assert [(e.token, len(e.top_logprobs)) for e in entries] == [("a", 2), ("b", 2), ("c", 2)]


SEARCH = {"type": "web_search_20250305", "name": "web_search"}


@pytest.mark.parametrize("way", ["whole", "stream"])
@pytest.mark.parametrize(
    "given", [{"tools": [SEARCH, *TOOLS]}, {"tools": TOOLS, "web_search_options": {}}]
)
def test_a_hosted_tool_beside_function_tools_is_left_out_with_a_warning(ollama, given, way):
    (warning,) = report(ask_by(way, "llama", **given))["warnings"]
    assert "web_search" in warning
    assert len(ollama.chats[0]["tools"]) == len(TOOLS)


@pytest.mark.parametrize(
    "given",
    [
        {"tools": [SEARCH]},
        {"web_search_options": {}},
        {
            "tools": [SEARCH, *TOOLS],
            "tool_choice": {"type": "function", "function": {"name": "web_search"}},
        },
    ],
)
def test_alone_or_forced_it_is_a_400_unless_params_may_be_dropped(ollama, given):
    with pytest.raises(litellm.BadRequestError, match="hosted tool"):
        ask("llama", **given)
    assert text(ask("llama", **given, drop_params=True))
