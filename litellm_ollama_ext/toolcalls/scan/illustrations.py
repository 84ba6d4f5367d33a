"""Telling from the text before a call whether the model makes it, or only shows it."""

import re

from ..events import FailedCall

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


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE | re.MULTILINE)


_FOR_EXAMPLE = (
    r"\b(?:for (?:example|instance|illustration|reference)|as an? (?:example|illustration)|e\.g\."
    r"|por e[jx]emplo|par exemple|zum beispiel|z\. ?b\.|(?:ad|per) esempio|bijvoorbeeld|например)"
    r"|例如|比如|示例|例えば|예를 들어"
)
_LINE_START = r"^[^\w\n]*"
_SPECIMEN = r"(?:example|sample|illustration|demonstration|demo|template)s?\b"
_FORM = r"(?:format|syntax|form|shape|structure|template)\b"
_CALL = r"(?:call|request|invocation|usage|command|json|payload|syntax|format)s?\b"
_SURE_CUE = _any_of(
    rf"(?:{_FOR_EXAMPLE}|\bsomething like(?: this)?)\W*\Z",
    r"\blook(?:s|ed)? (?:\w+ ){0,2}(?:like (?:this|so|the following)|as follows)(?! \w)",
    rf"\b{_CALL}.{{0,60}} (?:would|might|could) (?:\w+ )?look(?: like)?\W*\Z",
    rf"\b(?:show|give) you (?:(?:\w+ ){{0,2}}{_SPECIMEN}|how\b|the {_FORM})",
    rf"\b(?:show|give|provide)(?: you with)? (?:an?|some) (?:\w+ )?{_SPECIMEN}(?: {_CALL})?\W*\Z",
    r"(?:\blet me|'ll| will) (?:demonstrate|illustrate)\b|\billustration (?:only|purposes)\b",
)
"""These say that a call is shown, whatever else the sentence says."""
_PLAIN_CUE = _any_of(
    rf"\b(?:here|this|below|following)(?:'s| is| are) (?:(?!for |your )\w+ ){{0,3}}{_SPECIMEN}",
    rf"\b(?:{_SPECIMEN}|hypothetical|illustrative|typical) (?:of (?:an? |the )?)?(?:\S+ )?{_CALL}",
    rf"{_LINE_START}(?:(?:an?|one|another|some|simple|quick|usage) )*"
    rf"(?:examples?\b[^.]{{0,60}}:|(?:{_SPECIMEN}|usage|syntax|format)(?: \w+)?)\W*\Z",
    r"^(?:\d+[.)]|[-*•]) [*`]*(?-i:[a-z])\w*[*`]* ?[-–—:] \w+s\b",  # "1. search - finds pages"
)
"""These count unless the sentence announces the call."""
_CUE = _any_of(
    _FOR_EXAMPLE,
    r"\b(?:hypothetical|conceptual|in theory|illustrat|demonstrat|suppose\b|imagine\b|pretend\b)",
    r"\bhow (?:you|one|we|I|it|that|this|they)(?:'d| would| could| might| can| works?)\b",
    r"\b(?:is|'s) how (?:\w+ ){1,4}(?:would|could|might|can|looks?|works?|is|are)\b",
    r"\bhow to (?:use|call|invoke|do|write|format|structure)\b",
    r"\b(?:such as|as in|like(?: this| so)?|this way|along these lines)\W*\Z",
    r"\b(?:is|are) (?:written|called|invoked|formatted) (?:as|like|with)\b",
    rf"{_LINE_START}(?:{_SPECIMEN}[\W\d]*:|if you (?:ever )?(?:want|need|wish|ask))",
    r"^to (?:use|call) it\b",
    rf"\b(?:this|following|general|basic|usual) {_FORM}|\bthe {_FORM} (?:is|of|for)\b",
    r"\byou can\b.*\b(?:as follows|yourself|as shown)",
    r"\b(?:do not|don't|never|won't|will not) (?:run|execute|send) (?:this|it|the following)",
)
"""The same, but only in a sentence that runs on into the call."""
_CONDITIONAL = _any_of(
    r"(?<!fix )(?<!step )(?<!approach )(?<!solution )"
    r"(?:\b(?:would|could|might)|'d) (?:then |just |have |\w+ly )?(?:be\W*\Z|be (?:\w+ed|as|made)"
    r"|look|use|call|invoke|writ|sen[dt]|run|ma[kd]e|do|issue|emit|output|respond|reply)",
)
"""The same, but not in reasoning, which says "I would call" of the very call that it decides on."""
_TOOLS = r"(?:tools|functions|capabilities)\b(?! calls?)"
_LIST_FOLLOWS = r"(?=[^:]{0,120}:|.*\n\s{0,8}[-*•#\d])"
_MENU = _any_of(
    rf"\bI (?:\w+ly |also )?(?:have|can|support|offer) (?:\w+ ){{0,6}}{_TOOLS}{_LIST_FOLLOWS}",
    rf"\b(?:here|these|below)(?: are|'s| is) (?:\w+ ){{0,5}}{_TOOLS}(?! (?:to|needed|that (?!I)))",
    rf"(?:{_LINE_START}|[.!] )(?:the |my )?(?:available|my) {_TOOLS}",
    rf"{_TOOLS} (?:are )?available[\w ]*:",
    rf"{_TOOLS} (?:that )?(?:I have|I can|at my disposal)|\bwhat I can do\b",
    r"\bI can (?:\w+ ){1,3}(?:the following|these|\w+ (?:things|tasks))\b|\byou can ask me\b",
    _SHOWN,
)
"""All calls after this are shown, until one is announced."""
_ANNOUNCEMENT = _any_of(
    r"\b(?:I|we)(?:'ll| will| shall|(?:'m| am|'re| are) \w+ing| need to| must)\b(?! (?:not|need))",
    r"\blet(?: me(?! know)|'s| us)\b|\b(?:actual|real) (?:\w+ )?call|\bfor real\b",
    r"(?:^|[.!] )[^\w\n]{0,8}"
    r"(?:now\b|next\b|(?:call|check|search|look|runn|fetch|gett|read|mak|do)ing \w)",
)
_FULL_STOPS = (".", "!", "?", "。")
_LIST_ITEM = re.compile(r"\s|[-*•#]|\d+[.)]|.{0,30}:\W*\Z")
_SENTENCE_BREAK = re.compile(r"(?<=[.!?])(?<!e\.g\.)(?<!z\. B\.)\s+(?=[A-Z*])|(?<=[。！？])(?=.)")
_ONLY_MARKUP = re.compile(r"\s*(```\w*|---+|<(?!example)[^<>]*>)?\s*")
_OPEN_QUOTE = rf"""(?<![^\s(=])["'`]|[{OPENING_QUOTES}]"""
_QUOTED = re.compile(rf"(?:^[ \t]*>.*|{_OPEN_QUOTE})\Z", re.MULTILINE)
_JUST_QUOTED = re.compile(rf"(?:^[ \t]*>[ \t]*|{_OPEN_QUOTE})\Z", re.MULTILINE)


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
        return bool(_QUOTED.search(self._text))

    def quotes_native_call(self) -> bool:
        """Ollama trims the text before a call, so a quote's line may well have ended."""
        return bool(_JUST_QUOTED.search(self._text))

    def announces(self) -> bool:
        """Whether a call here is plainly meant."""
        return not self._text.strip() or bool(_ANNOUNCEMENT.search(self._sentences()[0]))

    def illustrates(self, *, in_thinking: bool = False) -> bool:
        if not self._text.strip():
            return False
        cues = (_CUE,) if in_thinking else (_CUE, _CONDITIONAL)
        for sentence in self._sentences():
            if _SURE_CUE.search(sentence):
                return True
            if _ANNOUNCEMENT.search(sentence):
                return False
            runs_on = not sentence.endswith(_FULL_STOPS)
            if _PLAIN_CUE.search(sentence) or (runs_on and any(c.search(sentence) for c in cues)):
                return True
        text = self._text.replace("’", "'").rstrip()
        menus = [m.end() for m in _MENU.finditer(text) if m[0] == _SHOWN or not in_thinking]
        return bool(menus) and not _ANNOUNCEMENT.search(text, menus[-1])

    def _sentences(self) -> list[str]:
        """The last one and, if that is an item of a list, the one that leads into the list."""
        lines = self._text.replace("’", "'").rstrip().splitlines()
        *earlier, last = [line for line in lines if not _ONLY_MARKUP.fullmatch(line)] or [""]
        lines = [last]
        if _LIST_ITEM.match(last):
            lines += [line for line in earlier if line.rstrip("* ").endswith(":")][-1:]
        return [_SENTENCE_BREAK.split(line.strip()[-_LONGEST_SENTENCE:])[-1] for line in lines]
