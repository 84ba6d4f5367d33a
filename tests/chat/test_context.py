import httpx
import litellm
import pytest

from litellm_ollama_ext.testing import Model, Reply

from ..support import PARIS, TOOLS, WAYS, ask, ask_by, report, text


def words(tokens):
    return "the " * tokens


def windows(server):
    return [chat["options"]["num_ctx"] for chat in server.chats]


@pytest.mark.parametrize(
    ("tokens", "params", "window"),
    [
        (10, {}, 8192),
        (7000, {}, 16384),
        (7000, {"max_tokens": 100}, 8192),
        (20000, {}, 32768),
        (10, {"max_tokens": 100_000}, 16384),
        (10, {"num_ctx": 3000}, 3000),
        (10, {"num_ctx": 100_000}, 100_000),
    ],
)
def test_the_window_fits_prompt_and_output(ollama, tokens, params, window):
    response = ask("plain", words(tokens), **params)
    assert windows(ollama) == [window] == [report(response)["num_ctx"]]
    assert ollama.chats[0]["truncate"] is False
    assert response.usage.prompt_tokens >= tokens


def test_the_operators_maximum_caps_growth_and_callers(server, use):
    use(api_base=server.url, max_ctx=12000)
    ask("plain", words(9000))
    ask("plain", num_ctx=30000)
    assert windows(server) == [12000, 12000]


def test_a_short_model_gets_its_trained_length(ollama):
    ollama.add_model(Model("short", context_length=2048))
    ask("short")
    assert windows(ollama) == [2048]


def test_a_refusal_grows_the_window_once_and_teaches_the_estimate(ollama):
    ollama.chars_per_token = 2
    assert ask("plain", words(5000)).usage.prompt_tokens >= 10000
    ask("plain", words(10000))
    assert windows(ollama) == [8192, 16384, 32768]


def test_a_small_request_keeps_the_larger_window_whoever_loaded_it(ollama):
    ollama.load("llama", num_ctx=20000)
    ask("llama")
    ask("plain", words(9000))
    ask("plain")
    assert ollama.loads == [("llama", 20000), ("plain", 16384)]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("params", "window"), [({}, 32768), ({"num_ctx": 4096}, 4096)])
def test_a_prompt_that_cannot_fit_raises_with_both_numbers(ollama, way, params, window):
    with pytest.raises(litellm.ContextWindowExceededError) as raised:
        ask_by(way, "plain", words(40000), **params)
    assert f"has {ollama.count_tokens(ollama.chats[0])} tokens" in str(raised.value)
    assert f"ends at {window} tokens" in str(raised.value)
    assert windows(ollama) == [window]


def test_ollama_has_the_last_word_over_an_estimate_that_is_too_high(ollama):
    ollama.chars_per_token = 6
    assert text(ask("plain", words(36000)))


@pytest.mark.parametrize("stream", [False, True])
def test_the_routers_context_window_fallback_fires(ollama, stream):
    ollama.add_model(Model("long", context_length=131072))
    router = litellm.Router(
        [
            {"model_name": name, "litellm_params": {"model": f"corvid-ollama/{name}"}}
            for name in ("plain", "long")
        ],
        context_window_fallbacks=[{"plain": ["long"]}],
    )
    reply = router.completion("plain", [{"role": "user", "content": words(40000)}], stream=stream)
    assert text(litellm.stream_chunk_builder(list(reply)) if stream else reply)
    assert [chat["model"] for chat in ollama.chats] == ["plain", "long"]


def test_an_older_server_never_gets_a_prompt_that_it_would_cut(ollama):
    ollama.version = "0.11.4"
    assert ask("plain", words(20000)).usage.prompt_tokens >= 20000
    with pytest.raises(litellm.ContextWindowExceededError, match=r"about 400\d\d .* 32768"):
        ask("plain", words(40000))
    assert len(ollama.chats) == 1


def test_a_cut_by_a_server_that_only_claims_to_be_new_is_noticed(server, use):
    class Boasting(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            if request.url.path == "/api/version":
                return httpx.Response(200, json={"version": "0.33.0"})
            return await super().handle_async_request(request)

    server.version = "0.11.4"
    use(api_base=server.url, transport=Boasting())
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("plain", words(40000))


def test_growth_that_runs_out_of_memory_sets_a_ceiling(ollama):
    ollama.max_ctx_in_memory = 16384
    ask("plain", words(15000))
    ask("plain", words(15000))
    with pytest.raises(litellm.ContextWindowExceededError, match=r"16384 .* out of memory"):
        ask("plain", words(20000))
    assert windows(ollama) == [32768, 16384, 16384, 16384]


def test_a_reply_that_outgrows_the_window_is_reported(ollama):
    ollama.script(Reply([f"w{number} " for number in range(60)]))
    assert "outgrew" in report(ask("plain", words(60), num_ctx=100))["warnings"][0]


def turn(role, label, **fields):
    return {"role": role, "content": f"{label} {words(1000)}", **fields}


def labels(chat):
    return [message["content"].split()[0] for message in chat["messages"]]


@pytest.mark.parametrize("chars_per_token", [4, 3])
def test_dropping_old_turns_is_opt_in_and_reported(ollama, caplog, chars_per_token):
    ollama.chars_per_token = chars_per_token
    turns = [turn(role, f"{role}{at}") for at in range(5) for role in ("user", "assistant")]
    messages = [{"role": "system", "content": "Rules"}, *turns[:-1]]
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("plain", messages, num_ctx=4500, max_tokens=100)
    response = ask("plain", messages, num_ctx=4500, max_tokens=100, drop_old_turns=True)
    assert labels(ollama.chats[-1]) == ["Rules", "user3", "assistant3", "user4"]
    assert report(response)["dropped_messages"] == 6
    assert "Dropped the 6 oldest" in caplog.text


def test_dropping_keeps_the_request_and_each_call_with_its_result(ollama):
    messages = [{"role": "user", "content": "Task"}]
    for at in range(4):
        call = {"id": f"c{at}", "function": {"name": PARIS[0], "arguments": "{}"}}
        messages += [turn("assistant", f"call{at}", tool_calls=[call])]
        messages += [turn("tool", f"result{at}", tool_call_id=f"c{at}")]
    ask("llama", messages, tools=TOOLS, num_ctx=4000, max_tokens=100, drop_old_turns=True)
    assert labels(ollama.chats[-1]) == ["Task", "call3", "result3"]


def test_dropping_never_cuts_the_latest_request(ollama):
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("plain", [turn("user", "old"), turn("user", "new")], num_ctx=500, drop_old_turns=True)


def test_a_cloud_model_gets_no_local_defaults(ollama):
    ollama.cloud = True
    ask("kimi:cloud", words(100), api_base=ollama.url)
    assert ollama.chats[0]["options"] == {}


@pytest.mark.parametrize("size", [1024, 2048])
def test_a_small_configured_window_is_kept_for_a_small_request(server, use, size):
    use(api_base=server.url, num_ctx=size)
    ask()
    assert windows(server) == [size]


def test_what_is_not_in_the_messages_or_not_shown_does_not_mislead_the_estimate(ollama):
    ollama.add_model(Model("wordy", system=words(1200), context_length=8192))
    ask("wordy", words(300))
    traced = {"role": "assistant", "content": "Yes", "reasoning_content": words(9000)}
    ask("plain", [turn("user", "old"), traced, turn("user", "new")])
    assert text(ask("wordy", words(2800)))
    assert windows(ollama) == [8192] * 3
