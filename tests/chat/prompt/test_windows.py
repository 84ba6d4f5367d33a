import httpx
import litellm
import pytest

from litellm_ollama_ext.testing import Model, Reply

from ...support import PARIS, TOOLS, WAYS, ask, ask_by, report, text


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


def test_a_refusal_grows_the_window_once_and_two_counts_teach_the_estimate(ollama):
    ollama.chars_per_token = 2
    for _ in range(2):
        assert ask("plain", words(5000)).usage.prompt_tokens >= 10000
    ask("plain", words(10000))
    assert windows(ollama) == [8192, 16384, 16384, 32768]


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


def test_growth_that_runs_out_of_memory_twice_sets_a_ceiling(ollama):
    ollama.max_ctx_in_memory = 16384
    for _ in range(3):
        ask("plain", words(15000))
    with pytest.raises(litellm.ContextWindowExceededError, match=r"16384 .* out of memory"):
        ask("plain", words(20000))
    assert windows(ollama) == [32768, 16384, 32768, 16384, 16384, 16384]


def test_a_host_with_memory_only_for_ollamas_default_window_serves(ollama):
    ollama.max_ctx_in_memory = 4096
    assert report(ask("plain"))["num_ctx"] == 4096
    ask("plain")
    assert windows(ollama) == [8192, 8192, 4096, 4096]


@pytest.mark.parametrize(
    ("settings", "params", "prompt"),
    [({"num_ctx": 8192}, {}, "Hi"), ({}, {"num_ctx": 8192}, "Hi"), ({}, {}, words(4000))],
    ids=["set", "passed", "needed"],
)
def test_a_window_that_was_chosen_or_is_needed_does_not_shrink(
    ollama, use, settings, params, prompt
):
    ollama.max_ctx_in_memory = 4096
    use(api_base=ollama.url, **settings)
    with pytest.raises(litellm.ServiceUnavailableError, match="free memory"):
        ask("plain", prompt, **params)
    assert windows(ollama) == [8192] * 4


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


@pytest.mark.parametrize(
    ("tokens", "params", "window"),
    [
        (1000, {}, 4096),
        (1000, {"max_tokens": 32000}, 4096),
        (3000, {"max_tokens": 500}, 4096),
        (3000, {}, 8192),
        (3000, {"max_tokens": 32000}, 16384),
    ],
)
def test_a_smaller_loaded_window_is_used_if_the_request_fits(ollama, tokens, params, window):
    ollama.load("plain", 4096)
    ask("plain", words(tokens), **params)
    assert windows(ollama) == [window]


def test_but_not_if_the_user_set_one(server, use):
    server.load("plain", 4096)
    use(api_base=server.url, num_ctx=8192)
    ask()
    assert windows(server) == [8192]


def test_nor_if_the_model_was_seen_to_need_more(ollama):
    ollama.load("plain", 4096)
    ollama.script(*[Reply(numbered(3000))] * 2)
    for tokens, params in ((10, {}), (10, {}), (1500, {"max_tokens": 2000}), (1500, {})):
        ask("plain", words(tokens), **params)
    assert windows(ollama) == [4096, 4096, 4096, 8192]


def numbered(count):
    return [f"w{number} " for number in range(count)]


@pytest.fixture
def small(start, use):
    """A model whose usual window is 256 tokens and whose largest is 2048."""
    server = start([Model("small", context_length=2048, parameters={"num_ctx": 256})])
    use(api_base=server.url)
    return server


@pytest.mark.parametrize("params", [{}, {"shift": False}], ids=["shifted", "cut"])
def test_an_answer_that_outgrows_its_window_is_asked_for_in_a_larger_one(small, params):
    small.respond = lambda body: Reply(numbered(300))
    response = ask("small", **params)
    assert (text(response), report(response)["warnings"]) == ("".join(numbered(300)), [])
    assert windows(small)[0] == 256
    assert len(small.chats) == 2


def test_a_stream_goes_on_with_a_warning_and_after_two_the_next_gets_more_room(small):
    small.respond = lambda body: Reply(numbered(300))
    first, _, third = (ask_by("stream", "small") for _ in range(3))
    assert text(first) == text(third) == "".join(numbered(300))
    assert "outgrew" in report(first)["warnings"][0]
    assert (windows(small), report(third)["warnings"]) == ([256, 256, 512], [])


