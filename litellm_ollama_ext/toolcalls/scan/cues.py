"""The words with which a model says that it only shows a call, or that it makes one.

Phrases vary without end. So most cues are two kinds of word that meet in a sentence, in any order.
"""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE | re.MULTILINE)


def _together(*patterns: str) -> str:
    return "^" + "".join(f"(?=.*?(?:{pattern}))" for pattern in patterns)


def _words(words: str) -> str:
    """Each may stand in the plural."""
    return rf"\b(?:{words})s?\b"


_START = r"^[^\w\n]*"
_RUNS_ON = r"[^.!?。]\Z"
_POINTS_AT_IT = (
    rf"{_RUNS_ON}|\b(?:here|below|following|follows|next)\b|\A(?:this|consider|see|take|study)\b"
)
_FOR_EXAMPLE = (
    r"\b(?:for (?:the sake of )?(?:example|instance|illustration|reference)|e\.g\.|eg\b"
    r"|as an? (?:example|illustration|demo)"
    r"|por e[jx]emplo|par exemple|zum beispiel|z\. ?b\.|(?:ad|per) esempio|bijvoorbeeld|например)"
    r"|例如|比如|示例|格式如下|举个?例子?|例えば|예를 들어"
)
_SPECIMEN = _words(
    "example|sample|illustration|demonstration|demo|template|skeleton|mock-?up|starting point"
    "|boilerplate|blueprint|specimen|beispiel|e[jx]empl[eo]|esempio|voorbeeld|пример"
)
_CALL = _words("call|request|invocation|usage|command|json|payload|syntax|format")
_SOME_CALL = (
    r"\b(?:an?|any|each|every|one) (?:\S+ ){0,3}(?:call|request|invocation|use)\b"
    r"|^(?:.{0,20}, )?(?:tool |function )?(?:calls|requests)\b"
)
"""Any call, as opposed to "the call"."""
_FORM = r"(?<!json )(?<!required )(?<!correct )(?<!specified )" + _words(
    "format|syntax|form|shape|structure|template|signature|pattern|layout|schema"
)
_SHOWS = (
    r"(?<!will )(?<!should )(?<!to )\b(?:looks?(?! (?:up|at|for|into|in|like an?)\b)|appears?"
    r"|shown?s?|exemplif\w+|(?:demonstrat|illustrat)(?:es?|ing))\b"
)
_USING = (
    r"\b(?:call(?:ed)?|use[ds]?|invoked?|writ(?:e|ten)|sen[dt]|run|ma[kd]e|do|issue|emit|output"
    r"|respond|reply|try|ask|produce|generate|become|result|look|appear(?! in ))(?:d|s)?\b"
)
_AS_A_RULE = r"\b(?:(?:general|typical|usual|normal)ly|in general|in case you|should you)\b"
_MADE_UP = _words(
    "typical|hypothetical|theoretical|illustrative|representative|generic|placeholder|mock|dummy"
    "|fake|pretend|simulated|invented|fictional|fictitious|imaginary|made[- ]up"
)
_WOULD = (
    r"(?<!fix )(?<!step )(?<!approach )(?<!solution )(?:\b(?:would|could|might)|'d)\b"
    r"(?! (?:like|love|prefer|help|need|take|fail|explain|be (?:an?|the|in|happy|glad|\w+ing)\b))"
)
_TOOL_WORD = r"(?:tools|functions|(?:cap)?abilities|actions|operations|tool(?:kit|box|set))\b"
_TOUR = (
    r"\b(?:list|show|describe|introduce|through) .{0,20}"
    rf"(?:my {_TOOL_WORD}|{_TOOL_WORD} (?:that )?(?:I|are available|available to)\b)"
)

SURE_CUE = _any_of(
    rf"(?:{_FOR_EXAMPLE})(?:,? like (?:this|so))?\W*\Z",
    r"\bsomething (?:like(?: this)?|along the lines of)\W*\Z",
    rf"{_START}(?:{_FOR_EXAMPLE})(?!.*\b(?:now|let me)\b).*{_RUNS_ON}",
    r"\blook(?:s|ed)? (?:\w+ ){0,2}(?:like (?:this|so|the following)|as follows)(?! \w)",
    rf"{_CALL}.{{0,60}} (?:would|might|could) (?:\w+ )?look(?: like)?(?:\W*\Z|,| if\b)",
    rf"\b(?:show|give) you (?:(?:\w+ ){{0,2}}{_SPECIMEN}|how\b|what an? |an idea|the {_FORM})",
    rf"\b(?:show|give|provide|explain)(?: \w+)?(?: with)? (?:an?|some) (?:\w+ )?{_SPECIMEN}"
    rf"(?: {_CALL})?\W*\Z",
    r"(?:\blet me|'ll| will) (?:demonstrate|illustrate)\b(?! your)",
    r"\billustration (?:only|purposes)\b",
    # The call waits for something that the user has not said yet.
    r"\b(?:if|once|when|whenever|as soon as) (?:you|the user|someone) "
    r"(?:give|tell|provide|say|ask|name|mention|specify|share|supply)s?\b"
    rf"(?! me an? (?:moment|sec|min)).*{_RUNS_ON}",
    rf"\blet's (?:say|suppose|imagine|pretend)\b.*{_RUNS_ON}",
    r"\bnot (?:an? (?:real|actual) (?:\w+ )?call|going to (?:run|execute|send) (?:this|it)\b)",
    r"\bnot (?:meant|intended) to be (?:run|executed|sent|called)\b",
    rf"\b(?:(?:walk|go|run) (?:you )?through|consider) (?:an?|some) (?:\w+ )?{_SPECIMEN}",
    rf"\b(?:look at|see|take) an? (?:\w+ )?{_SPECIMEN}(?: of an?)?(?: (?:\S+ )?{_CALL}|\W*\Z)",
    _TOUR,
)
"""These say that a call is shown, whatever else the sentence says."""

