"""Past each stated limit there is a quick, clear refusal.

The requests are made by a child process with little memory: this file, run as a program.
"""

import gc
import json
import os
import re
import resource
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import pytest

import litellm_ollama_ext as ours
from litellm_ollama_ext.fleet.destinations import NO_ACCESS
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving
from litellm_ollama_ext.testing import Fault, StandIn

from .support import MODELS, ROOT, WEATHER

MIB = 2**20
SPARE_MEMORY = 400 * MIB
MOST_CPU_SECONDS = 15
PLENTY = "x" * MIB


def nested(depth, wrap=lambda inner: {"a": inner}):
    value = {}
    for _ in range(depth):
        value = wrap(value)
    return value


def nested_schema(depth):
    return nested(depth, lambda inner: {"type": "object", "properties": {"a": inner}})


def doubled(inner):
    return {"type": "object", "properties": {"a": inner, "b": inner}}


def doubling_references(levels):
    def level(number):
        return doubled({"$ref": f"#/$defs/{number + 1}"})

    definitions = {str(number): level(number) for number in range(levels)}
    return level(-1) | {"$defs": definitions | {str(levels): {"type": "string"}}}


def offering(*schemas, **params):
    tools = [{"name": f"f{at}", "parameters": schema} for at, schema in enumerate(schemas)]
    return {"tools": tools, **params}


def line(done=False, logprobs=(), **message):
    return json.dumps({"message": message, "done": done, "logprobs": logprobs}).encode() + b"\n"


def endless(data, opening=b"", **answer):
    """More than the child could hold."""
    return Fault.raw([opening, *[data] * (4 * SPARE_MEMORY // len(data))], **answer)


def whole(*lines):
    return Fault.raw([*lines, line(done=True)])


def calls(*functions):
    return line(tool_calls=[{"function": function} for function in functions])


def past_call(arguments):
    call = {"id": "1", "function": {"name": "f", "arguments": arguments}}
    return [{"role": "assistant", "tool_calls": [call]}, {"role": "tool", "content": "ok"}]


@dataclass(repr=False)
class Case:
    ending: str
    """A pattern for "ErrorClass: message", or for "reply: text"."""
    answer: object = "Fine"
    params: dict = field(default_factory=dict)
    history: list = field(default_factory=list)


TOOLS = {"tools": [WEATHER]}
OPEN_CALL = '{"name": "get_weather", "arguments": '
LONG_LINE = "ReplyError: A line of the reply is longer than 16 MiB"
LONG_REPLY = "ReplyError: The reply is longer than 16777216 characters or 1048576 tokens"
LARGE_ANSWER = "ReplyError: The answer to /api/chat is larger than 256 MiB"
LARGE_SCHEMA = "InvalidRequestError: The schema of .* 128 levels deep or .* 200000 values"
EXPANSION = "InvalidRequestError: With its references written out.* 1000000 characters"
UNWRITABLE = "InvalidRequestError: .* cannot be written as JSON"
TOO_DEEP = 100_000

CASES = {
    "a line": Case(LONG_LINE, endless(PLENTY.encode())),
    "an indented object": Case(LONG_LINE, endless(PLENTY.encode() + b"\n", b"{\n")),
    "text": Case(LONG_REPLY, endless(line(content=PLENTY))),
    "thinking": Case(LONG_REPLY, endless(line(thinking=PLENTY))),
    "a call in text": Case(
        LONG_REPLY, endless(line(content=PLENTY), line(content=OPEN_CALL + '{"city": "')), TOOLS
    ),
    "fragments": Case(LONG_REPLY, endless(calls({"arguments": PLENTY})), TOOLS),
    "logprobs": Case(LONG_REPLY, endless(line(logprobs=[{"top_logprobs": [{}] * 20}] * 1000))),
    "calls": Case(
        "ReplyError: .* more than 4096 tool calls",
        endless(calls(*[{"name": "get_weather", "arguments": {}}] * 1000)),
        TOOLS,
    ),
    "lines that are no JSON": Case(LARGE_ANSWER, endless(PLENTY.encode() + b"\n")),
    "an error's body": Case("HostError: .{,999}$", endless(PLENTY.encode(), status=500)),
    "nesting in a line": Case("ReplyError: .* nested too deeply", whole(b"[" * TOO_DEEP + b"\n")),
    "nesting in a call in text": Case(
        re.escape(f"reply: {OPEN_CALL}"), whole(line(content=OPEN_CALL + '{"a":' * TOO_DEEP)), TOOLS
    ),
    "nesting in a native call": Case(
        re.escape(f"reply: {OPEN_CALL}"),
        whole(calls({"name": "get_weather", "arguments": nested(500)})),
        TOOLS,
    ),
    "nesting in a past call": Case(UNWRITABLE, history=past_call(nested(TOO_DEEP))),
    "nesting in a past call's text": Case(
        "reply: Fine", history=past_call('{"a":' * 975 + "1" + "}" * 975)
    ),
    "nesting in a tool": Case(LARGE_SCHEMA, params=offering(nested_schema(5000))),
    "nesting in a format": Case(LARGE_SCHEMA, params={"format": nested_schema(5000), **TOOLS}),
    "values in a tool": Case(LARGE_SCHEMA, params=offering(nested(60, doubled))),
    "values in a format": Case(LARGE_SCHEMA, params={"format": nested(60, doubled)}),
    "references": Case(EXPANSION, params=offering(doubling_references(40))),
    "references in a forced call": Case(
        EXPANSION, params=offering(doubling_references(40), tool_choice="required")
    ),
    "references in many tools": Case(EXPANSION, params=offering(*[doubling_references(11)] * 300)),
    "a tool just within the limits": Case("reply: Fine", params=offering(nested_schema(62))),
}


def ending_of(provider, name):
    case, events = CASES[name], []
    request = Request("llama", {"corrective_retry": False, **case.params}, NO_ACCESS, timeout=60)
    messages = [{"role": "user", "content": name}, *case.history]
    try:
        Serving(core_of(provider), request).chat(messages, {}, streamed=False).wait(events.append)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "reply: " + "".join(getattr(event, "text", "") for event in events)[:100]


def try_all_with_little_memory(url):
    provider = ours.OllamaProvider(ours.Settings(api_base=url, retries=0))
    provider.is_available()  # Its thread's stack and heap belong to the baseline.
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_MEMORY,) * 2)
    for name in CASES:
        gc.collect()
        began = time.process_time()
        print(json.dumps([name, ending_of(provider, name), time.process_time() - began]))


@pytest.fixture(scope="module")
def endings(nowhere):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces RLIMIT_AS")
    with StandIn(MODELS, record=False) as server:
        server.respond = lambda body: CASES[body["messages"][0]["content"]].answer
        addresses = ("OLLAMA_HOST", "CORVID_OLLAMA_LOCAL_HOST", "CORVID_OLLAMA_CLOUD_URL")
        environment = os.environ | dict.fromkeys(addresses, nowhere)
        command = [sys.executable, "-m", __name__, server.url]
        printed = subprocess.check_output(command, cwd=ROOT, env=environment)
    return {name: rest for name, *rest in map(json.loads, printed.splitlines())}


@pytest.mark.parametrize("name", CASES)
def test_input_without_bounds_ends_quickly_and_clearly(endings, name):
    ending, cpu_seconds = endings[name]
    assert re.match(CASES[name].ending, ending)
    assert cpu_seconds < MOST_CPU_SECONDS


if __name__ == "__main__":
    try_all_with_little_memory(sys.argv[1])
