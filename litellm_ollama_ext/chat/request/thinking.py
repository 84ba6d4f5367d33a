"""How much thinking the caller wishes, in any provider's words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import values
from .options import has_ollamas_defaults

Think = bool | str | None

_WORDS: dict[str, Think] = {
    "false": False,
    "none": False,
    "disable": False,
    "disabled": False,
    "default": None,
    "true": True,
    "enabled": True,
    "adaptive": True,
    "minimal": "low",
    "low": "low",
    "medium": "medium",
    "high": "high",
    "xhigh": "max",
    "max": "max",
}
# A parameter -> the key that has the wish, if it is an object. The first that is given counts.
_SPELLINGS = {
    "think": "",
    "reasoning_effort": "effort",
    "thinking": "type",
    "chat_template_kwargs": "enable_thinking",
}
# (up to this many tokens of Anthropic's budget, level)
_BUDGET_LEVELS = ((1024, "low"), (8192, "medium"))


@dataclass(frozen=True, slots=True)
class ThinkWish:
    value: Think = None
    is_verbatim: bool = False
    """Given as Ollama's own `think`, so a level is passed on even where it may be refused."""
    budget: int | None = None
    """The most tokens that the reasoning may have."""
    is_left_to_ollama: bool = False
    """There is no wish, and so a model that can think does."""


def read_think_wish(params: Mapping[str, Any]) -> ThinkWish:
    budget = _read_budget(params)
    if budget == 0:
        return ThinkWish(False)
    for name, key in _SPELLINGS.items():
        given = params.get(name)
        if key == "enable_thinking":
            given = values.mapping(name, given or {})
        word = given.get(key) if isinstance(given, Mapping) and key else given
        if word is None:
            continue
        value = word if isinstance(word, bool) else _WORDS[values.one_of(name, word, list(_WORDS))]
        if value and budget and name == "thinking":
            value = next((level for most, level in _BUDGET_LEVELS if budget <= most), "high")
        return ThinkWish(value, name == "think", budget)
    if budget:
        return ThinkWish(True, budget=budget)
    return ThinkWish(is_left_to_ollama=has_ollamas_defaults(params))


def _read_budget(params: Mapping[str, Any]) -> int | None:
    """A negative one means no limit, as it does to Gemini and llama.cpp."""
    thinking = params.get("thinking")
    anthropics = thinking.get("budget_tokens") if isinstance(thinking, Mapping) else None
    for name, given in (
        ("think_budget", params.get("think_budget")),
        ("budget_tokens", anthropics),
    ):
        if given is not None:
            budget = values.integer(name, given)
            return budget if budget >= 0 else None
    return None
