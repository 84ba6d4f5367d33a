"""Native calls, put together. Ollama sends each whole; gateways send pieces that share an index."""

import json
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from ...errors import ReplyError
from ...ollama.wire import CallFragment

MAX_CALLS = 4096


@dataclass(slots=True)
class _Draft:
    id: str
    name: str
    pieces: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    other: object = None
    has_object: bool = False
    last_character: str = ""
    is_sent: bool = False

    @property
    def arguments(self) -> object:
        return self.other or "".join(self.pieces) or self.fields

    def add(self, fragment: CallFragment) -> None:
        self.id, self.name = self.id or fragment.id, self.name or fragment.name
        if isinstance(fragment.arguments, str):
            self.pieces.append(fragment.arguments)
            self.last_character = fragment.arguments.rstrip()[-1:] or self.last_character
        elif isinstance(fragment.arguments, dict):
            self.fields |= fragment.arguments
            self.has_object = True
        elif fragment.arguments is not None:
            self.other = fragment.arguments

    def is_repeated_by(self, fragment: CallFragment) -> bool:
        is_same_call = bool(self.id) and (fragment.id, fragment.name) == (self.id, self.name)
        return is_same_call and self.looks_whole() and fragment.arguments == self.arguments

    def looks_whole(self) -> bool:
        if not self.pieces:
            return bool(self.name) and self.has_object
        try:
            # Asked at every piece, so the pieces are joined only when they may be complete.
            return self.last_character == "}" and isinstance(json.loads("".join(self.pieces)), dict)
        except (ValueError, RecursionError):
            return False


class CallAssembler:
    """Each method returns the calls, as (name, arguments), that are now known to be complete."""

    def __init__(self, *, is_eager: bool) -> None:
        """With `is_eager`, a call in Ollama's own form is complete as soon as it comes."""
        self._is_eager = is_eager
        self._calls = 0
        self._open: deque[_Draft] = deque()
        self._by_index: dict[int | None, _Draft] = {}

    def add(self, fragment: CallFragment) -> list[tuple[str, object]]:
        draft = self._by_index.get(fragment.index)
        if draft and draft.is_repeated_by(fragment):
            return []
        if not draft or _begins_another(fragment, draft):
            draft = self._begin(fragment)
        elif draft.is_sent and fragment.arguments:
            raise ReplyError("The server added to a tool call that was already complete.")
        draft.add(fragment)
        is_ollamas_own = fragment.id and fragment.name and draft.fields
        return self.pop_complete() if is_ollamas_own and self._is_eager else []

    def pop_complete(self) -> list[tuple[str, object]]:
        """To be called before other output, to keep the order."""
        calls = []
        while self._open and self._open[0].looks_whole():
            calls.append(self._send())
        return calls

    def finish(self) -> list[tuple[str, object]]:
        return [self._send() for _ in range(len(self._open))]

    def _begin(self, fragment: CallFragment) -> _Draft:
        self._calls += 1
        if self._calls > MAX_CALLS:
            raise ReplyError(f"The reply holds more than {MAX_CALLS} tool calls. Set max_tokens.")
        draft = self._by_index[fragment.index] = _Draft(fragment.id, fragment.name)
        self._open.append(draft)
        return draft

    def _send(self) -> tuple[str, object]:
        draft = self._open.popleft()
        draft.is_sent = True
        return draft.name, draft.arguments


def _begins_another(fragment: CallFragment, draft: _Draft) -> bool:
    """Older servers give every call the index 0, or none."""
    if fragment.id and draft.id and fragment.id != draft.id:
        return bool(fragment.name)
    if not fragment.name or not draft.name:
        return False
    if fragment.name != draft.name or draft.is_sent:
        return True
    if isinstance(fragment.arguments, str):  # The name may be repeated with every piece.
        return (
            fragment.arguments.lstrip().startswith("{")
            and bool(draft.pieces)
            and draft.looks_whole()
        )
    return not fragment.id
