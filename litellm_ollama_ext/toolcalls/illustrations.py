"""Telling from the text before a call whether the model makes it, or only shows it."""

import re

from .events import FailedCall

ILLUSTRATION = FailedCall(
    "",
    "The text before it presents it as an example. If you meant it, make it with no text before "
    "it. If not, answer in plain text.",
    withheld=True,
)
OPENING_QUOTES = "“‘„«「『"

_LENGTH_KEPT = 2000
_SHOWN = "\ufffc"  # stands in the text for a call that was an illustration


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE | re.MULTILINE)


_FOR_EXAMPLE = (
    r"\b(?:for (?:example|instance|illustration|reference)|as an? (?:example|illustration)|e\.g\."
    r"|por e[jx]emplo|par exemple|zum beispiel|z\. ?b\.|(?:ad|per) esempio|bijvoorbeeld|например)"
    r"|例如|比如|示例|例えば|예를 들어"
)
_SPECIMEN = r"(?:example|sample|illustration|demonstration|template)s?\b"
_CALL = r"(?:call|request|invocation|usage|command|json|payload|syntax|format)s?\b"
_SURE_CUE = _any_of(
    rf"(?:{_FOR_EXAMPLE}|\bsomething like(?: this)?)\W*\Z",
    r"\blook(?:s|ed)? (?:\w+ ){0,2}(?:like (?:this|so|the following)|as follows)",
    rf"\b{_CALL}.{{0,60}} (?:would|might|could|will|should) (?:\w+ )?look\b",
    rf"\b(?:here|this|below|that|following)(?:'s| is| are) (?:\w+ ){{0,3}}{_SPECIMEN}(?!.*\.\Z)",
    rf"\b(?:this|here|below)(?:'s| is) (?:just |only )?an? {_SPECIMEN}(?: of (?:how|a|the))?",
    rf"\b(?:show|give|provide)(?: you)?(?: with)? (?:(?:\w+ ){{0,2}}{_SPECIMEN}|how\b|the {_CALL})",
    rf"\b(?:{_SPECIMEN}|hypothetical|illustrative) (?:of (?:an? |the )?)?(?:\S+ )?{_CALL}",
    rf"^\W*(?:(?:an?|one|another|some|simple|quick|usage) )*(?:{_SPECIMEN}|usage|syntax|format)"
    r"(?:[^.]{0,60}:|(?: \w+)?)\W*\Z",
)
"""These say that a call is shown, whatever else the sentence says."""
_CUE = _any_of(
    _FOR_EXAMPLE,
    r"\b(?:hypothetical|conceptual|illustrat|demonstrat|suppose\b|imagine\b|such as\W*\Z)",
    r"(?:\b(?:would|could|might)|'d) (?:then |simply |just |\w+ly )?"
    r"(?:be\W*\Z|be (?:\w+ed|as|made|written)|look|use|call|invoke|write|send|run|make|do|issue)",
    r"\bhow (?:\w+ ){1,4}(?:would|could|might|can|looks?|works?)\b|\bhow \w+'d\b",
    r"\bhow to (?:use|call|invoke|do|write|format|structure)\b",
    rf"\b(?:{_CALL}|it).{{0,40}} looks? like\b|\blike (?:this|so)\W*\Z",
    r"\b(?:this|following|the) (?:format|syntax|form|structure|template)(?: is)?(?: \w+)?\W*\Z",
    r"\byou can\b.*\b(?:as follows|yourself|as shown)",
    r"\b(?:do not|don't|never|won't|will not) (?:run|execute|send) (?:this|it|the following)",
)
"""These count in a sentence that runs on into the call, unless it announces the call."""
_TOOLS = r"(?:tools|functions)\b(?! calls?)"
_MENU = _any_of(
    _SHOWN,
    rf"\bI (?:\w+ly |also )?(?:have|can use|can call|support|offer) (?:\w+ ){{0,4}}{_TOOLS}",
    rf"\b(?:here|these|below)(?: are|'s| is) (?:\w+ ){{0,5}}{_TOOLS}(?! (?:to|needed|that (?!I)))",
    rf"(?:^\W*|[.!] )(?:the |my )?(?:available|my) {_TOOLS}|{_TOOLS} (?:are )?available[\w ]*:",
    rf"{_TOOLS} (?:that )?(?:I have|I can|at my disposal)|\bwhat I can do\b",
)
"""All calls after this are shown, until one is announced."""
_ANNOUNCEMENT = _any_of(
    r"\b(?:I|we)(?:'ll| will| shall|(?:'m| am|'re| are) \w+ing| need to| must)\b(?! (?:not|need))",
    r"\blet(?: me(?! know)|'s| us)\b|\b(?:actual|real) (?:\w+ )?call|\bfor real\b",
    r"(?:^|[.!] )\W*(?:now\b|(?:call|check|search|look|runn|fetch|gett|read|mak|do)ing\b)",
)
_LIST_ITEM = re.compile(r"\s|[-*•#]|\d+[.)]|.{0,30}:\W*\Z")
_SENTENCE_BREAK = re.compile(r"(?<=[.!?])(?<!e\.g\.)(?<!z\. B\.)\s+(?=[A-Z*])|(?<=[。！？])(?=.)")
_ONLY_MARKUP = re.compile(r"\s*(```\w*|---+|<(?!example)[^<>]*>)?\s*")
_OPEN_QUOTE = rf"""(?<![^\s(=])["'`]|[{OPENING_QUOTES}]"""
_QUOTED = re.compile(rf"(?:^[ \t]*>.*|{_OPEN_QUOTE})\Z", re.MULTILINE)
_JUST_QUOTED = re.compile(rf"(?:^[ \t]*>[ \t]*|{_OPEN_QUOTE})\Z", re.MULTILINE)


