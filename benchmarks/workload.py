"""What the benchmarks ask, and what their hosts answer. The prompt says which reply it wants."""

import itertools
import json
from functools import cache

from litellm_ollama_ext.fleet.destinations import NO_ACCESS
from litellm_ollama_ext.provider import core_of
from litellm_ollama_ext.serving import Request, Serving
from litellm_ollama_ext.testing import Fault, Model, Reply

MODEL = "llama3.2"
_WORDS = " The| sky| looks| blue| because| air| scatters| short| waves|,| by| far|."


def models(*names, **traits):
    return [Model(name, capabilities=("completion", "tools"), **traits) for name in names]


def tool(number):
    properties = {
        "path": {"type": "string", "description": "Where to look"},
        "limit": {"type": "integer", "description": "The most results to give", "minimum": 1},
        "order": {"type": "string", "enum": ["newest", "oldest"]},
    }
    function = {
        "name": f"search_archive_{number}",
        "description": f"Search archive number {number}.",
        "parameters": {"type": "object", "properties": properties, "required": ["path"]},
    }
    return {"type": "function", "function": function}


TOOLS = [tool(number) for number in range(5)]


def pieces(tokens, pattern=_WORDS, opening=""):
    """The opening, then the pattern over and over. A bar ends a token."""
    repeated = list(itertools.islice(itertools.cycle(pattern.split("|")), tokens))
    return [opening, *repeated] if opening else repeated


def asking_for(tokens, *, gap=None, start=0, burst=False, **text):
    """A user turn for a reply of that many tokens, `gap` seconds apart, the first after `start`.

    `text` is for `pieces`.
    """
    return {"role": "user", "content": json.dumps([tokens, gap, start, burst, text])}


def respond(body):
    tokens, gap, start, burst, text = json.loads(body["messages"][-1]["content"])
    if burst:
        return _burst(tokens, **text)
    return Reply(pieces(tokens, **text), token_delay=gap, first_delay=start)


def job(provider, messages, tools=(), model=MODEL, **params):
    """A streamed chat without LiteLLM."""
    request = Request(model, {"tools": tools, **params}, NO_ACCESS, timeout=120)
    return Serving(core_of(provider), request).chat(messages, {}, streamed=True)


def chat_line(content, **fields):
    message = {"role": "assistant", "content": content}
    line = {"model": MODEL, "created_at": "2026-01-01T00:00:00.000000Z", "message": message}
    return json.dumps(line | {"done": False} | fields).encode() + b"\n"


def done_line(tokens):
    return chat_line("", done=True, done_reason="stop", prompt_eval_count=300, eval_count=tokens)


@cache
def _burst(tokens, **text):
    """Lines made beforehand, since the stand-in could not generate them fast enough."""
    return Fault.raw([*map(chat_line, pieces(tokens, **text)), done_line(tokens)])
