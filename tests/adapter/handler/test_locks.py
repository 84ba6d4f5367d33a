"""CORVID_OLLAMA_LOCKED in a program. tests/proxy/test_shared.py has it in the proxy."""

import litellm
import pytest

from ...support import ask, report

HI = [{"role": "user", "content": "Hi"}]


def routed(configured, call, **settings):
    params = {"model": "corvid-ollama/qwen3:8b", **configured}
    router = litellm.Router([{"model_name": "m", "litellm_params": params}], **settings)
    return report(router.completion("m", HI, **call))["warnings"]


def test_nothing_is_locked_by_default(server, use):
    use(api_base=server.url, num_gpu=7, num_predict=10)
    assert not routed({"keep_alive": "1h"}, {"num_gpu": 0, "max_tokens": 99, "keep_alive": 5})
    (sent,) = server.chats
    assert (sent["options"]["num_gpu"], sent["options"]["num_predict"], sent["keep_alive"]) == (
        0,
        99,
        5,
    )


@pytest.mark.parametrize("call", [{}, {"num_gpu": "7", "options": {"num_ctx": 4096}}])
def test_a_call_that_agrees_gets_no_warning(server, use, call):
    use(api_base=server.url, num_gpu=7, locked="num_gpu,num_ctx,num_predict,keep_alive")
    assert not routed({"num_ctx": 4096, "max_tokens": 9}, call)
    assert server.chats[0]["options"] == {"num_gpu": 7, "num_ctx": 4096, "num_predict": 9}


def test_a_lock_without_a_value_keeps_the_default(server, use):
    use(api_base=server.url, locked=["keep_alive", "Use_MMap"])
    assert len(report(ask(keep_alive=-1, use_mmap=False))["warnings"]) == 2
    assert "keep_alive" not in server.chats[0] and "use_mmap" not in server.chats[0]["options"]


@pytest.mark.parametrize("name", ["think", "reasoning_effort"])
@pytest.mark.parametrize("call", [{"think": True}, {"thinking": {"type": "enabled"}}])
def test_a_lock_covers_every_name_of_a_parameter(server, use, name, call):
    use(api_base=server.url, locked=name)
    assert routed({"reasoning_effort": "none"}, call)
    assert server.chats[0]["think"] is False


@pytest.mark.parametrize(
    ("configured", "call", "sent", "is_warned"),
    [
        ({"num_predict": 50}, {"max_tokens": 20}, 20, False),
        ({"num_predict": 50}, {"max_completion_tokens": 51}, 50, True),
        ({"max_tokens": 50}, {"options": {"num_predict": 0}}, 50, True),
        ({"max_tokens": 50}, {"max_tokens": 5, "num_predict": "999"}, 5, True),
        ({"max_tokens": 500}, {"max_tokens": 400}, 400, False),
        ({"num_predict": -1}, {}, -1, False),
        ({}, {"num_predict": -2}, 100, True),
    ],
)
def test_the_token_limit_is_a_ceiling(server, use, configured, call, sent, is_warned):
    use(api_base=server.url, num_predict=100, locked="max_tokens")
    assert bool(routed(configured, call)) == is_warned
    assert server.chats[0]["options"]["num_predict"] == sent


def test_a_routers_default_is_the_operators_too(server, use):
    use(api_base=server.url, locked="keep_alive")
    assert routed({}, {"keep_alive": 0}, default_litellm_params={"keep_alive": "1h"})
    assert server.chats[0]["keep_alive"] == "1h"


def test_a_misspelt_name_is_pointed_out_once(server, use, caplog):
    use(api_base=server.url, locked="num_gpu,num_cxt,slot_priority")
    ask(), ask()
    assert [message for message in caplog.messages if "LOCKED" in message] == [
        "CORVID_OLLAMA_LOCKED names no known parameter in num_cxt. Check the spelling."
    ]


def test_a_locked_window_from_the_environment_does_not_grow(server, use):
    use(api_base=server.url, num_ctx=4096, locked="num_ctx")
    with pytest.raises(litellm.ContextWindowExceededError):
        ask("plain", "word " * 9000, num_ctx=32768)
    assert {chat["options"]["num_ctx"] for chat in server.chats} <= {4096}


def test_the_same_value_in_another_spelling_gets_no_warning(server, use):
    use(api_base=server.url, locked="keep_alive,num_gpu")
    assert not routed({"keep_alive": "1h", "num_gpu": 7}, {"keep_alive": 3600, "num_gpu": 7.0})


def test_all_options_can_be_locked(server, use):
    use(api_base=server.url, locked="options")
    assert routed({"options": {"top_k": 3}}, {"options": {"num_gpu": 0}})
    assert server.chats[0]["options"]["top_k"] == 3 and "num_gpu" not in server.chats[0]["options"]


@pytest.mark.parametrize("call", [{"num_gpu": 0}, {"top_k": 9}, {"options": {"newer": 1}}])
def test_that_lock_holds_for_bare_options_too(server, use, call):
    use(api_base=server.url, locked="options")
    configured = {"top_k": 3, "options": {"newest": 2}}
    assert not routed(configured, {"max_tokens": 5})
    assert routed(configured, {"max_tokens": 5, **call})
    assert server.chats[0]["options"] == server.chats[1]["options"]
    assert server.chats[1]["options"].items() >= {("top_k", 3), ("newest", 2), ("num_predict", 5)}
