"""Reply events as LiteLLM's responses and chunks."""

import base64
import itertools
import json
import re
import secrets
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from litellm.types.utils import (
    Choices,
    Delta,
    EmbeddingResponse,
    Message,
    ModelResponse,
    ModelResponseStream,
    StreamingChoices,
    Usage,
)

from ...chat.reply.outputs import Logprobs, Output
from ...chat.reply.summary import Summary
from ...embedding import Embeddings
from ...ollama.wire import Json
from ...toolcalls.events import Call, Reasoning, Text
from .. import PROVIDER, REPORT_KEY

MAX_MERGED_CHARACTERS = 256
# Listeners, such as DSPy's, miss a field whose opening and closing markers come in one chunk.
_MARKUP = re.compile(r'[\[\]{}<>"]')


def fill_chat_response(
    response: ModelResponse,
    model: str,
    events: Mapping[int, list[Output]],
    summary: Summary,
    *,
    legacy: bool,
) -> None:
    response.model = f"{PROVIDER}/{model}"
    response.choices = [
        _choice(index, events.get(index, []), choice, legacy)
        for index, choice in enumerate(summary.choices)
    ]
    response.usage = Usage(**_usage(summary))  # type: ignore[attr-defined]


def _choice(index: int, events: list[Output], summary: Summary, legacy: bool) -> Choices:
    calls = [_tool_call(event) for event in events if isinstance(event, Call)]
    content = "".join(event.text for event in events if isinstance(event, Text))
    reasoning = "".join(event.text for event in events if isinstance(event, Reasoning))
    entries = [e for event in events if isinstance(event, Logprobs) for e in event.entries]
    message = Message(
        content=content or (None if calls else ""),
        tool_calls=calls or None,
        function_call=calls[0]["function"] if calls and legacy else None,
        reasoning_content=reasoning or None,
    )
    return Choices(summary.finish_reason, index, message, logprobs=_logprobs(entries))


class ChunkWriter:
    def __init__(self, call_id: str, model: str, report: Json, *, legacy: bool) -> None:
        self._id = call_id
        self._model = model
        self._created = int(time.time())
        self._legacy = legacy
        self._hidden = {"custom_llm_provider": PROVIDER, REPORT_KEY: report}
        self._choices: dict[int, _ChoiceWriter] = {}

    def write(self, index: int, events: Iterable[Output]) -> Iterator[ModelResponseStream]:
        return self._choice(index).write(events)

    def finish(self, summary: Summary, for_client: Json) -> Iterator[Any]:
        for index in range(len(summary.choices)):
            yield from self._choice(index).flush()
        if for_client:  # A field in `delta` would travel back with the message.
            chunk = self._chunk([StreamingChoices(delta=Delta(content=""))])
            chunk.provider_specific_fields = for_client
            yield chunk
        if others := summary.choices[1:]:
            # LiteLLM ends the stream at a finish reason, but looks only at a chunk's first choice.
            ends = [StreamingChoices(c.finish_reason, at) for at, c in enumerate(others, 1)]
            yield self._chunk([StreamingChoices(delta=Delta(content="")), *ends])
        # Only in this generic form does LiteLLM keep the usage.
        yield {
            "text": "",
            "is_finished": True,
            "finish_reason": summary.finish_reason,
            "index": 0,
            "tool_use": None,
            "usage": _usage(summary),
        }

    def _choice(self, index: int) -> "_ChoiceWriter":
        if index not in self._choices:
            self._choices[index] = _ChoiceWriter(index, self._chunk, legacy=self._legacy)
        return self._choices[index]

    def _chunk(self, choices: list[StreamingChoices]) -> ModelResponseStream:
        chunk = ModelResponseStream(choices, self._id, self._created, model=self._model)
        chunk._hidden_params.update(self._hidden)
        return chunk


