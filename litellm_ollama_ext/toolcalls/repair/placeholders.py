"""Values that only stand where a value belongs, such as `<your city>`."""

import re

from ..offer.tool_names import words

_FORM = re.compile(r"(<<?|\[\[?|\$?\{\{?|%)? ?([^\W\d][\w' -]{0,80}?) ?(>>?|\]\]?|\}\}?|%)?")
_HINT = re.compile(r"(?<=\w)(?:/\w+|,? \(?e\.g\.[^<>]*)(?=>\Z)")  # <city/town>, <city, e.g. Oslo>
_LONGEST = 100
_PROMPTS = {"your", "insert", "enter", "replace", "here", "placeholder", "please", "desired"}
_SMALL_WORDS = {"the", "a", "an", "of", "to", "for", "with"}
_FILLERS = {*_SMALL_WORDS, "goes", "actual", "own", "specify", "provide"}
_ANY_VALUE = {"value", "text", "name", "string", "input"}
# Such a parameter may well be given a placeholder: one to search for, or to put in a file.
_FREE_TEXT = {
    *("query", "q", "pattern", "regex", "term", "keyword", "search", "find", "needle", "old"),
    *("new", "replacement", "text", "string", "str", "content", "line", "value", "data", "code"),
}


def is_placeholder(value: str, key: str, context: str) -> bool:
    """Whether the value's words name the parameter `key`, instead of giving it a value.

    The more signs of a placeholder it has (brackets, "your", "here"), the looser they may fit.
    `context` is the tool's name and the parameter's description.
    """
    form = len(value) <= _LONGEST and _FORM.fullmatch(_HINT.sub("", value))
    if not form or bool(form[1]) != bool(form[3]):
        return value in ("...", "…")
    written = words(form[2])
    signs = bool(form[1]) + len({written[0], written[-1]} & _PROMPTS)
    if not signs:
        return written == [*words(key), "name"]
    named, own = _stems(form[2]) - _PROMPTS - _FILLERS, _stems(key)
    related = own | _stems(context) | _ANY_VALUE
    is_phrase = not form[1] and " " in value
    if signs > 1:
        return not named or bool(named & related) or not (is_phrase or own & _FREE_TEXT)
    if is_phrase:  # "Your message was sent" is a message
        return bool(named & own) and named <= related
    if named & own or not form[1] or len(named) < 2:
        return bool(named & own)
    is_loose = form[1] == "<" and not own & _FREE_TEXT  # `<recipient email>` for `to`
    return bool(named & related) if is_loose else named <= related


def _stems(text: str) -> set[str]:
    spoken = words(re.sub(r"[^\w ]|\d", " ", text))
    return {word if word in _FILLERS else word.removesuffix("s") for word in spoken}
