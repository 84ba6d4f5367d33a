"""How much thinking the caller wishes, in any provider's words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import values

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
# (up to this many tokens of Anthropic's budget, level)
_BUDGET_LEVELS = ((1024, "low"), (8192, "medium"))


@dataclass(frozen=True, slots=True)
class ThinkWish:
    value: Think = None
    is_verbatim: bool = False
    """Given as Ollama's own `think`, so a level is passed on even where it may be refused."""


def read_think_wish(params: Mapping[str, Any]) -> ThinkWish:
    for name, key in (("think", ""), ("reasoning_effort", "effort"), ("thinking", "type")):
        given = params.get(name)
        word = given.get(key) if isinstance(given, Mapping) and key else given
        if word is None:
            continue
        value = word if isinstance(word, bool) else _WORDS[values.one_of(name, word, list(_WORDS))]
        if value and isinstance(given, Mapping) and given.get("budget_tokens"):
            budget = values.whole("budget_tokens", given["budget_tokens"])
            value = next((level for most, level in _BUDGET_LEVELS if budget <= most), "high")
        return ThinkWish(value, is_verbatim=name == "think")
    return ThinkWish()