class _ChoiceWriter:
    """LiteLLM's cost is per chunk, so text that is already waiting is merged."""

    def __init__(
        self,
        index: int,
        as_chunk: Callable[[list[StreamingChoices]], ModelResponseStream],
        *,
        legacy: bool,
    ) -> None:
        self._index = index
        self._as_chunk = as_chunk
        self._legacy = legacy
        self._role: str | None = "assistant"
        self._calls = 0
        self._logprobs: list[Json] = []
        self._fields_begun: set[str] = set()
        self._blanks: dict[str, ModelResponseStream] = {}

    def write(self, events: Iterable[Output]) -> Iterator[ModelResponseStream]:
        runs: Iterable[tuple[type, Iterator[Any]]] = itertools.groupby(events, type)
        for kind, run in runs:
            if kind is Logprobs:
                self._logprobs += [entry for event in run for entry in event.entries]
            elif kind is Call:
                yield from map(self._call_chunk, run)
            else:
                field = "content" if kind is Text else "reasoning_content"
                yield from self._text_chunks(field, [event.text for event in run])

    def flush(self) -> Iterator[ModelResponseStream]:
        if self._role or self._logprobs:  # An empty reply needs its id and role too.
            yield self._chunk(content="")

    def _text_chunks(self, field: str, pieces: list[str]) -> Iterator[ModelResponseStream]:
        """The first piece goes alone, and so does the latest, which may be the last."""
        first = 0 if field in self._fields_begun else 1
        self._fields_begun.add(field)
        rest = pieces[first:]
        for text in (*pieces[:first], *_merged(rest[:-1]), *rest[-1:]):
            yield self._text_chunk(field, text)

    def _text_chunk(self, field: str, text: str) -> ModelResponseStream:
        """Most chunks differ only in their text, and copying one costs far less than making one."""
        if self._role or self._logprobs:
            return self._chunk(**{field: text})
        if field not in self._blanks:
            self._blanks[field] = self._chunk(**{field: ""})
        blank = self._blanks[field]
        delta = blank.choices[0].delta.model_copy(update={field: text})
        choice = blank.choices[0].model_copy(update={"delta": delta})
        chunk = blank.model_copy(update={"choices": [choice]})
        chunk._hidden_params = dict(chunk._hidden_params)
        return chunk

    def _call_chunk(self, event: Call) -> ModelResponseStream:
        call = {"index": self._calls, **_tool_call(event)}
        self._calls += 1
        legacy_call = call["function"] if self._legacy and self._calls == 1 else None
        return self._chunk(tool_calls=[call], function_call=legacy_call)

    def _chunk(self, **delta: Any) -> ModelResponseStream:
        role, self._role = self._role, None
        entries, self._logprobs = self._logprobs, []
        choice = StreamingChoices(
            index=self._index, delta=Delta(role=role, **delta), logprobs=_logprobs(entries)
        )
        return self._as_chunk([choice])


def _merged(pieces: list[str]) -> Iterator[str]:
    text = ""
    for piece in pieces:
        is_markup = _MARKUP.search(piece)
        if text and (is_markup or len(text) + len(piece) > MAX_MERGED_CHARACTERS):
            yield text
            text = ""
        if is_markup:
            yield piece
        else:
            text += piece
    if text:
        yield text


def fill_embedding_response(
    response: EmbeddingResponse, model: str, embeddings: Embeddings, *, as_base64: bool
) -> None:
    response.model = f"{PROVIDER}/{model}"
    vectors = map(_packed, embeddings.vectors) if as_base64 else embeddings.vectors
    response.data = [
        {"object": "embedding", "index": index, "embedding": vector}
        for index, vector in enumerate(vectors)
    ]
    tokens = embeddings.prompt_tokens
    response.usage = Usage(prompt_tokens=tokens, completion_tokens=0, total_tokens=tokens)


def _packed(vector: list[float]) -> str:
    return base64.b64encode(struct.pack(f"<{len(vector)}f", *vector)).decode()


def _tool_call(call: Call) -> Json:
    function = {"name": call.name, "arguments": json.dumps(call.arguments, ensure_ascii=False)}
    return {"id": f"call_{secrets.token_hex(12)}", "type": "function", "function": function}


def _logprobs(entries: list[Json]) -> Json | None:
    return {"content": entries} if entries else None


def _usage(summary: Summary) -> Json:
    prompt, completion = summary.prompt_tokens, summary.completion_tokens
    usage: Json = {
        "prompt_tokens": prompt,
        "completion_tokens": completion,
        "total_tokens": prompt + completion,
    }
    if summary.cached_tokens:
        usage["prompt_tokens_details"] = {"cached_tokens": summary.cached_tokens}
    return usage
