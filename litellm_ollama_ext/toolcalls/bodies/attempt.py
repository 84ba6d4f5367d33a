"""What is known about a stretch of text that may hold calls."""

from dataclasses import dataclass, field
from typing import Any

from ..cursor import SPACE, Cursor, Reading
from ..dialects import CLOSERS, Shape, dialect_name
from ..literals import JsonLiterals, put
from ..repair import Draft
from ..toolbox import Tool, Toolbox

_QUOTED_OBJECT = r'"{\"'


@dataclass
class Attempt:
    cursor: Cursor
    toolbox: Toolbox
    opener: str = ""
    marked: bool = False
    """Explicit markers say that this is a call."""
    expected: bool = False
    """A marker came just before, so even a body without a name is a try at a call."""
    in_thinking: bool = False
    """The flat form counts, and so does JSON in mid-sentence."""
    after_text: bool = False

    drafts: list[tuple[Draft, int, int]] = field(default_factory=list)
    """Each whole call so far, with where it starts and ends."""
    call_like: bool = False
    """If reading fails now, a call has failed; otherwise this was text all along."""
    tool: Tool | None = None
    """The offered tool whose call is being read."""
    mended: bool = False
    """The end of the call being read was missing."""
    must_end_reply: bool = False
    """The form is too common in prose to count anywhere else."""
    in_fence: bool = False
    literals: JsonLiterals | None = None
    """The JSON reader in use, which knows how many brackets are open."""

    def add(
        self,
        name: str,
        arguments: object,
        shape: Shape | str,
        start: int,
        positional: tuple[Any, ...] = (),
    ) -> None:
        dialect = dialect_name(shape, self.opener) if isinstance(shape, Shape) else shape
        draft = Draft(name, arguments, dialect, positional, self.mended)
        self.drafts.append((draft, start, self.cursor.offset))
        self.tool, self.mended = None, False

    def json(self) -> JsonLiterals:
        self.literals = JsonLiterals(self.cursor, bare_keys=self.marked)
        return self.literals

    def mends_end(self) -> Reading[bool]:
        """Whether the model itself ended the call here, forgetting only its last closer."""
        if (yield from self.cursor.skip(SPACE)):
            self.mended = bool((yield from self.cursor.sees(CLOSERS)))
        else:
            self.mended = self.marked and not self.cursor.cut_short
        return self.mended

    def sees_arguments(self) -> Reading[bool]:
        """Whether an object starts here or, inside markers, a string that holds one."""
        first = yield from self.cursor.peek()
        if first == '"' and self.marked:
            return (yield from self.cursor.peek(len(_QUOTED_OBJECT))) == _QUOTED_OBJECT
        return first == "{"

    def arguments(self, literals: JsonLiterals) -> Reading[object]:
        """The arguments that end the call, so that their final brace can be mended."""
        if (yield from self.cursor.peek()) != "{":
            return (yield from literals.value())
        literals.enter()
        members: dict[str, Any] = {}
        while (yield from literals.more("}", first=not members)):
            key = yield from literals.key()
            self.call_like |= self.expected or (self.marked and self.tool is not None)
            put(members, key, (yield from literals.value()))
            if (yield from self.mends_end()):
                break
        return members
