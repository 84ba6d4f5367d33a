"""What is known about a stretch of text that may hold calls."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...limits import MAX_HELD_CALLS
from ...offer.toolbox import Tool, Toolbox
from ...repair.repair import Draft
from ...syntax.cursor import SPACE, Cursor, Malformed, Markers, Reading
from ...syntax.literals import JsonLiterals, put
from ..dialects import Shape, dialect_name
from ..passages import FENCE_RUNS
from ..tags import CLOSERS

_QUOTED_OBJECT = r'"{\"'
_FENCE = Markers("```")
_FENCE_OPENERS = Markers("```", "```json", "```xml", "```python", "```tool_code", "```tool_call")
_BETWEEN_ITEMS = re.compile(r"[\s,;}]*")  # commas get lost, and braces doubled
_MAX_OPEN_LISTS = 3


@dataclass
class Span:
    """State that the parsers in `bodies/` share while they read one possible call."""

    cursor: Cursor
    toolbox: Toolbox
    marker: str = ""
    """The last marker before the arguments, by which the dialect is named."""
    marked: bool = False
    """Explicit markers say that this is a call."""
    expected: bool = False
    """A marker came just before, so even a body without a name is a failed call, not text."""
    in_thinking: bool = False
    """The text is reasoning, where the flat form and JSON in mid-sentence are calls too."""
    after_text: bool = False
    after_label: bool = False
    """The text before it ends in a label such as `**Action:**`."""

    drafts: list[Draft] = field(default_factory=list)
    """Each whole call so far."""
    call_like: bool = False
    """If reading fails now, the span is a failed call and not prose."""
    tool: Tool | None = None
    """The offered tool whose call is being read."""
    lacks_closer: bool = False
    """The final brace or tag of the call being read is missing."""
    must_end_reply: bool = False
    """The form is too common in prose to count anywhere else."""
    is_whole_reply: bool = False
    """The reply is nothing but a Python call that cannot be read."""
    may_be_data: bool = False
    """Data has the same form, so without markers the call must fit its schema."""
    is_ambiguous: bool = False
    """The marker also occurs in ordinary text, so only an unmistakable call may follow it."""
    in_fence: bool = False
    bracket: str = ""
    """What closes a label that holds the call, as in `[Calling tool: ...]`."""
    failure_is_text: bool = False
    """The span is in source code or a sentence, so an unreadable call is left as prose."""
    open_lists: int = 0
    literals: JsonLiterals | None = None
    """The JSON reader in use, which knows how many brackets are open."""

    @property
    def keys(self) -> tuple[str, ...]:
        return self.tool.keys if self.tool else ()

    def add(self, name: str, arguments: object, shape: Shape, start: int, *positional: Any) -> None:
        if len(self.drafts) == MAX_HELD_CALLS:
            self.call_like, self.failure_is_text = True, False
            raise Malformed(f"there are more than {MAX_HELD_CALLS} calls in one list")
        dialect, end = dialect_name(shape, self.marker), self.cursor.offset
        draft = Draft(name, arguments, dialect, positional, self.lacks_closer, start, end)
        self.drafts.append(draft)
        self.tool, self.lacks_closer = None, False

    def read_items(self, read_item: Callable[[], Reading[None]]) -> Reading[None]:
        """Read a list of calls from its opening bracket. The closing bracket may be missing."""
        cursor = self.cursor
        if self.open_lists == _MAX_OPEN_LISTS:
            raise Malformed("it is no list of calls")
        cursor.advance()
        self.open_lists += 1
        yield from cursor.skip(SPACE)
        while True:
            yield from read_item()
            ahead = yield from cursor.skip(_BETWEEN_ITEMS)
            if not ahead or (yield from cursor.at(CLOSERS)) or (yield from cursor.accept("]")):
                break
        self.open_lists -= 1

    def open_fence(self) -> Reading[None]:
        """Pass a code fence that stands inside a call's markers."""
        if not self.in_fence and (yield from self.cursor.take(_FENCE_OPENERS)):
            self.in_fence = True
            yield from self.cursor.skip(SPACE)

    def close_fence(self) -> Reading[None]:
        cursor = self.cursor
        if self.in_fence and (yield from cursor.skip(SPACE)) and (yield from cursor.take(_FENCE)):
            yield from cursor.skip(FENCE_RUNS["`"])
            self.in_fence = False

    def is_name(self, key: str) -> bool:
        """Whether a string in JSON may stand for a tool, with no "name" to say so."""
        return not self.is_ambiguous and self.toolbox.find(key) is not None

    def start_json(self) -> JsonLiterals:
        self.literals = JsonLiterals(self.cursor, bare_keys=self.marked)
        return self.literals

    def accept_missing_closer(self) -> Reading[bool]:
        """Skip whitespace, and set `lacks_closer` if the model itself ended the call there."""
        if (yield from self.cursor.skip(SPACE)):
            self.lacks_closer = bool((yield from self.cursor.at(CLOSERS)))
        else:
            self.lacks_closer = self.marked and not self.cursor.cut_short
        return self.lacks_closer

    def reject_if_in_sentence(self) -> Reading[None]:
        """A call after which a sentence goes on in lower case is only mentioned."""
        if (yield from self.cursor.peek()) == " " and (yield from self.cursor.peek(2)).islower():
            self.failure_is_text = True
            raise Malformed("a sentence goes on")

    def at_arguments(self) -> Reading[bool]:
        """Whether an object starts here or, inside markers, a string that holds one."""
        first = yield from self.cursor.peek()
        if first == '"' and self.marked:
            return (yield from self.cursor.peek(len(_QUOTED_OBJECT))) == _QUOTED_OBJECT
        return first == "{"

    def read_arguments(self, literals: JsonLiterals | None = None) -> Reading[object]:
        """Read arguments that end the call, and whose final brace may therefore be missing."""
        literals = literals or self.start_json()
        if (yield from self.cursor.peek()) != "{":
            return (yield from literals.value())
        literals.enter()
        members: dict[str, Any] = {}
        while (yield from literals.next_entry("}", first=not members)):
            key = yield from literals.key()
            self.call_like |= self.expected or (self.marked and self.tool is not None)
            put(members, key, (yield from literals.value()))
            if (yield from self.accept_missing_closer()):
                break
        return members
