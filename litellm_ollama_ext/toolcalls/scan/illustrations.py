"""Telling from the text before a call whether the model makes it, or only shows it."""

import re

from .cues import ANNOUNCEMENT, CUE, MENU, SURE_CUE, WOULD_CALL
from .dialects import STYLED_LABEL

OPENING_QUOTES = "“‘„«「『"

LENGTH_KEPT = 2000
_LONGEST_SENTENCE = 400
_SHOWN = "\ufffc"  # stands in the text for a call that was an illustration
_LIST_ITEM = re.compile(r"\s|[-*•#]|\d+[.)]|.{0,30}:\W*\Z")
_SENTENCE_BREAK = re.compile(
    r"(?<=[.!?])(?<!\b\d\.)(?<!e\.g\.)(?<!s an example\.)\s+(?=[A-Z*])"
    r"|(?<=[。！？])(?=.)"
)
_EMPHASIS = re.compile(r"\b_|_\b")
_ONLY_MARKUP = re.compile(r"\s*(```\w*|---+|<(?!example)[^<>]*>)?\s*")
_OPEN_QUOTE = rf"""(?<![^\s(=])["'`]|[{OPENING_QUOTES}]"""
_QUOTE_MARK = r"^[ \t]*(?:[-*+] |\d+[.)] )?>"
_UNCLOSED_QUOTE = r'(?:(?<![^\s(=])"|“)\w[^"“”]*'
_QUOTED = re.compile(rf"(?:{_QUOTE_MARK}.*|{_OPEN_QUOTE}|{_UNCLOSED_QUOTE})\Z")


class LeadIn:
    """The visible text since the last call that was made."""

    def __init__(self, text: str = "") -> None:
        self._text = text[-LENGTH_KEPT:]

    def add(self, text: str) -> None:
        self._text = (self._text + text)[-LENGTH_KEPT:]

    def add_example(self) -> None:
        self.add(_SHOWN)

    def is_quotation(self) -> bool:
        """Whether a call here is in a Markdown quote, or in a quotation that began on its line."""
        return bool(_QUOTED.search(self._text.rpartition("\n")[2]))

    def introduces_example(self, *, in_thinking: bool = False) -> bool:
        prose = _EMPHASIS.sub("", STYLED_LABEL.sub("", self._text).replace("’", "'")).rstrip()
        if not prose:
            return False
        for sentence in _sentences(prose):
            if SURE_CUE.search(sentence):
                return True
            if ANNOUNCEMENT.search(sentence):
                return False
            if CUE.search(sentence) or (not in_thinking and WOULD_CALL.search(sentence)):
                return True
        text = _SENTENCE_BREAK.sub("\n", prose)
        after = text.rfind(_SHOWN) + 1
        if not in_thinking:
            after = max((menu.end() for menu in MENU.finditer(text, after)), default=after)
        return after > 0 and not ANNOUNCEMENT.search(text, after)


def _sentences(prose: str) -> list[str]:
    """The last one and, if that is a caption or an item of a list, what leads into it."""
    lines = prose.splitlines()
    *earlier, last = [line for line in lines if not _ONLY_MARKUP.fullmatch(line)] or [""]
    above = earlier if _LIST_ITEM.match(last) else earlier[-1:]
    lines = [last, *[line for line in above if line.rstrip("* ").endswith(":")][-1:]]
    return [_SENTENCE_BREAK.split(line.strip()[-_LONGEST_SENTENCE:])[-1] for line in lines]
