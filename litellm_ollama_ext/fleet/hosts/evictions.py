"""What a host's evictions have shown of which models fit in its memory together. No I/O."""

import itertools
from collections import deque
from collections.abc import Set

from ...recent import Recent

_MAX_PAIRS, _MAX_GROUPS, _LARGEST_GROUP = 1024, 16, 32


class Evictions:
    def __init__(self) -> None:
        self._fit: Recent[frozenset[str], bool] = Recent(_MAX_PAIRS)
        self._too_large: deque[frozenset[str]] = deque(maxlen=_MAX_GROUPS)
        """Groups of three runners or more that did not fit in memory all at once."""

    def fit_together(self, one: str, other: str) -> bool | None:
        """True if they were seen loaded together, False if one evicted the other, else None."""
        return self._fit.get(frozenset((one, other)))

    def exceed_memory(self, runners: Set[str]) -> bool:
        return any(group <= runners for group in self._too_large)

    def note_together(self, runners: Set[str]) -> None:
        for pair in itertools.combinations(itertools.islice(runners, _LARGEST_GROUP), 2):
            self._fit.put(frozenset(pair), True)
        for group in [group for group in self._too_large if group <= runners]:
            self._too_large.remove(group)

    def note_eviction(
        self, loaded: str, victims: Set[str], group: Set[str], embedders: Set[str]
    ) -> None:
        """Loading one runner evicted the victims. Without that, `group` would be in memory."""
        if len(group) > 2 and frozenset(group) not in self._too_large:
            self._too_large.append(frozenset(group))
        for victim in victims:
            pair = frozenset((loaded, victim))
            # In a larger group, the two may well fit together: Ollama evicts whichever is idle.
            if len(group) == 2 or (self._fit.get(pair) is None and not pair & embedders):
                self._fit.put(pair, False)
