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
    r"\b(?:for (?:example|instance|illustration|reference)|e\.g\.|eg\b"
    r"|as an? (?:example|illustration|demo)"
    r"|por e[jx]emplo|par exemple|zum beispiel|z\. ?b\.|(?:ad|per) esempio|bijvoorbeeld|например)"
    r"|例如|比如|示例|举个?例子?|例えば|예를 들어"
)
_LINE_START = r"^[^\w\n]*"
_SENTENCE_START = rf"(?:{_LINE_START}|[.!] )"
_RUNS_ON = r".*[^.!?。]\Z"
_SPECIMEN = r"(?:example|sample|illustration|demonstration|demo|template)s?\b"
_SPECIMEN_HEADING = r"(?:ex|beispiel|e[jx]empl[eo]|esempio|voorbeeld|пример|例|예시) ?[:：]"
_FORM = r"(?:format|syntax|form|shape|structure|template|signature)\b"
_CALL = r"(?:call|request|invocation|usage|command|json|payload|syntax|format)s?\b"
_MADE_UP = r"(?:hypothetical|illustrative|typical|mock|dummy|fictional|imaginary|made-up)"
_SURE_CUE = _any_of(
    rf"(?:{_FOR_EXAMPLE})(?:,? like (?:this|so))?\W*\Z",
    r"\bsomething (?:like(?: this)?|along the lines of)\W*\Z",
    rf"{_LINE_START}(?:{_FOR_EXAMPLE})(?!.*\b(?:now|let me)\b){_RUNS_ON}",
    r"\blook(?:s|ed)? (?:\w+ ){0,2}(?:like (?:this|so|the following)|as follows)(?! \w)",
    rf"\b{_CALL}.{{0,60}} (?:would|might|could) (?:\w+ )?look(?: like)?(?:\W*\Z| if\b)",
    rf"\b(?:show|give) you (?:(?:\w+ ){{0,2}}{_SPECIMEN}|how\b|what an? |an idea|the {_FORM})",
    rf"\b(?:show|give|provide|explain)(?: \w+)?(?: with)? (?:an?|some) (?:\w+ )?{_SPECIMEN}"
    rf"(?: {_CALL})?\W*\Z",
    r"(?:\blet me|'ll| will) (?:demonstrate|illustrate)\b|\billustration (?:only|purposes)\b",
    # The call waits for something that the user has not said yet.
    r"\b(?:if|once|when|whenever|as soon as) (?:you|the user|someone) "
    r"(?:give|tell|provide|say|ask|name|mention|specify|share|supply)s?\b"
    rf"(?! me an? (?:moment|sec|min)){_RUNS_ON}",
    rf"\blet's (?:say|suppose|imagine|pretend)\b{_RUNS_ON}",
    r"\bnot (?:an? (?:real|actual) (?:\w+ )?call|going to (?:run|execute|send) (?:this|it)\b)",
)
"""These say that a call is shown, whatever else the sentence says."""
_PLAIN_CUE = _any_of(
    r"\b(?:here|this|below|following)(?:'s| is| are) "
    rf"(?:(?!for |your )\w+ ){{0,3}}{_SPECIMEN}(?! (?:file|folder|directory)\W*\Z)",
    rf"\b(?:{_SPECIMEN}|{_MADE_UP}) (?:of (?:an? |the )?)?(?:\S+ )?{_CALL}",
    r"\b(?:the following (?:\w+ )?examples?|examples? below)\b",
    rf"{_LINE_START}(?:(?:an?|one|another|some|simple|quick|usage|the|expected|correct) )*"
    rf"(?:examples?\b[^.]{{0,60}}:|(?:{_SPECIMEN}|usage|syntax|format)(?: \w+)?)\W*\Z",
    rf"{_LINE_START}{_SPECIMEN_HEADING}",
    r"^(?:\d+[.)]|[-*•]) [*`]*(?-i:[a-z])\w*[*`]* ?[-–—:] \w+s\b",  # "1. search - finds pages"
)
"""These count unless the sentence announces the call."""
_CUE = _any_of(
    _FOR_EXAMPLE,
    r"\b(?:hypothetical|conceptual|in theory|illustrat|demonstrat|fill in\b)",
    r"(?<!\bI )\b(?:suppose|imagine|pretend)\b|\b(?:if|assuming) \w+ were\b|\bif the user\b",
    rf"\b(?:kind|sort|type) of (?:\w+ )?{_CALL}",
    r"\b(?:in this (?:\w+ )?example\b|this example:|expected output)",
    r"\bhow (?:you|one|we|I|it|that|this|they)(?:'d| would| could| might| can| works?|'s done)\b",
    r"\b(?:is|'s) how (?:\w+ ){1,4}(?:would|could|might|can|looks?|works?|is|are)\b",
    r"\bhow to (?:use|call|invoke|do|write|format|structure)\b",
    r"\b(?:such as|as in|like(?: this| so)?|this way|along these lines)\W*\Z",
    r"\b(?:is|are|be) (?:written|called|invoked|formatted|structured|made)(?: as\b| like| with|:)",
    rf"{_LINE_START}(?:{_SPECIMEN}[\W\d]*:|(?:if|when(?:ever)?) you (?:ever )?(?:want|need|wish))",
    rf"{_LINE_START}(?:to (?:use|call) it|if (?:needed|necessary), you)\b",
    rf"\b(?:this|following|general|basic|usual) {_FORM}|\b(?:the|its) {_FORM} (?:is|of|for)\b",
    r"\byou can\b.*\b(?:as follows|yourself|as shown)",
    r"(?:\bnot|n't|\bnever) (?:run|execute|send|call)(?: this| it| the following|:)",
    r"\bwithout (?:\w+ly )?(?:calling|running|executing) (?:it|this|anything)\b",
    # Somebody else's call, or an earlier one.
    r"(?<!\bas )\b(?:you|user|(?:earlier|previously),? I) (?:\w+ )?"
    r"(?:wrote|sent|typed|pasted|called)(?: me| this)*\W*\Z",
    r"\b(?:docs|documentation|manual|readme) (?:shows?|gives?)\b",
)
"""These count in a sentence without an announcement that runs on into the call."""
_CONDITIONAL = _any_of(
    r"(?<!fix )(?<!step )(?<!approach )(?<!solution )"
    r"(?:\b(?:would|could|might)|'d) (?:then |just |have |\w+ly )?(?:be(?:en)?\W*\Z"
    r"|be (?:\w+ed|as|made)|look|use|call|invoke|writ|sen[dt]|run|ma[kd]e|do|issue|emit|output"
    r"|respond|reply|try)",
    rf"\b{_CALL} (?:would|could|might) (?!be |help|need|take|fail)[^,]*\Z",
    r"\bit (?:would|could|might) (?:go|read|appear|come out)(?: as| so)?\W*\Z",
)
"""Like `_CUE`, but not in reasoning, where "I would call" is how a model decides on a call."""
_TOOLS = r"(?:tools|functions|capabilities)\b(?! calls?)"
_OFFERS = r"(?:(?:supported|possible|available) \w+s|options|choices)(?: are)?"
_LIST_FOLLOWS = r"(?! to (?:do|find|check|get|answer) )(?=[^:]{0,120}:|.*\n\s{0,8}[-*•#\d])"
_MENU = _any_of(
    rf"\bI (?:\w+ly |also )?(?:have|can|support|offer) (?:\w+ ){{0,6}}{_TOOLS}{_LIST_FOLLOWS}",
    rf"\b(?:here|these|below)(?: are|'s| is) (?:\w+ ){{0,5}}{_TOOLS}(?! (?:to|needed|that (?!I)))",
    rf"{_SENTENCE_START}(?:the |my )?(?:available|my) {_TOOLS}",
    rf"{_SENTENCE_START}(?:there are \w+ |I support these )?(?:{_TOOLS}|operations)[* ]*:",
    rf"(?:{_SENTENCE_START}|\b(?:are|list of|have) )(?:the |your |some |a few )?{_OFFERS}[* ]*:",
    rf"{_TOOLS} (?:(?:are )?available[\w ]*|can be \w+):",
    rf"{_TOOLS} (?:that )?(?:I have|I can|at my disposal)|\bwhat I can do\b",
    r"\bI can (?:\w+ ){1,3}(?:the following|these|\w+ (?:things|tasks))\b|\byou can ask me\b",
    rf"\b(?:with|offer|provide|know) (?:these|the following) {_TOOLS}[* ]*:|\bI offer\b[^.]*:",
    # The choice is left to the user.
    rf"(?:\byou (?:can|may|could) |{_SENTENCE_START}|please )(?:choose|pick|select) "
    r"(?:from|between|among|one|any)\b",
    r"\b(?:what|which(?: \w+){0,3}) would you (?:like|prefer)\b",
)
"""All calls after this are shown, until one is announced."""
_DOING = r"(?:call|check|search|look|runn|fetch|gett|read|mak|do|sav|open|retry|writ|creat)ing"
_ANNOUNCEMENT = _any_of(
    r"\b(?:I|we)(?:'ll| will| shall|(?:'m| am|'re| are) \w+ing| need to| must)\b(?! (?:not|need))",
    r"\blet(?: me(?! know)|'s| us)\b|\b(?:actual|real) (?:\w+ )?call|\bfor real\b",
    rf"(?:^|[.!] |, so )[^\w\n]{{0,8}}(?:now\b|next\b|{_DOING} (?!.*\bwould\b)\w)",
)
_FULL_STOPS = (".", "!", "?", "。")
_LIST_ITEM = re.compile(r"\s|[-*•#]|\d+[.)]|.{0,30}:\W*\Z")
_SENTENCE_BREAK = re.compile(
    r"(?<=[.!?])(?<!e\.g\.)(?<!z\. B\.)(?<!s an example\.)\s+(?=[A-Z*])|(?<=[。！？])(?=.)"
)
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
        after = text.rfind(_SHOWN) + 1
        if not in_thinking:
            after = max((menu.end() for menu in _MENU.finditer(text, after)), default=after)
        return after > 0 and not _ANNOUNCEMENT.search(text, after)

    def _sentences(self) -> list[str]:
        """The last one and, if that is a caption or an item of a list, what leads into it."""
        lines = self._text.replace("’", "'").rstrip().splitlines()
        *earlier, last = [line for line in lines if not _ONLY_MARKUP.fullmatch(line)] or [""]
        above = earlier if _LIST_ITEM.match(last) else earlier[-1:]
        lines = [last, *[line for line in above if line.rstrip("* ").endswith(":")][-1:]]
        return [_SENTENCE_BREAK.split(line.strip()[-_LONGEST_SENTENCE:])[-1] for line in lines]
