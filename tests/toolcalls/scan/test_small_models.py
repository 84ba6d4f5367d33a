"""Each kind of meant call and of look-alike: whole and split, in both tool modes."""

import random

import pytest

from tests.toolcalls.reading import collapsed, exact, read, read_both_ways, split
from tests.toolcalls.scan.small_models import MEANT, OSLO, SHOWN, TOOLS, J


def numbered(cases):
    return [pytest.param(c, id=f"{kind}-{n}") for kind in cases for n, c in enumerate(cases[kind])]


def replies(content):
    yield (whole := read_both_ways(content, TOOLS))
    assert read(split(content, random.Random(content)), TOOLS) == whole
    yield read(content, TOOLS, native=True)


@pytest.mark.parametrize("case", numbered(MEANT))
def test_what_was_meant_is_read(case):
    content, calls, text = case
    for reply in replies(content):
        assert exact(reply.pairs) == exact(calls)
        assert text is None or collapsed(reply.text) == text


@pytest.mark.parametrize("content", numbered(SHOWN))
def test_a_look_alike_stays_text(content):
    for reply in replies(content):
        assert (reply.calls, reply.text) == ([], content)


@pytest.mark.parametrize(
    "wrapper",
    [
        *("<<<tool_call>>>%s<<<end_tool_call>>>", "⟪tool_call⟫%s⟪/tool_call⟫"),
        *("[|tool_call|]%s[|/tool_call|]", "<| tool_call |>%s<| /tool_call |>"),
        *("<tool_call_open>%s<tool_call_close>", "<|start_action|>%s<|stop_action|>"),
        *("```function_call\n%s\n```", "```tool_calls\n[%s]\n```", "```jsonc\n%s\n```"),
        "<tools>\n```json\n%s\n```\n</tools>",
    ],
)
def test_a_wrapper_leaves_no_markup_between_the_sentences_around_it(wrapper):
    reply = read_both_ways(f"Sure.\n{wrapper % J}\nDone.", TOOLS)
    assert (reply.pairs, reply.text) == ([OSLO], "Sure.\nDone.")
