"""How an attempt differs from the request as the caller made it, and why it is made."""

import enum
from dataclasses import dataclass, replace

from ...notices import Reason
from ...toolcalls.events import Call
from ..request.messages import Message, PastCall


class Constraint(enum.Enum):
    """What a correction's reply is held to."""

    NONE = enum.auto()
    CALL_OR_ANSWER = enum.auto()
    CALL = enum.auto()
    FORMATTED_ANSWER = enum.auto()


@dataclass(frozen=True, slots=True)
class Correction:
    reason: Reason | None = None
    added_turns: tuple[Message, ...] = ()
    constraint: Constraint = Constraint.NONE
    tool: str | None = None
    """The tool that was certainly meant."""
    avoids_native_tools: bool = False
    skips_thinking: bool = False
    token_limit: int | None = None
    """What reasoning has left of the caller's limit."""
    is_about_calls: bool = False
    """Its reply is compared with the one before, so none of it may go out earlier."""
    asked_about: tuple[Call, ...] = ()
    """Calls in doubt, which run if the model repeats them."""
    already_made: tuple[PastCall, ...] = ()
    """Calls of the history, which asking again must not bring about a second time."""

    def then(self, later: "Correction") -> "Correction":
        return replace(
            later,
            added_turns=self.added_turns + later.added_turns,
            avoids_native_tools=self.avoids_native_tools or later.avoids_native_tools,
            skips_thinking=self.skips_thinking or later.skips_thinking,
            token_limit=later.token_limit or self.token_limit,
            already_made=self.already_made + later.already_made,
        )


NO_CORRECTION = Correction()
"""For a request's first attempt."""