class LeadIn:
    """The visible text since the last call that was made."""

    def __init__(self) -> None:
        self._text = ""

    def add(self, text: str) -> None:
        self._text = (self._text + text)[-_LENGTH_KEPT:]

    def add_illustration(self) -> None:
        self.add(_SHOWN)

    def quotes(self) -> bool:
        """Whether a call here is in a Markdown quote, or just after an opening quotation mark."""
        return bool(_QUOTED.search(self._text))

    def quotes_native_call(self) -> bool:
        """Ollama trims the text before a call, so a quote's line may well have ended."""
        return bool(_JUST_QUOTED.search(self._text))

    def announces(self) -> bool:
        """Whether a call here is plainly meant."""
        return not self._text.strip() or bool(_ANNOUNCEMENT.search(self._sentences()[0]))

    def illustrates(self, *, in_thinking: bool = False) -> bool:
        """Reasoning says "I would call" of the very call that it decides on."""
        if not self._text.strip():
            return False
        sentences = self._sentences()
        if _SURE_CUE.search(sentences[0]):
            return True
        if in_thinking or _ANNOUNCEMENT.search(sentences[0]):
            return False
        for sentence in sentences:
            runs_on = not sentence.endswith((".", "!", "?", "。"))
            if _SURE_CUE.search(sentence) or (runs_on and _CUE.search(sentence)):
                return not _ANNOUNCEMENT.search(sentence)
        menus = [menu.end() for menu in _MENU.finditer(self._text)]
        return bool(menus) and not _ANNOUNCEMENT.search(self._text.replace("’", "'"), menus[-1])

    def _sentences(self) -> list[str]:
        """The last one and, if that is an item of a list, the one that leads into the list."""
        lines = self._text.replace("’", "'").splitlines()
        *earlier, last = [line for line in lines if not _ONLY_MARKUP.fullmatch(line)] or [""]
        lines = [last]
        if _LIST_ITEM.match(last):
            lines += [line for line in earlier if line.rstrip("* ").endswith(":")][-1:]
        return [_SENTENCE_BREAK.split(line.strip())[-1] for line in lines]
