"""Telling from the text before a call whether the model makes it, or only shows it."""

import re

from ..events import FailedCall
from .cues import ANNOUNCEMENT, CAPTION, CONDITIONAL, CUE, MENU, PLAIN_CUE, SURE_CUE

ILLUSTRATION = FailedCall(
    "",
    "The text before it presents it as an example. If you meant it, make it with no text before "
    "it. If not, answer in plain text.",
    withheld=True,
)
OPENING_QUOTES = "“‘„«「『"

LENGTH_KEPT = 2000
_LONGEST_SENTENCE = 400
_SHOWN = "\ufffc"  # stands in the text for a call that was an illustration
_FULL_STOPS = (".", "!", "?", "。")
_LIST_ITEM = re.compile(r"\s|[-*•#]|\d+[.)]|.{0,30}:\W*\Z")
_SENTENCE_BREAK = re.compile(
    r"(?<=[.!?])(?<!\b\d\.)(?<!e\.g\.)(?<!z\. B\.)(?<!s an example\.)\s+(?=[A-Z*])"
    r"|(?<=[。！？])(?=.)"
)
_EMPHASIS = re.compile(r"\b_|_\b")
_ONLY_MARKUP = re.compile(r"\s*(```\w*|---+|<(?!example)[^<>]*>)?\s*")
_OPEN_QUOTE = rf"""(?<![^\s(=])["'`]|[{OPENING_QUOTES}]"""
_QUOTE_MARK = r"^[ \t]*(?:[-*+] |\d+[.)] )?>"
_QUOTED = re.compile(rf"(?:{_QUOTE_MARK}.*|{_OPEN_QUOTE})\Z")
_JUST_QUOTED = re.compile(rf"(?:{_QUOTE_MARK}[ \t]*|{_OPEN_QUOTE})\Z")


class LeadIn:
    """The visible text since the last call that was made."""

    def __init__(self, text: str = "") -> None:
        self._text = text[-LENGTH_KEPT:]

    def add(self, text: str) -> None:
        self._text = (self._text + text)[-LENGTH_KEPT:]

    def add_illustration(self) -> None:
        self.add(_SHOWN)

    def quotes(self) -> bool:
        """Whether a call here is in a Markdown quote, or just after an opening quotation mark."""
        return bool(_QUOTED.search(self._text.rpartition("\n")[2]))

    def quotes_native_call(self) -> bool:
        """Ollama trims the text before a call, so a quote's line may well have ended."""
        return bool(_JUST_QUOTED.search(self._text.rpartition("\n")[2]))

    def announces(self) -> bool:
        """Whether a call here is plainly meant."""
        return not self._text.strip() or bool(ANNOUNCEMENT.search(_sentences(self._prose())[0]))

    def illustrates(self, *, in_thinking: bool = False) -> bool:
        if not self._text.strip():
            return False
        if CAPTION.search(prose := self._prose()):
            return True
        cues = (CUE,) if in_thinking else (CUE, CONDITIONAL)
        for sentence in _sentences(prose):
            if SURE_CUE.search(sentence):
                return True
            if ANNOUNCEMENT.search(sentence):
                return False
            runs_on = not sentence.endswith(_FULL_STOPS)
            if PLAIN_CUE.search(sentence) or (runs_on and any(c.search(sentence) for c in cues)):
                return True
        text = _SENTENCE_BREAK.sub("\n", prose)
        after = text.rfind(_SHOWN) + 1
        if not in_thinking:
            after = max((menu.end() for menu in MENU.finditer(text, after)), default=after)
        return after > 0 and not ANNOUNCEMENT.search(text, after)

    def _prose(self) -> str:
        return _EMPHASIS.sub("", self._text.replace("’", "'")).rstrip()


def _sentences(prose: str) -> list[str]:
    """The last one and, if that is a caption or an item of a list, what leads into it."""
    lines = prose.splitlines()
    *earlier, last = [line for line in lines if not _ONLY_MARKUP.fullmatch(line)] or [""]
    above = earlier if _LIST_ITEM.match(last) else earlier[-1:]
    lines = [last, *[line for line in above if line.rstrip("* ").endswith(":")][-1:]]
    return [_SENTENCE_BREAK.split(line.strip()[-_LONGEST_SENTENCE:])[-1] for line in lines]
