"""A call that is restated or echoed runs once."""

import json
import marshal
from collections import Counter
from dataclasses import replace

from ..events import Call, Event, Reasoning, ReasoningEnded, Text

_LONGEST_NORMALISED = 2**15


class Repeats:
    """Equal calls are several only where they stand together and are written the same way.

    Calls that Ollama parsed count as standing together, whatever text is between them.
    """

    def __init__(self) -> None:
        self._made: Counter[bytes] = Counter()
        self._first_written: dict[bytes, Call] = {}
        self._before_closer: Counter[bytes] = Counter()
        self._together: Counter[tuple[str, bytes]] = Counter()
        self._native: Counter[tuple[str, bytes]] = Counter()

    def filter(self, event: Event) -> Event | None:
        if isinstance(event, Call):
            return self._count_call(event)
        if isinstance(event, ReasoningEnded):
            self._before_closer, self._made = self._made, Counter()
            self._together.clear()
        elif isinstance(event, Text | Reasoning) and not event.text.isspace():
            self._together.clear()
        return event

    def _count_call(self, call: Call) -> Call | None:
        identity = _identity(call)
        first = call if call.is_native else self._first_written.setdefault(identity, call)
        if call.arguments != first.arguments:  # Nothing has rounded the numbers of a call in text.
            identity = _exact(call)
        group = self._native if call.is_native else self._together
        group[call.dialect, identity] += 1
        count = group[call.dialect, identity]
        if count <= self._made[identity]:
            return None
        self._made[identity] = count
        return replace(call, repeated=count <= self._before_closer[identity])


def _exact(call: Call) -> bytes:
    """Version 2 of the format ignores which objects are shared."""
    return marshal.dumps([call.name, sorted(call.arguments.items())], 2)


def _identity(call: Call) -> bytes:
    """Ollama rewrites numbers on their way through: 2.0 becomes 2, and long integers round."""
    exact = _exact(call)
    if len(exact) > _LONGEST_NORMALISED:  # Normalising 1 MiB blocks the loop for 0.1 s.
        return exact
    arguments = json.loads(json.dumps(call.arguments), parse_int=float)
    return json.dumps([call.name, arguments], sort_keys=True).encode()
