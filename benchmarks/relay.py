"""The floor: a CustomLLM that only passes Ollama's lines on, over httpx."""

import asyncio
import json
import queue
import threading

import httpx
import litellm
from litellm.types.utils import Delta, ModelResponseStream, StreamingChoices, Usage


class Relay(litellm.CustomLLM):
    """One chunk for each line."""

    def __init__(self):
        super().__init__()
        self._client = httpx.Client(timeout=60)
        self._aclient = httpx.AsyncClient(timeout=60)

    def completion(self, **call):
        return _response(call, self._client.request(**_request(call, stream=False)).json())

    async def acompletion(self, **call):
        answer = await self._aclient.request(**_request(call, stream=False))
        return _response(call, answer.json())

    def streaming(self, **call):
        for lines in self._batches(call):
            yield from _chunks(call, lines)

    async def astreaming(self, **call):
        async for lines in self._abatches(call):
            for chunk in _chunks(call, lines):
                yield chunk

    def _batches(self, call):
        with self._client.stream(**_request(call, stream=True)) as answer:
            for line in answer.iter_lines():
                yield [json.loads(line)]

    async def _abatches(self, call):
        async with self._aclient.stream(**_request(call, stream=True)) as answer:
            async for line in answer.aiter_lines():
                yield [json.loads(line)]


class ReadAheadRelay(Relay):
    """One chunk for all lines that are waiting. That pays only when the client falls behind."""

    def _batches(self, call):
        waiting = queue.SimpleQueue()

        def read():
            for (line,) in Relay._batches(self, call):
                waiting.put(line)

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        lines = []
        while not (lines and lines[-1]["done"]):
            lines = [waiting.get(timeout=60), *_taken(waiting)]
            yield lines
        reader.join()

    async def _abatches(self, call):
        waiting = asyncio.Queue()

        async def read():
            async for (line,) in Relay._abatches(self, call):
                waiting.put_nowait(line)

        reader = asyncio.create_task(read())
        reader.add_done_callback(lambda task: task.exception() and waiting.put_nowait({}))
        lines = []
        while not (lines and lines[-1]["done"]):
            lines = [await waiting.get(), *_taken(waiting)]
            yield lines
        await reader


def register():
    for name, handler in {"relay": Relay(), "read-ahead-relay": ReadAheadRelay()}.items():
        litellm.custom_provider_map.append({"provider": name, "custom_handler": handler})
    litellm.utils.custom_llm_setup()


def _taken(waiting):
    return [waiting.get_nowait() for _ in range(waiting.qsize())]


def _request(call, *, stream):
    tools = call["optional_params"]["tools"]
    body = {"model": call["model"], "messages": call["messages"], "tools": tools, "stream": stream}
    return {"method": "POST", "url": f"{call['api_base']}/api/chat", "json": body}


def _response(call, answer):
    response = call["model_response"]
    response.choices[0].message.content = answer["message"]["content"]
    response.usage = Usage(**_usage(answer))
    return response


def _chunks(call, lines):
    if text := "".join(line["message"]["content"] for line in lines):
        choice = StreamingChoices(delta=Delta(content=text))
        yield ModelResponseStream([choice], "chatcmpl-relay", model=call["model"])
    if lines[-1]["done"]:
        yield {"text": "", "is_finished": True, "finish_reason": "stop", "usage": _usage(lines[-1])}


def _usage(line):
    prompt, completion = line["prompt_eval_count"], line["eval_count"]
    return {
        "prompt_tokens": prompt,
        "completion_tokens": completion,
        "total_tokens": prompt + completion,
    }
