"""Noticing, while a reply is being written, that it is time to hang up."""

from ..prompt.plan import Plan
from ..prompt.tokens import estimate_text
from .endings import Cut

_REPEATING_TOKENS, _REPEATS = 2000, 200
_LONGEST_PASSAGE = 500  # characters
_LINES_PER_CHECK = 64
_LONGEST_TOKEN = 24  # bytes


class Runaways:
    def __init__(self, plan: Plan) -> None:
        self.repeated_length = 0
        """How many characters at the end of the reply are one passage, over and over."""
        self._think_budget = None if plan.correction.skips_thinking else plan.request.think.budget
        self._stops_repeats = plan.request.stop_repeats
        self._reasoning_tokens = 0
        self._checked_lines = 0
        self._tail = ""
        self._passage_length = 0
        self._repeated_tokens = 0

    def add_reasoning(self, text: str) -> None:
        if self._think_budget:
            self._reasoning_tokens += tokens_in(text)

    def end_reasoning(self) -> None:
        """The answer has begun, and no budget may cut that."""
        self._think_budget = None

    def check(self, pieces: list[str]) -> Cut | None:
        """`pieces` has the text of each line so far. Each is looked at once."""
        if self._think_budget and self._reasoning_tokens >= self._think_budget:
            return Cut.THINK_BUDGET
        if not self._stops_repeats or len(pieces) - self._checked_lines < _LINES_PER_CHECK:
            return None
        self._extend_repetition(pieces[self._checked_lines :])
        self._checked_lines = len(pieces)
        is_long = self._repeated_tokens >= _REPEATING_TOKENS
        is_often = self.repeated_length >= _REPEATS * self._passage_length
        return Cut.REPEATS if is_long and is_often else None

    def repeats_in(self, text: str) -> bool:
        """Whether the passage that ended the reply is repeated in this part of it."""
        passage = self._tail[-self._passage_length :]
        return not passage.isspace() and passage * (_REPEATS // 2) in text

    def _extend_repetition(self, pieces: list[str]) -> None:
        new = "".join(pieces)
        text = self._tail + new
        self._tail = text[-_LONGEST_PASSAGE:]
        length = _period(text, len(new))
        if not length or length != self._passage_length:
            self._passage_length, self.repeated_length, self._repeated_tokens = length, 0, 0
        if length:
            self.repeated_length += len(new)
            self._repeated_tokens += sum(map(tokens_in, pieces))


def tokens_in(piece: str) -> int:
    """Ollama sends a line for a token, but its cloud and gateways join several."""
    is_one = len(piece.split()) <= 1 and len(piece.encode(errors="replace")) <= _LONGEST_TOKEN
    return 1 if is_one else max(round(estimate_text(piece)), 1)


def _period(text: str, count: int) -> int:
    """At what distance the last `count` characters repeat the text before them. 0 if at none."""
    start = len(text) - min(count, _LONGEST_PASSAGE)
    earlier = text.rfind(text[start:], max(start - _LONGEST_PASSAGE, 0), len(text) - 1)
    distance = start - earlier
    return distance if earlier >= 0 and text.endswith(text[-count:], 0, -distance) else 0
