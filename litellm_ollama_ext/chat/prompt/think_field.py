"""The `think` field: what each model and host can be sent."""

from ...ollama.models import ServedModel
from ..request.thinking import Think, ThinkWish

# Before these releases, Ollama refuses a level for any model but gpt-oss, and "max" for all.
_FIRST_WITH_LEVELS, _FIRST_WITH_MAX = (0, 17, 7), (0, 22)


def think_field(wish: ThinkWish, model: ServedModel, *, has_format: bool) -> Think:
    """The value to send, or None to send none."""
    profile, wanted = model.profile, wish.value
    is_able = model.can("thinking")
    if profile.takes_levels and is_able:
        # With `false` and a format, gpt-oss's parser discards the whole answer.
        levels: dict[Think, Think] = {False: "low", True: "medium", "max": "high"}
        return levels.get(wanted, wanted)
    if wanted and is_able:
        return wanted if wish.is_verbatim else _level_for(wanted, model)
    if wish.is_left_to_ollama:  # The plan has to know when the format binds only after reasoning.
        return True if has_format and is_able else None
    if has_format and is_able and not model.is_cloud:
        return False  # With thinking on, a model that skips it is never held to the format.
    if wanted is False or (profile.thinks_only_on_request and not model.is_cloud):
        # `false` turns off Ollama's think parser, which we need if the model thinks regardless.
        return is_able and model.lessons.thinks_regardless
    return None


def _level_for(wanted: bool | str, model: ServedModel) -> Think:
    """A model that has no levels reads any of them as `true`."""
    version = model.server.version or (_FIRST_WITH_MAX if model.is_cloud else ())
    level = "high" if wanted == "max" and version < _FIRST_WITH_MAX else wanted
    is_taken = version >= _FIRST_WITH_LEVELS and level not in model.lessons.refused_levels
    return level if is_taken else True
