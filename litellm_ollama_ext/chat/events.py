"""What the provider tells its caller while a request runs, and at its end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from ..ollama.models import ServedModel
from ..ollama.wire import Json
from ..toolcalls.events import Call, Reasoning, Text


@dataclass(frozen=True, slots=True)
class Logprobs:
    """For the tokens of the output that follows."""

    entries: Sequence[Json]


@dataclass(frozen=True, slots=True)
class Sending:
    """A request is leaving for Ollama."""

    url: str
    body: Json


Output = Text | Reasoning | Call | Logprobs
ChatEvent = Output | Sending


@dataclass
class Report:
    """How a request was served. Callers see it as a dict; times are seconds."""

    host: str = ""
    queue_wait: float = 0
    attempts: int = 0
    tool_mode: str | None = None
    dialect: str | None = None
    repairs: list[str] = field(default_factory=list)
    num_ctx: int | None = None
    load_time: float = 0
    tokens_per_second: float | None = None
    stop_reason: str | None = None
    dropped_messages: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Summary:
    report: Report = field(default_factory=Report)
    finish_reason: Literal["stop", "length", "tool_calls"] = "stop"
    prompt_tokens: int = 0
    completion_tokens: int = 0
    model: ServedModel | None = None
