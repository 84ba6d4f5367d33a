"""What a model's reply is made of, in the order it was written."""

import enum
from dataclasses import dataclass, field
from typing import Any

NATIVE = "native"
"""The dialect of a call that Ollama parsed."""


@dataclass(frozen=True, slots=True)
class Text:
    """Visible content."""

    text: str


@dataclass(frozen=True, slots=True)
class Reasoning:
    """The model's reasoning, without its markers."""

    text: str


@dataclass(frozen=True, slots=True)
class Call:
    """A whole call to a tool that was offered."""

    name: str
    arguments: dict[str, Any]
    dialect: str
    """How the call was written."""
    repairs: tuple[str, ...] = ()
    """Labels such as "name", "key:file_path->path" and "type:days". Never values."""
    problem: str | None = None
    """A sentence for the model, if the repaired arguments still fail the schema."""
    repeated: bool = False
    """The same call came before `ReasoningEnded`. A stream that sent that one must skip this."""
    is_fully_checked: bool = True
    """False if the call was too large to check, or a part of its schema could not be applied."""
    placeholder: tuple[str, str] | None = None
    """The key and the value of an argument that looks like a placeholder."""
    guessed_keys: tuple[str, ...] = ()
    """Undeclared keys that were renamed although they may mean something else."""
    as_written: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The arguments before the repair."""

    @property
    def is_native(self) -> bool:
        return self.dialect == NATIVE


@dataclass(frozen=True, slots=True)
class FailedCall:
    """Text that was clearly meant as a call, but from which no call can be made."""

    text: str
    """As written, with the whitespace around it. A native call is given as JSON."""
    problem: str
    """A sentence for the model."""
    tool: str | None = None
    """The offered tool that was certainly meant, if any."""
    is_native: bool = False


class Doubt(enum.Enum):
    """Why a call that is written as text may not be meant."""

    PLACEHOLDER = enum.auto()
    EXAMPLE = enum.auto()
    """A cue leads into it, and no prose follows at once."""
    PART_OF_ANSWER = enum.auto()
    """The reply goes on to explain it, or ends by asking the user."""


@dataclass(frozen=True, slots=True)
class DoubtfulCall:
    """Text that reads as a call, but stays text unless the model confirms it."""

    text: str
    reason: Doubt
    calls: tuple[Call, ...] = ()
    """What would run. Empty if a placeholder such as `{...}` made it unreadable."""


@dataclass(frozen=True, slots=True)
class ReasoningEnded:
    """A lone `</think>`: every event before this one was really reasoning."""

    text: str
    """The raw content up to the closer."""


AnyCall = Call | FailedCall | DoubtfulCall
AnyText = Text | FailedCall | DoubtfulCall
"""What the caller sees as content."""
Event = Text | Reasoning | AnyCall | ReasoningEnded


def calls_in(event: object) -> tuple[Call, ...]:
    """The readable calls that an event holds, whether or not they are in doubt."""
    if isinstance(event, DoubtfulCall):
        return event.calls
    return (event,) if isinstance(event, Call) else ()
