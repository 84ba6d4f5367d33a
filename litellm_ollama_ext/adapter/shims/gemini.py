"""Gemini's route, whose requests LiteLLM turns into chat calls.

LiteLLM has no place there for `topK` and `thinkingConfig`, which Gemini CLI sends by default, and
for a custom provider refuses what it cannot place. It also reports no token counts in our streams,
and Gemini CLI compacts its history by those.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from ...chat.request.parameters import PARAMETERS
from ...ollama.wire import mapping_of
from .. import PROVIDER
from ..model_names import our_model

_CARRIED = ("topK", "top_k", "thinkingConfig", "thinking_config")


def accept_config(check: Callable[..., Any], setup: Any, /) -> Any:
    """Wraps the check that refuses the two settings."""
    if setup.custom_llm_provider == PROVIDER:
        setup, config = copy.copy(setup), setup.generate_content_config_dict
        setup.generate_content_config_dict = {k: v for k, v in config.items() if k not in _CARRIED}
    return check(setup)


def carry_config(translate: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Wraps the making of the chat call, which also leaves out the deployment's parameters."""
    call = translate(*args, **kwargs)
    if not our_model((), call):
        return call
    config = mapping_of(kwargs.get("config"))
    carried = {
        # Not a copy, since `router_metadata` checks identity.
        "model_info": kwargs.get("model_info"),
        "top_k": config.get("topK", config.get("top_k")),
        **_thinking(mapping_of(config.get("thinkingConfig") or config.get("thinking_config"))),
    }
    given = getattr(kwargs.get("litellm_params"), "model_extra", None) or {}
    deployments = {name: value for name, value in given.items() if name in PARAMETERS}
    merged = (deployments, call, carried)
    return {name: value for each in merged for name, value in each.items() if value is not None}


def _thinking(config: Mapping[str, Any]) -> dict[str, Any]:
    level = str(config.get("thinkingLevel") or config.get("thinking_level") or "").lower()
    if level and not level.endswith("unspecified"):
        return {"reasoning_effort": level}
    budget = config.get("thinkingBudget", config.get("thinking_budget"))
    if budget is None:
        return {}
    if budget == -1:  # The model decides.
        return {"thinking": {"type": "adaptive"}}
    return {"thinking": {"type": "enabled" if budget else "disabled", "budget_tokens": budget}}


def tell_counts(
    translate: Callable[..., Any], adapter: Any, /, response: Any, *args: Any, **kwargs: Any
) -> Any:
    """Wraps the translation of a chunk. The last one has the counts among its hidden parameters."""
    hidden = getattr(response, "_hidden_params", None) or {}
    is_ours = hidden.get("custom_llm_provider") == PROVIDER
    if is_ours and hidden.get("usage") and any(each.finish_reason for each in response.choices):
        response = copy.copy(response)
        response.usage = hidden["usage"]
    return translate(adapter, response, *args, **kwargs)
