"""Seeded calls with awkward names, keys and values read back exactly in every dialect."""

import random

import pytest

from tests.toolcalls.reading import DIALECT_NAMES, collapsed, exact, read, split, tool
from tests.toolcalls.writers import WRITERS

ROUNDS = 15
NAMES = [
    "math.factorial",
    "get_weather",
    "wiki__get-page",
    "ns:lookup",
    "天气",
    "Get.HTTP2",
    "print",
]
NAMES += ["function_info", "functions.list", "call", "x"]
KEYS = [
    "from",
    "class",
    "first name",
    "max-age",
    "año",
    "город",
    "名前",
    "_id",
    "a.b",
    "$top",
    "2d",
]
KEYS += ["name", "type", "arguments", "input", "function", "action", "filter[a]", "parameters", "r"]
STRINGS = [
    *("", " ", "007", "1.10", "true", "null", "None", '{"a":  1}', "[1]", "-", "a,b:c", "it's"),
    *('say "hi"', "C:\\new\\t", "\\d+\n", "\n\n  x\n", "é🍮\u2028", "}]);", "a < b && c", "&amp;"),
    *("```json\n{}\n```", "`x", "</tool_call>", "a </function> b", "a </parameter> b", "<think>"),
    *("</think>", "[TOOL_CALLS]", "<|call|>", "a </arg_value> b", "<tool_call|>", "</invoke>."),
    *('<tool_call>{"name": "x", "arguments": {}}</tool_call>', "\nObservation: ok", "x(a=1)"),
    *("<<tool_output>>", "<function=x></function>", "\r\n", "a\n</parameter>\nb", "<arg_key>"),
]
BEFORE = ["", "Let me see.\n\n", "<think>\nHm {.\n</think>\n\n", "Use `x` [1]:\n"]


def typed_value(rng, depth=0):
    """A value and its schema, in standard words or in those of Python."""
    match rng.randrange(8 if depth < 3 else 6):
        case 0:
            return rng.choice([0, -7, 2**70 + 1]), {"type": rng.choice(["integer", "int"])}
        case 1:
            return rng.choice([0.5, -1e-09, 3.0, 1e22, 4]), {
                "type": rng.choice(["number", "float"])
            }
        case 2:
            return rng.choice([True, False, None]), {"type": ["boolean", "null"]}
        case 3:
            return rng.choice(["word", 3, [1.5], {"k": None}]), {"type": "any"}
        case 4 | 5:
            return " ".join(rng.sample(STRINGS, rng.randint(1, 2))), {"type": "string"}
        case 6:
            item, schema = typed_value(rng, depth + 1)
            kind = rng.choice(["array", "tuple"])
            return [item] * rng.randrange(3), {"type": kind, "items": schema}
    members, properties = typed_members(rng, depth + 1)
    return members, {"type": rng.choice(["object", "dict"]), "properties": properties}


def typed_members(rng, depth=0):
    pairs = {key: typed_value(rng, depth) for key in rng.sample(KEYS, rng.randrange(4))}
    return {k: v for k, (v, _) in pairs.items()}, {k: s for k, (_, s) in pairs.items()}


def calls_and_tools(rng):
    drawn = [(name, *typed_members(rng)) for name in rng.sample(NAMES, rng.randint(1, 3))]
    return [(n, a) for n, a, _ in drawn], [tool(n, **properties) for n, _, properties in drawn]


@pytest.mark.parametrize("variant", WRITERS)
def test_calls_read_back_exactly_at_any_split(variant):
    rng = random.Random(variant)
    for _ in range(ROUNDS):
        calls, tools = calls_and_tools(rng)
        before, native = rng.choice(BEFORE), rng.random() < 0.5
        after = "" if native else rng.choice(["", "\n", "\n\nOne moment."])
        content = before + WRITERS[variant](calls) + after
        reply = read(content, tools, native=native)
        assert exact(reply.pairs) == exact(calls), content
        assert {call.dialect for call in reply.calls} == {variant.partition("/")[0]}, content
        assert not any(call.problem or call.repairs for call in reply.calls)
        assert collapsed(reply.text) == collapsed(before.rpartition("</think>")[2] + after), content
        assert read(split(content, rng), tools, native=native) == reply, content


@pytest.mark.parametrize("variant", WRITERS)
def test_a_reply_cut_anywhere_gives_only_calls_that_were_whole(variant):
    tools = [tool("run", command="string", nice="integer")]
    calls = [("run", {"command": "ls"}), ("run", {"command": "rm -r a/b", "nice": 19})]
    content = WRITERS[variant](calls)
    counts = []
    for length in range(len(content) + 1):
        reply = read(content[:length], tools, cut_short=True, native=length % 2 == 0)
        assert reply.pairs == calls[: len(reply.pairs)], content[:length]
        assert reply.pairs or reply.text == content[:length]
        counts.append(len(reply.pairs))
    assert counts[content.index("rm -r") + 2] == 1
    assert counts[-1] == 2


@pytest.mark.parametrize("variant", WRITERS)
def test_a_call_quoted_in_an_argument_is_data(variant):
    for other, write in WRITERS.items():
        calls = [("search", {"query": f"Write\n{write([('brew', {'tea': 'a'})])}\nlike so."})]
        # Gemma's strings have no escapes, so they cannot hold their own delimiter.
        unwritable = variant == other and variant in ("gemma4", "functiongemma")
        assert read(WRITERS[variant](calls)).pairs == ([] if unwritable else calls), other


def test_every_dialect_has_a_writer():
    # The flat form has no room for a parameter called `action`.
    assert set(DIALECT_NAMES) - {"flat"} == {variant.partition("/")[0] for variant in WRITERS}
