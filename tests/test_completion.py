"""`text_completion` with `suffix` or `raw`, which go to /api/generate."""

import asyncio

import litellm
import pytest

from litellm_ollama_ext.testing import Fault, Model, Reply

from .fleet.helpers import occupy, queued
from .support import WAYS

CODE = "\n    <think>not a trace</think> <tool_call>"


@pytest.fixture(autouse=True)
def coder(ollama):
    ollama.add_model(Model("filler", capabilities=("completion", "insert", "thinking")))
    ollama.respond = lambda body: Reply(CODE)


def complete(way="whole", model="filler", prompt="def f():", **params):
    params |= {"model": f"corvid-ollama/{model}", "prompt": prompt, "stream": "stream" in way}

    async def in_a_loop():
        answer = await litellm.atext_completion(**params)
        return [chunk async for chunk in answer] if params["stream"] else [answer]

    if way.startswith("a"):
        parts = asyncio.run(in_a_loop())
    else:
        answer = litellm.text_completion(**params)
        parts = answer if params["stream"] else [answer]
    return "".join(part.choices[0].text or "" for part in parts)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("given", [{"suffix": "\nprint(f())"}, {"raw": True}])
def test_the_prompt_and_the_text_pass_unchanged(ollama, given, way):
    assert complete(way, max_tokens=50, **given) == CODE
    options = {"num_ctx": 8192, "num_predict": 50}
    fixed = {"model": "filler", "stream": True, "think": False, "truncate": False}
    assert ollama.generates == [{"prompt": "def f():", "options": options, **fixed, **given}]


def test_without_either_it_is_a_chat(ollama):
    ollama.script("Hello")
    assert (complete(), ollama.generates) == ("Hello", [])


def test_it_waits_for_a_slot_and_is_retried(ollama, provider):
    finish = occupy(ollama)
    ollama.script(Fault.busy())
    waiting = queued(provider, complete, raw=True)
    finish()
    assert (waiting.result(), len(ollama.generates)) == (CODE, 2)


def test_the_window_grows_and_ends_as_for_chat(ollama):
    ollama.chars_per_token = 2
    assert complete(prompt="the " * 3000, suffix="the " * 2000) == CODE
    assert [body["options"]["num_ctx"] for body in ollama.generates] == [8192, 16384]
    with pytest.raises(litellm.ContextWindowExceededError):
        complete(prompt="the " * 20000, raw=True)


def test_filling_in_at_the_very_start(ollama):
    assert complete(prompt="", suffix="end") == CODE


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"model": "plain", "suffix": "end"}, "a model with `insert`"),
        ({"prompt": ["a", "b"], "raw": True}, "one prompt"),
        ({"suffix": "end", "raw": True}, "Leave one out"),
    ],
)
def test_what_cannot_be_done_is_a_400(ollama, given, complaint):
    with pytest.raises(litellm.BadRequestError, match=complaint):
        complete(**given)
    assert not ollama.generates


def test_drop_params_drops_a_suffix_only_where_it_must(ollama):
    for model in ("filler", "plain"):
        assert complete(model=model, suffix="end", drop_params=True) == CODE
    assert [body.get("suffix") for body in ollama.generates] == ["end", None]


def test_drop_params_also_drops_a_suffix_that_only_ollama_knows_it_cannot_take(ollama):
    ollama.script(Fault.status(400, "library/filler:latest does not support insert"))
    assert complete(suffix="end", drop_params=True) == CODE
    assert [body.get("suffix") for body in ollama.generates] == ["end", None]


def test_white_space_that_a_parser_trims_away_is_no_error(ollama):
    can_fill = ("completion", "insert")
    ollama.add_model(Model("trims", capabilities=can_fill, kind="parser", parser="qwen3-coder"))
    ollama.script(Reply(["\n", "    ", "\n", "    "]))
    assert complete(model="trims", suffix="end") == ""