def test_a_runaway_that_ollama_stops_after_ten_windows_teaches_nothing(start, use):
    server = start([Model("small", parameters={"num_ctx": 64})])
    use(api_base=server.url)
    server.script(Reply(numbered(700)))
    assert ask("small").usage.completion_tokens == 640
    ask("small")
    assert windows(server) == [64, 64]


def test_a_runaway_stops_at_the_ceiling_and_teaches_nothing(small):
    small.script(Reply(numbered(2500)))
    response = ask("small")
    assert (response.usage.completion_tokens, response.choices[0].finish_reason) == (2048, "length")
    ask("small")
    assert windows(small) == [256, 256]


@pytest.mark.parametrize("limit", [2048, -1])
def test_the_setting_gives_a_fixed_limit_or_none(server, use, limit):
    use(api_base=server.url, num_predict=limit)
    ask()
    assert server.chats[0]["options"]["num_predict"] == limit


LONG = [Model(name, context_length=262144) for name in ("long", "other")]


def asked_windows(server):
    return [chat["options"].get("num_ctx") for chat in server.chats]


def test_the_servers_default_window_is_tried_once_for_each_host(start, use):
    server = start(LONG)
    use(api_base=server.url)
    for name in ("long", "other"):
        with pytest.raises(litellm.ContextWindowExceededError, match="ends at 65536"):
            ask(name, words(81_000))
    assert asked_windows(server) == [None, 65536]


def test_a_default_window_that_holds_the_prompt_is_kept(start, use):
    server = start(LONG, default_ctx=131072, chars_per_token=3)
    use(api_base=server.url)
    assert ask("long", words(60_000)).usage.prompt_tokens > 65536
    ask("long")
    with pytest.raises(litellm.ContextWindowExceededError, match="ends at 131072"):
        ask("long", words(140_000))
    assert asked_windows(server) == [65536, None, 131072, None]
    assert server.loads == [("long", 65536), ("long", 131072)]


def test_an_estimate_that_was_too_high_comes_back_from_a_small_default(start, use):
    server = start(LONG, chars_per_token=6)
    use(api_base=server.url)
    assert text(ask("long", words(70_000)))
    assert asked_windows(server) == [None, 65536]


def test_a_default_window_that_runs_out_of_memory_is_an_overflow(start, use):
    server = start(LONG, default_ctx=131072, max_ctx_in_memory=65536)
    use(api_base=server.url)
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("long", words(81_000))
    assert asked_windows(server) == [None, 65536]


def test_a_ceiling_that_the_user_set_is_final(start, use):
    server = start(LONG, default_ctx=131072)
    use(api_base=server.url, max_ctx=65536)
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("long", words(81_000))
    assert asked_windows(server) == [65536]


@pytest.mark.parametrize(("most_on_gpu", "warnings"), [(8192, 1), (4096, 0), (None, 0)])
def test_growth_that_pushes_the_model_off_the_gpu_warns_once(
    start, use, caplog, most_on_gpu, warnings
):
    server = start([Model("plain", size=10**9, size_vram=10**9)], max_ctx_on_gpu=most_on_gpu)
    use(api_base=server.url)
    reports = [report(ask("plain", words(tokens))) for tokens in (10, 9000, 9000, 20000, 10)]
    told = [warning for each in reports for warning in each["warnings"]]
    assert len(told) == caplog.text.count("CORVID_OLLAMA_MAX_CTX") == warnings


def test_dropping_keeps_a_late_system_message(ollama):
    late = {"role": "system", "content": "Remember"}
    messages = [turn("user", "old"), late, turn("assistant", "answer"), turn("user", "new")]
    ask("plain", messages, num_ctx=2000, drop_old_turns=True)
    assert labels(ollama.chats[-1]) == ["Remember", "new"]


def test_messages_dropped_for_a_correction_that_is_not_delivered_are_not_reported(ollama):
    messages = [turn("user", "old"), turn("assistant", "answer"), turn("user", "new")]
    ollama.script(Reply(calls=[(PARIS[0], {"note": "word " * 3000})]), "")
    response = ask("llama", messages, tools=TOOLS, num_ctx=6000, drop_old_turns=True)
    assert ["old" in labels(chat) for chat in ollama.chats] == [True, False]
    assert report(response)["dropped_messages"] == 0
