"""A reply's tokens on their way through the limits and the parsers."""

import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from ..parsers.lineup import parser_for
from ..parsers.parsers import Delta, Parser, cut_at
from ..script import Reply, Totals, split_tokens
from .job import Job

_MAX_REPEATS = 31


@dataclass(frozen=True)
class Token:
    text: str
    delta: Delta


class Generation:
    """Run `tokens` to its end; then the attributes say how the reply ended."""

    def __init__(self, job: Job, reply: Reply) -> None:
        self.prompt_tokens = job.prompt_tokens
        self.output_tokens = 0
        self.done_reason = reply.done_reason or "stop"
        self.first_token_at: float | None = None
        self.aborted = False
        self._job = job
        self._reply = reply
        self._parser = Parser()
        skips_built_in = job.body.get("raw") and job.target.model.has_built_in_parser
        if reply.thinking is None and reply.calls is None and not skips_built_in:
            self._parser = parser_for(job.target.model, job.functions, think=job.thinks)
        self._formatted = reply.formatted if job.enforces_format else None
        self._has_thought = False
        self._maybe_stop = ""
        self._last_text = ""
        self._repeats = 0

    def tokens(self) -> Generator[Token, None, None]:
        totals = None
        pieces = self._pieces()
        while (piece := next(pieces, None)) is not None:
            if isinstance(piece, Totals):
                totals = piece
                break
            if self.output_tokens >= self._job.output_limit:
                break
            if self._is_looping(piece if isinstance(piece, str) else piece.text):
                self.aborted = True
                return
            self.output_tokens += 1
            self.first_token_at = self.first_token_at or time.monotonic()
            token, has_stopped = self._parse(piece) if isinstance(piece, str) else (piece, False)
            self._has_thought |= bool(token.delta.thinking)
            if self._formatted is not None and self._has_thought and token.delta.content:
                # Ollama discards the first content after the trace, and starts again.
                pieces, self._formatted = split_tokens(self._formatted), None
                token.delta.content = ""
            yield token
            if has_stopped:
                return
        if totals:
            self.prompt_tokens, self.output_tokens = totals.prompt_tokens, totals.output_tokens
            self.done_reason = totals.done_reason
        elif self.output_tokens >= self._job.output_limit:
            self.done_reason = "length"
        elif self.done_reason == "stop":
            self.output_tokens += 1  # The token that ends the turn.

    def finish(self) -> Delta:
        delta = Delta()
        self._parser.feed(self._maybe_stop, delta)
        self._parser.finish(delta)
        return delta

    def _pieces(self) -> Iterator[str | Token | Totals]:
        reply = self._reply
        if self._formatted is not None and not self._job.applies_format_after_thinking:
            formatted, self._formatted = self._formatted, None
            yield from split_tokens(formatted)
            return
        for text in split_tokens(reply.thinking or ""):
            yield Token(text, Delta(thinking=text))
        yield from split_tokens(reply.output) if isinstance(reply.output, str) else reply.output
        for index, call in enumerate(reply.calls or ()):
            yield Token(f"<call {index}>", Delta(calls=[call]))

    def _is_looping(self, text: str) -> bool:
        self._repeats = self._repeats + 1 if text.strip() == self._last_text else 1
        self._last_text = text.strip()
        return self._repeats > _MAX_REPEATS and self._job.target.model.kind != "jinja"

    def _parse(self, piece: str) -> tuple[Token, bool]:
        text, stop = piece, ""
        if self._job.stop:
            text, stop, rest = cut_at(self._maybe_stop + piece, self._job.stop)
            self._maybe_stop = "" if stop else rest
        delta = Delta()
        self._parser.feed(text, delta)
        return Token(piece, delta), bool(stop)