_GOES_ON = r"(?:of|for|with|where|such|like|that|(?:in )?which|to|\w+ing|follows|would|might)\b"
_SOME = "(?:an?|one|some|another|this|these|the following|same|few|see the|una?|ein|een)"
# Not "an example file", which is a file, nor "the example" or "your example", which came earlier.
_SOME_SPECIMEN = (
    rf"(?:{_START}(?:usage )?|\b{_SOME} (?:(?!your )\w+ ){{0,2}})"
    rf"{_SPECIMEN}(?=[\s\d*]*(?:[:,(]|\.?\Z)| (?:\S+ )?{_CALL}| {_GOES_ON})"
)
_THIS_IS = r"\b(?:here|this|below|following|follows|(?:next|this) \w+)(?:'s| is| are)"
PLAIN_CUE = _any_of(
    _together(_SOME_SPECIMEN, f"{_POINTS_AT_IT}|{_CALL}|{_FORM}"),
    _together(_SOME_CALL, f"{_FORM}|{_SHOWS}|{_AS_A_RULE}|{_WOULD}", _POINTS_AT_IT),
    _together(_CALL, r"\bmade[- ]up\b|\b(?:would|might|could) look\b|\blooks? like\W*\Z"),
    _together(_CALL, r"\b(?:for reference|(?:demonstrat|illustrat)es?)\b"),
    rf"(?:{_SPECIMEN}|{_MADE_UP}) (?:(?:version )?of (?:an? |the )?)?(?:\S+ )?{_CALL}",
    rf"(?:{_THIS_IS}|{_START}(?:an?|this|the following)) (?:(?!for |your )\w+ ){{0,3}}{_SPECIMEN}"
    r"(?! (?:file|folder|directory)\W*\Z)",
    rf"{_SPECIMEN} below\b|{_START}(?:ex|{_SPECIMEN}|例|예시) ?\d* ?[:：]",
    rf"{_START}(?:(?:an?|one|another|some|simple|quick|usage|the|expected|correct) )*"
    rf"(?:{_SPECIMEN}|usage|syntax|format)(?: \w+| is as follows)?\W*\Z",
    r"\b(?:replace|swap|substitute|adapt|adjust)\b.*\byour (?:own|needs)\b",
    r"^(?:\d+[.)]|[-*•]) [*`]*(?-i:[a-z])\w*[*`]* ?[-–—:] \w+s\b",  # "1. search - finds pages"
)
"""These count unless the sentence announces the call."""

CUE = _any_of(
    _FOR_EXAMPLE,
    _together(_AS_A_RULE, rf"{_CALL}|\b(?:used|invoked|called|written|you need)\b"),
    r"\b(?:hypothetical|conceptual|in theory|(?:illustrat|demonstrat)(?:e\b|ion)|fill in\b)",
    r"(?<!\bI )\b(?:suppose|imagine|pretend)\b|\b(?:if|assuming) \w+ were\b|\bif the user\b",
    rf"\b(?:kind|sort|type) of (?:\w+ )?{_CALL}|\bexpected output",
    r"\bhow (?:you|one|we|I|it|that|this|they)(?:'d| would| could| might| can| works?|'s done)\b",
    r"\b(?:is|'s) how (?:\w+ ){1,4}(?:would|could|might|can|looks?|works?|is|are)\b",
    r"\bhow to (?:use|call|invoke|do|write|format|structure)\b",
    r"\b(?:such as|as in|like(?: this| so)?|this way|along these lines)\W*\Z",
    r"\b(?:is|are|be) (?:written|called|invoked|formatted|structured|made)(?: as\b| like| with|:)",
    r"\bused as follows\b",
    rf"{_START}(?:(?:if|when(?:ever)?) you (?:ever )?(?:want|need|wish)|to (?:use|call) it\b)",
    rf"{_START}if (?:needed|necessary), you\b",
    rf"\b(?:this|following|general|basic|usual) {_FORM}",
    rf"\b(?:the|its) {_FORM} (?:is|of|for|below)\b",
    r"\byou can\b.*\b(?:as follows|yourself|as shown)",
    r"\bwithout (?:\w+ly )?(?:calling|running|executing|sending) (?:it|this|anything)\b",
    r"(?:\bnot|n't|\bnever) (?:run|execute|send|call)(?: this| it| the following|:)",
    # Somebody else's call, or an earlier one.
    r"(?<!\bas )\b(?:you|user|(?:earlier|previously),? I) (?:\w+ )?"
    r"(?:wrote|sent|typed|pasted|called)(?: me| this)*\W*\Z",
    r"\b(?:docs|documentation|manual|readme) (?:shows?|gives?)\b",
)
"""These count in a sentence without an announcement that runs on into the call."""

