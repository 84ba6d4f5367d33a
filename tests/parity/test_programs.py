"""One program through both providers, with nothing set: results, loads and peak concurrency."""

import asyncio
import threading
from dataclasses import dataclass

import httpx
import litellm
import pytest

from litellm_ollama_ext.testing import Model, Reply

from ..fleet.helpers import in_thread
from ..support import ALL, calls, text, tool, wait_until

HI = [{"role": "user", "content": "Hi"}]
MODELS = [
    Model("chat", capabilities=ALL, context_length=262144, parameters={"stop": ["<|end|>"]}),
    Model("twin", weights="shared"),
    Model("other-twin", weights="shared", system="Be brief."),
    Model("embedder", capabilities=("embedding",)),
]


@dataclass
class Program:
    provider: str
    ollama: object

    def _arguments(self, model, messages, params):
        name = f"{self.provider}/{model}"
        return {"model": name, "messages": messages, "api_base": self.ollama.url, **params}

    def ask(self, model="chat", messages=HI, **params):
        return litellm.completion(**self._arguments(model, messages, params))

    def gather(self, count):
        async def batch():
            arguments = self._arguments("chat", HI, {})
            return await asyncio.gather(*(litellm.acompletion(**arguments) for _ in range(count)))

        return list(map(text, asyncio.run(batch())))

    def embed(self):
        name = f"{self.provider.removesuffix('_chat')}/embedder"
        return litellm.embedding(name, ["a"], api_base=self.ollama.url).data[0]["embedding"]


@pytest.fixture
def both(start, use, monkeypatch):
    """Runs the program on a fresh server for each provider. Gives their result, then ours."""

    def run(program, **settings):
        results = []
        for provider in ("ollama_chat", "corvid-ollama"):
            ollama = start(MODELS, **settings)
            monkeypatch.setenv("OLLAMA_API_BASE", ollama.url)
            use()
            results.append(program(Program(provider, ollama)))
        return results

    return run


def numbered(count):
    return [f"w{number} " for number in range(count)]


@pytest.mark.parametrize("parallel", [1, 4, 8])
def test_a_batch_fills_the_server(both, parallel):
    def program(run):
        gate = threading.Event()
        run.ollama.respond = lambda body: Reply("Yes", hold=gate)
        batch = in_thread(run.gather, 2 * parallel)
        wait_until(lambda: run.ollama.peak_generating == parallel)
        gate.set()
        return batch.result(), run.ollama.peak_generating, len(run.ollama.loads)

    theirs, ours = both(program, parallel=parallel)
    assert ours == theirs


def test_a_gather_past_the_queue_limit_is_answered(both):
    def program(run):
        return run.gather(300)

    theirs, ours = both(program, load_seconds=0.3, record=False)
    assert ours == theirs == ours[:1] * 300


@pytest.mark.parametrize("is_loaded", [True, False])
def test_an_embedding_does_not_wait_for_a_chat(both, is_loaded):
    def program(run):
        gate = threading.Event()
        if is_loaded:
            run.embed()
        run.ollama.script(Reply("Long", hold=gate))
        chat = in_thread(run.ask)
        wait_until(lambda: "chat" in dict(run.ollama.loads))
        vector = in_thread(run.embed).result(20)
        gate.set()
        return vector, text(chat.result()), len(run.ollama.loads)

    theirs, ours = both(program)
    assert ours == theirs


@pytest.mark.parametrize(("we_begin", "extra_loads"), [(False, 0), (True, 3)])
def test_taking_turns_with_a_client_that_uses_the_default_window(both, we_begin, extra_loads):
    def program(run):
        body = {"model": "chat", "messages": HI}
        turns = [lambda: httpx.post(f"{run.ollama.url}/api/chat", json=body), run.ask]
        for turn in (turns[::-1] if we_begin else turns) * 5:
            turn()
        return len(run.ollama.loads)

    theirs, ours = both(program, load_seconds=0.05)
    assert (theirs, ours) == (1, 1 + extra_loads)


def test_two_names_for_one_weights_file(both):
    def program(run):
        run.ollama.load("twin", None)
        return [text(run.ask(name)) for name in ("other-twin", "twin") * 4], run.ollama.loads

    theirs, ours = both(program)
    assert ours == theirs


@pytest.mark.parametrize("kind", ["call", "trace", "edit"])
def test_a_long_answer_is_whole(both, kind):
    opening = '<tool_call>{"name": "write_file", "arguments": {"text": "'
    replies = {
        "call": Reply([opening, *numbered(3000), '"}}</tool_call>']),
        "trace": Reply(thinking="".join(numbered(2100)), calls=[("write_file", {"text": "a"})]),
        "edit": Reply([*numbered(2100), "end"]),
    }

    def program(run):
        run.ollama.script(replies[kind])
        response = run.ask(tools=[tool("write_file", text="string")])
        return text(response), calls(response), response.usage.completion_tokens

    theirs, ours = both(program)
    assert ours == theirs
    assert ours[2] > 2048


def test_a_huge_max_tokens_does_not_enlarge_a_loaded_window(both):
    def program(run):
        run.ollama.load("chat", None)
        return text(run.ask(max_tokens=32000)), run.ollama.loads

    theirs, ours = both(program)
    assert ours == theirs


def test_a_prompt_that_only_the_servers_default_window_holds(both):
    def program(run):
        response = run.ask(messages=[{"role": "user", "content": "the " * 81_000}])
        return text(response), response.usage.prompt_tokens, run.ollama.loads

    theirs, ours = both(program, default_ctx=131072)
    assert ours == theirs


def test_a_late_system_message_stays_in_place_and_keeps_the_prompt_cache(both):
    def program(run):
        history = [{"role": "system", "content": "Rules"}]
        for number in range(3):
            history += [*HI, {"role": "system", "content": f"It is {number} o'clock."}]
            history.append({"role": "assistant", "content": text(run.ask(messages=history))})
        sent = [(turn["role"], turn["content"]) for turn in run.ollama.chats[-1]["messages"]]
        return sent, run.ollama.cache_hits

    theirs, ours = both(program)
    assert ours == theirs
    assert ours[1] == 2


def test_a_missing_model_fails_at_once_during_a_chat(both):
    def program(run):
        gate = threading.Event()
        run.ollama.script(Reply("Long", hold=gate))
        chat = in_thread(run.ask)
        wait_until(lambda: run.ollama.loads)
        error = in_thread(run.ask, "missing").exception(20)
        gate.set()
        return "not found" in str(error), text(chat.result())

    theirs, ours = both(program)
    assert ours == theirs == (True, "Long")


def test_a_callers_stop_ends_the_answer_and_so_does_the_modelfiles(both):
    def program(run):
        run.ollama.script(Reply(["a", "STOP", "b"]), Reply(["a", "<|end|>", "b"]))
        return [text(run.ask(stop=["STOP"])) for _ in range(2)]

    assert both(program) == [["a", "a<|end|>b"], ["a", "a"]]
