"""A reply as Ollama writes it: line by line, or gathered into one body."""

import random
import string
import time

from ..parsers.calls import Call
from ..parsers.parsers import Delta
from ..runner.job import Job
from ..wire.exchange import Exchange, Response, json_response, last_line
from ..wire.go import Json, omit_empty, timestamp

_LOGPROB = -0.1
_EMPTY_REPLY = {
    "model": "",
    "created_at": "0001-01-01T00:00:00Z",
    "message": {"role": "", "content": ""},
    "done": False,
}
# Not the shared generator, which a test may have seeded.
_RANDOM = random.Random()


class ChatWriter:
    def __init__(self, job: Job, exchange: Exchange, *, with_call_ids: bool) -> None:
        self._job = job
        self._exchange = exchange
        self._with_call_ids = with_call_ids
        self._call_count = 0
        self._gathered: list[Json] = []

    def write(self, delta: Delta, token: str | None = None) -> None:
        line = self._line(delta, done=False)
        if token is not None and self._job.body.get("logprobs"):
            line["logprobs"] = [_logprob(token, self._job.body.get("top_logprobs", 0))]
        if self._job.streamed:
            self._exchange.send_line(self._shape(line))
        else:
            self._gathered.append(line)

    def done(self, delta: Delta, ending: Json) -> Response:
        line = self._line(delta, done=True) | ending
        if self._job.streamed:
            return last_line(self._shape(line))
        self._gathered.append(line)
        return self.cut()

    def cut(self) -> Response:
        """End with what has been written so far."""
        if self._job.streamed:
            return Response()
        return json_response(self._shape(self._whole() if self._gathered else _EMPTY_REPLY))

    def notice(self, done_reason: str) -> Response:
        """The answer to a request that only loads or unloads, which is never streamed."""
        line = self._line(Delta(), done=True) | {"done_reason": done_reason}
        return json_response(self._shape(line))

    def _shape(self, line: Json) -> Json:
        return line

    def _line(self, delta: Delta, *, done: bool) -> Json:
        message: Json = {"role": "assistant", "content": delta.content}
        if delta.thinking:
            message["thinking"] = delta.thinking
        if delta.calls:
            message["tool_calls"] = [self._call(call) for call in delta.calls]
        return {
            "model": self._job.target.echoed_name,
            "created_at": timestamp(time.time()),
            "message": message,
            "done": done,
        }

    def _call(self, call: Call) -> Json:
        name, arguments = call
        function = {"index": self._call_count, "name": name, "arguments": arguments}
        self._call_count += 1
        if self._job.target.model.kind == "jinja":
            call_id = "".join(_RANDOM.choices(string.ascii_letters + string.digits, k=32))
        else:
            call_id = "call_" + "".join(
                _RANDOM.choices(string.ascii_lowercase + string.digits, k=8)
            )
        return omit_empty(id=self._with_call_ids and call_id, function=function)

    def _whole(self) -> Json:
        messages = [line["message"] for line in self._gathered]
        # Unless tools were offered, only the calls on the last line survive.
        with_calls = messages if self._job.functions else messages[-1:]
        message = {
            "role": "assistant",
            "content": "".join(each["content"] for each in messages),
            **omit_empty(
                thinking="".join(each.get("thinking", "") for each in messages),
                tool_calls=[call for each in with_calls for call in each.get("tool_calls", [])],
            ),
        }
        logprobs = [entry for line in self._gathered for entry in line.get("logprobs", [])]
        return self._gathered[-1] | omit_empty(message=message, logprobs=logprobs)


class GenerateWriter(ChatWriter):
    def done(self, delta: Delta, ending: Json) -> Response:
        tokens = ending.get("prompt_eval_count", 0) + ending.get("eval_count", 0)
        context = [] if self._job.body.get("raw") else [1] * tokens
        return super().done(delta, ending | omit_empty(context=context))

    def _shape(self, line: Json) -> Json:
        message = line["message"]
        text = {"response": message["content"], **omit_empty(thinking=message.get("thinking"))}
        return {name: value for name, value in line.items() if name != "message"} | text


def _logprob(token: str, alternatives: int) -> Json:
    def entry(text: str, rank: int) -> Json:
        return {
            "token": text,
            "logprob": _LOGPROB - rank,
            "bytes": list(text.encode(errors="replace")),
        }

    top = [entry(token + "'" * rank, rank) for rank in range(alternatives)]
    return entry(token, 0) | omit_empty(top_logprobs=top)