CONDITIONAL = _any_of(
    rf"{_WOULD} (?:(?:then|just|have|be|\w+ly) )*(?:{_USING}|be(?:en)?\W*\Z)",
    rf"{_WOULD} (?:be (?:\w+ed|as)\b(?! in )|(?:go|read|come out)(?: as| so)?\W*\Z)",
    rf"{_CALL} {_WOULD}(?! be )[^,]*\Z",
)
"""Like `CUE`, but not in reasoning, where "I would call" is how a model decides on a call."""

# Not the tools that it is about to use, or to choose among.
_TOOLS = (
    r"^(?!.*\b(?:based on|using|(?:one|none) of|right|don't|(?:'ll|will|to) (?:use|see|find))\b)"
    rf".*(?:(?<![`.])\b{_TOOL_WORD}|(?<!use the )\bfollowing (?:tool|function)\b)"
    r"(?! calls?| to (?:do|find|check|get|answer) | needed)"
)
_MINE = _words(
    "I|my|me|available|enabled|offer|support|any of|all(?: of)? the|tools|(?<=s )(?:you can|can be)"
)
_LIST_FOLLOWS = (
    r":|\b(?:following|these|those|below|here|list)\b"
    r"|$\n(?:(?:here )?they\b|the first\b|(?:.{0,40}:\n)?\s{0,8}[-*•#\d])"
)
_LISTING = "(?:list|reference|catalog(?:ue)?|overview|summary|rundown|menu)"
_TOOL_IN_LIST = r"(?:tool|function|command)s?\b(?! (?:calls?|in|from|to|defined)\b)"
_OFFERS = r"(?:(?:supported|possible|available) (?:tool )?\w+s|options|choices)(?: are)?"
MENU = _any_of(
    _together(_TOOLS, _MINE, _LIST_FOLLOWS) + ".*",
    r"\b(?:here|these|below)(?: are|'s| is) (?:\w+ ){0,3}(?:tools|functions)\W*$",
    rf"{_START}(?:the )?(?:available|supported|my) (?:tools|functions|capabilities)\b(?! calls?)",
    rf"{_START}(?:there are \w+ )?{_TOOL_WORD}[* ]*:",
    rf"{_START}(?:tool|function)s? {_LISTING}\W*$",
    rf"{_THIS_IS} (?:\w+ ){{1,2}}{_LISTING} of (?:\w+ ){{0,2}}{_TOOL_IN_LIST}",
    rf"^#+ (?:\w+ )?{_SPECIMEN}(?: {_CALL})?\W*$",
    rf"\b(?:here|below)(?:'s| is| are) (?:\w+ ){{0,2}}{_SPECIMEN} (?:of an? )?(?:\S+ )?{_CALL}",
    rf"(?:{_START}|\b(?:are|of|have) )(?:the |your |some |a few )?{_OFFERS}[* ]*:",
    r"\b(?:what|everything|things)(?: I can| I'm able| I am able|'s available| is available)\b"
    r"(?! (?:find|tell|see)\b)",
    r"\bI can (?:\w+ ){1,3}(?:the following|these|\w+ (?:things|tasks))\b",
    r"\b(?:you can|feel free to) ask me\b",
    _TOUR,
    r"\b(?:I offer|ones I have)\b[^.]*:",
    # The choice is left to the user.
    rf"(?:\byou (?:can|may|could) |{_START}|please )(?:choose|pick|select) "
    r"(?:from|between|among|one|any)\b",
    r"\b(?:what|which(?: \w+){0,3}) (?:would you|you'd) (?:like|prefer)\b",
)
"""All calls after this are shown, until one is announced."""

CAPTION = _any_of(rf"^#+ (?:\w+ )?{_SPECIMEN}.*\n\s*\w+ing .*\Z")
"""Under the heading "Example", "Reading a file:" announces nothing."""

# "Reading the file:", but not "Reading a file is done like this:".
_AT_WORK = (
    r"(?:re-)?(?!us|assum|suppos|follow|tak|ask|depend|accord|keep|\w*th)\w{2,}ing \W{0,2}\w"
    r"(?!.*\b(?:would|could|might|is done|looks|works|requires|takes)\b)"
)
ANNOUNCEMENT = _any_of(
    r"\b(?:I|we)(?:'ll| will| shall|(?:'m| am|'re| are) \w+ing| need to| must)\b(?! (?:not|need))",
    r"\blet(?: me(?! know)|'s| us)\b|\b(?:actual|real) (?:\w+ )?call|\bfor real\b",
    rf"(?:^|(?<!\d)[.!] |, so )(?:[^\w\n]{{0,8}}(?:now|next)\b|{_AT_WORK})",
)
