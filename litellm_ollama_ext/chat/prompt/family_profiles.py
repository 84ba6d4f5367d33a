"""What model families need, as data."""

import re
from dataclasses import dataclass

from ...ollama.models import ServedModel


@dataclass(frozen=True, slots=True)
class Profile:
    pattern: str
    """Matches the start of the family. Only if Ollama gives none, the start of the name."""
    thinks: bool = False
    """Whether to assume the capability when Ollama does not list capabilities."""
    thinks_only_on_request: bool = False
    takes_levels: bool = False
    """Its trace has a length, and cannot be switched off."""
    prefers_text_tools: bool = False


# The first match counts.
_PROFILES = (
    Profile(r"qwen3[\w.]*-coder", thinks_only_on_request=True, prefers_text_tools=True),
    # Ollama's templates and parsers for qwen3 lose calls; its trace can eat the token limit.
    Profile(r"qwen3", thinks=True, thinks_only_on_request=True, prefers_text_tools=True),
    Profile(r"gpt-?oss", thinks=True, takes_levels=True),
    Profile(r"deepseek-(r1|v3\.)|qwq|magistral", thinks=True),
    Profile(r""),
)


def profile_of(model: ServedModel) -> Profile:
    label = model.facts.family or model.name.lower().rpartition("/")[2]
    return next(profile for profile in _PROFILES if re.match(profile.pattern, label))


def can(model: ServedModel, capability: str) -> bool:
    """Where Ollama does not say, guess; a refusal corrects the guess."""
    if capability in model.notes.refused:
        return False
    if model.facts.capabilities is not None:
        return capability in model.facts.capabilities
    return capability != "thinking" or model.is_cloud or profile_of(model).thinks
