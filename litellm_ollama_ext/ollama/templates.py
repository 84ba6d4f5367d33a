"""What a model's chat template, in Go or Jinja, leaves out of the prompt."""

import re

_GO_TEXT_OR_CALLS = re.compile(r"else(\s+if\s+|\s*-?}}\s*{{-?\s*)\.(ToolCalls|Content)")
# Llama 3, Mistral and Hermes set a turn with calls apart from those whose text is shown.
_JINJA_TEXT_OR_CALLS = re.compile(
    r"\bnot \(message\.role[^%]{0,200}tool_calls|tool_calls is not defined\)? -?%}"
)
_JINJA_ROLE = re.compile(r"\b(?:message|msg)\W{1,2}role\b")
_JINJA_SHOWS_SYSTEM = re.compile(_JINJA_ROLE.pattern + r"\W{0,3}(}}|\+|~|== ?.system)")
_JINJA_REFUSES_SYSTEM = re.compile(r"raise_exception\([^)]{0,200}(system|alternate|role)", re.I)


def is_jinja(template: str) -> bool:
    return "{%" in template


def keeps_late_system(template: str) -> bool:
    """A Go template gets all system text, though it may move it to the top."""
    skips_it = _JINJA_ROLE.search(template) and not _JINJA_SHOWS_SYSTEM.search(template)
    return not (skips_it or _JINJA_REFUSES_SYSTEM.search(template))


def shows_text_or_calls(template: str) -> bool:
    """Whether it shows only one of the two, for an earlier turn that has both."""
    if is_jinja(template):
        shows_no_calls = "tools" in template and "tool_calls" not in template
        return shows_no_calls or bool(_JINJA_TEXT_OR_CALLS.search(template))
    shows_no_calls = ".ToolCalls" not in template
    return ".Messages" in template and (shows_no_calls or bool(_GO_TEXT_OR_CALLS.search(template)))
