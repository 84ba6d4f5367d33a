"""The quirks of model families, as data. What a template reveals is read in templates.py."""

import re
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True, slots=True)
class Profile:
    pattern: str
    """Matches the start of the family. Only if Ollama gives none, the start of the name."""
    thinks: bool = False
    """Whether to assume the capability when Ollama does not list capabilities."""
    thinks_only_on_request: bool = False
    takes_levels: bool = False
    """Its reasoning has a length, and cannot be switched off."""
    discards_reasoning: bool = False
    """With thinking off, its parser drops reasoning that the model writes all the same."""
    prefers_text_tools: bool = False
    has_parser: bool = False
    """Ollama reads its output with a built-in parser, though the Modelfile names none."""
    sends_calls_last: bool = False
    """Its calls come on the done line, and only if they are whole."""
    markup_tokens: int = 12
    """The most tokens that its parser takes out of a healthy reply."""


# The first match counts.
_PROFILES = (
    Profile(r"qwen3[\w.]*-coder", thinks_only_on_request=True, prefers_text_tools=True),
    # Ollama's templates and parsers for qwen3 lose calls; its reasoning can eat the token limit.
    Profile(r"qwen3", thinks=True, thinks_only_on_request=True, prefers_text_tools=True),
    # A harmony reply has up to three messages, each with a header.
    Profile(
        r"gpt-?oss",
        thinks=True,
        takes_levels=True,
        has_parser=True,
        sends_calls_last=True,
        markup_tokens=24,
    ),
    Profile(r"deepseek-(r1|v3\.)|qwq|magistral", thinks=True),
    Profile(r"gemma4", discards_reasoning=True),
    Profile(r""),
)

# Ollama's built-in renderers that show a system message after the first. Others leave it out.
RENDERS_LATE_SYSTEM = re.compile(
    "qwen3(?!-coder)|ornith|deepseek3|nemotron|(function)?gemma|lfm2|glm|laguna|cohere|glimmer"
    "|harmony"
)


@lru_cache(maxsize=256)
def profile_for(family: str) -> Profile:
    return next(profile for profile in _PROFILES if re.match(profile.pattern, family))
