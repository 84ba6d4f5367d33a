"""What a model's reply is made of, in the order it was written."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Text:
    """Visible content."""

    text: str


@dataclass(frozen=True, slots=True)
class Reasoning:
    """The model's trace, without its markers."""

    text: str


@dataclass(frozen=True, slots=True)
class Call:
    """A whole call to a tool that was offered."""

    name: str
    arguments: dict[str, Any]
    dialect: str
    """How the call was written; "native" for Ollama's own."""
    repairs: tuple[str, ...] = ()
    """Labels such as "name", "key:file_path->path" and "type:days". Never values."""
    problem: str | None = None
    """A sentence for the model, if the repaired arguments still fail the schema."""
    repeated: bool = False
    """The same call came before `ReasoningEnded`. A stream that sent that one must skip this."""
    is_fully_checked: bool = True
    """False if the call was too large to check, or a part of its schema could not be applied."""


@dataclass(frozen=True, slots=True)
class FailedCall:
    """Text that was clearly meant as a call, but from which no call can be made."""

    text: str
    """As written, with the whitespace around it. A native call is given as JSON."""
    problem: str
    """A sentence for the model."""
    tool: str | None = None
    """The offered tool that was certainly meant, if any."""
    withheld: bool = False
    """It could be read, but is an illustration or holds a placeholder."""


@dataclass(frozen=True, slots=True)
class ReasoningEnded:
    """A lone `</think>`: every event before this one was really reasoning."""

    text: str
    """The raw content up to the closer."""


Event = Text | Reasoning | Call | FailedCall | ReasoningEnded
