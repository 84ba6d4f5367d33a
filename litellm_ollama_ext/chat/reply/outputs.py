"""What the provider tells its caller while a request runs."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...ollama.wire import Json
from ...toolcalls.events import Call, Reasoning, Text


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


@dataclass(frozen=True, slots=True)
class OfChoice:
    """Output of a request with several choices."""

    index: int
    output: Output


ChatEvent = Output | Sending | OfChoice
