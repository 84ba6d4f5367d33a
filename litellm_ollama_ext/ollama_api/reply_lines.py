"""The proxy's reply, whole or in chunks, as Ollama's lines. No I/O."""

import json
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from ..errors import ToolCallError
from ..ollama.wire import ChatLine, Counts, Json, mapping_of, objects_of, read_chat_line, text_of
from .context import RouteContext
from .targets import Target, key_of

_NANOSECONDS = 10**9


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


class ReplyLines:
    def __init__(
        self, model: str, group: Sequence[Target], context: RouteContext, *, is_chat: bool
    ) -> None:
        self._model, self._context, self._is_chat = model, context, is_chat
        self._group = group
        self._began = time.monotonic()
        self._first_output: float | None = None
        self._usage = Counts()
        self._is_cut_short = False
        self.has_ended = False
        self._calls: dict[int, Json] = {}
        """A hosted model streams a call in pieces, and Ollama's clients expect it whole."""

    def of_chunk(self, chunk: Json) -> Iterator[Json]:
        read = self._read(chunk)
        if read.content or read.thinking or read.logprobs:
            self._first_output = self._first_output or time.monotonic()
            yield self._line(read, [])

    def last_lines(self) -> Iterator[Json]:
        for call in self._whole_calls():
            yield self._line(ChatLine("", ""), [call])
        yield self._line(ChatLine("", ""), []) | self._ending()

    def of_whole(self, reply: Json) -> Json:
        return self._line(self._read(reply), list(self._whole_calls())) | self._ending()

    def of_load(self, reason: str) -> Json:
        return self._line(ChatLine("", ""), []) | {"done": True, "done_reason": reason}

    def of_embeddings(self, reply: Json) -> Json:
        entries = sorted(objects_of(reply.get("data")), key=lambda entry: entry["index"])
        body = {"model": self._model, "embeddings": [entry["embedding"] for entry in entries]}
        if not entries:
            return body
        seconds = {
            "total": time.monotonic() - self._began,
            "load": self._context.summary.report.load_time,
        }
        tokens = mapping_of(reply.get("usage")).get("prompt_tokens") or 0
        return body | _durations(seconds) | {"prompt_eval_count": tokens} | self._context.for_client

    def _read(self, reply: Json) -> ChatLine:
        read = read_chat_line({"choices": [], **reply})
        self._usage = read.counts or self._usage
        self._is_cut_short |= read.done_reason == "length"
        self.has_ended |= bool(read.done_reason)
        for fragment in read.calls:
            at = len(self._calls) if fragment.index is None else fragment.index
            call = self._calls.setdefault(at, {"id": fragment.id, "name": "", "arguments": []})
            call["name"] = call["name"] or fragment.name
            call["arguments"].append(text_of(fragment.arguments))
        return read

    def _whole_calls(self) -> Iterator[Json]:
        nothing = "" if self._is_cut_short else "{}"  # The arguments may not have begun.
        for index, call in enumerate(self._calls.values()):
            try:
                arguments = json.loads("".join(call["arguments"]).strip() or nothing)
            except ValueError:
                arguments = None
            if isinstance(arguments, dict):
                function = {"index": index, "name": call["name"], "arguments": arguments}
                yield {"id": call["id"], "function": function}
            elif not self._is_cut_short:  # Ollama too leaves out a call that the limit has cut.
                raise ToolCallError(f"The arguments of a call to {call['name']} are no object.")

    def _line(self, read: ChatLine, calls: list[Json]) -> Json:
        said: Json = {"thinking": read.thinking, "tool_calls": calls}
        said = {name: value for name, value in said.items() if value}
        if self._is_chat:
            said = {"message": {"role": "assistant", "content": read.content, **said}}
        else:
            said = {"response": read.content, **said}
        line = {"model": self._model, "created_at": timestamp(), **said, "done": False}
        return line | {"logprobs": list(map(_logprob, read.logprobs))} if read.logprobs else line

    def _ending(self) -> Json:
        now, counts = time.monotonic(), self._context.summary.counts or Counts()
        # A hosted model tells no durations, and clients divide by them. So those are measured.
        first = self._first_output or self._began
        seconds = {
            "total": now - self._began,
            "load": self._context.summary.report.load_time,
            "prompt_eval": counts.prompt_seconds or first - self._began,
            "eval": counts.generation_seconds or now - first,
        }
        ending = {
            "done": True,
            "done_reason": "length" if self._is_cut_short else "stop",
            "prompt_eval_count": self._usage.prompt_tokens,
            "eval_count": self._usage.completion_tokens,
            **_durations(seconds),
        }
        optional = {
            "context": self._usable(counts.context),
            "prompt_eval_cached_count": counts.cached_tokens,
        }
        return (
            ending
            | {name: value for name, value in optional.items() if value}
            | self._context.for_client
        )

    def _usable(self, context: object) -> object:
        """A client sends a `context` back under the same name, which a fallback's does not fit."""
        served = self._context.summary.model
        addressed = {key_of(target.model or "") for target in self._group}
        return context if served and (key_of(served.name) in addressed or not addressed) else None


def _durations(seconds: dict[str, float]) -> Json:
    return {f"{name}_duration": max(round(s * _NANOSECONDS), 1) for name, s in seconds.items()}


def _logprob(entry: Json) -> Json:
    """Ollama leaves out what is empty."""
    entry = entry | {"top_logprobs": list(map(_logprob, entry.get("top_logprobs", ())))}
    return {name: value for name, value in entry.items() if value not in (None, [])}
