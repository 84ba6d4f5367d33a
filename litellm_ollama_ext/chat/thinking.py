"""The `think` field: what the caller wishes, and what each model can be sent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..ollama.models import ServedModel
from . import values
from .profiles import can, profile_of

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
# Before these releases, Ollama refuses a level for any model but gpt-oss, and "max" for all.
_FIRST_WITH_LEVELS, _FIRST_WITH_MAX = (0, 17, 7), (0, 22)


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


def think_field(wish: ThinkWish, model: ServedModel, *, has_format: bool) -> Think:
    """The value to send, or None to send none."""
    profile, wanted = profile_of(model), wish.value
    is_able = can(model, "thinking")
    if profile.takes_levels and is_able:
        # With `false` and a format, gpt-oss's parser discards the whole answer.
        levels: dict[Think, Think] = {False: "low", True: "medium", "max": "high"}
        return levels.get(wanted, wanted)
    if wanted and is_able:
        return wanted if wish.is_verbatim else _level_for(wanted, model)
    if has_format and is_able and not model.is_cloud:
        return False  # With thinking on, a model that skips it is never held to the format.
    if wanted is False or (profile.thinks_only_on_request and not model.is_cloud):
        # `false` turns off Ollama's think parser, which we need if the model thinks regardless.
        return is_able and model.notes.thinks_regardless
    return None


def gives_up_level(wish: ThinkWish, sent: object, model: ServedModel) -> bool:
    """After a host or a template refused a level: whether `true` will be sent in its place."""
    if not isinstance(sent, str) or wish.is_verbatim or profile_of(model).takes_levels:
        return False
    model.notes.refused_levels |= {sent}
    return True


def _level_for(wanted: bool | str, model: ServedModel) -> Think:
    """A model that has no levels reads any of them as `true`."""
    version = model.version or (_FIRST_WITH_MAX if model.is_cloud else ())
    level = "high" if wanted == "max" and version < _FIRST_WITH_MAX else wanted
    return (
        level if version >= _FIRST_WITH_LEVELS and level not in model.notes.refused_levels else True
    )
