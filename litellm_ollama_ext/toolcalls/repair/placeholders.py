"""Values that only stand where a value belongs, such as `<your city>`."""

import re

from ..offer.tool_names import words

_FORM = re.compile(r"(<|\[|\$?\{\{?)? ?([^\W\d][\w' -]{0,80}?) ?(>|\]|\}\}?)?")
_PROMPTS = {"your", "insert", "enter", "replace", "here", "placeholder", "please", "desired"}
_FILLERS = {
    "the",
    "a",
    "an",
    "of",
    "to",
    "for",
    "with",
    "goes",
    "actual",
    "own",
    "specify",
    "provide",
}
_ANY_VALUE = {"value", "text", "name", "string", "input"}


def is_placeholder(value: str, key: str, context: str) -> bool:
    """Its words name the parameter `key`. The surer its form, the looser that may be.

    `context` is the tool's name and the parameter's description.
    """
    form = _FORM.fullmatch(value)
    if not form or bool(form[1]) != bool(form[3]):
        return value in ("...", "…")
    written = words(form[2])
    signs = bool(form[1]) + len({written[0], written[-1]} & _PROMPTS)
    if not signs:
        return written == [*words(key), "name"]
    named, own = _stems(form[2]) - _PROMPTS - _FILLERS, _stems(key)
    related = own | _stems(context) | _ANY_VALUE
    if signs > 1:
        return not named or bool(named & related)
    if not form[1] and " " in value:  # "Your message was sent" is a message
        return bool(named & own) and named <= related
    return bool(named & own) or (bool(form[1]) and len(named) > 1 and named <= related)


def _stems(text: str) -> set[str]:
    spoken = words(re.sub(r"[^\w ]", " ", text))
    return {word if word in _FILLERS else word.removesuffix("s") for word in spoken}
