"""How a call began. LiteLLM forgets that as it retries and falls back."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import litellm

from .routers import CHANGED_INTERNALS

_FIRST_CALL = "_corvid_ollama_first_call"
_REMEMBERED = (
    "custom_llm_provider",
    "api_base",
    "base_url",
    "api_key",
    "headers",
    "extra_headers",
    "ssl_verify",
    "fallbacks",
    "retry_policy",
)


def remember_first_call(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Wraps the making of the logging object, which all attempts of a call share."""
    made = original(*args, **kwargs)
    with contextlib.suppress(*CHANGED_INTERNALS):
        first = {name: kwargs.get(name) for name in _REMEMBERED}
        first["model"] = made[0].model
        first["num_retries"] = kwargs.get("num_retries", litellm.num_retries)
        first["may_fall_back"] = bool(
            first["fallbacks"]
            or litellm.model_fallbacks
            or kwargs.get("context_window_fallback_dict")
        )
        setattr(made[0], _FIRST_CALL, first)
    return made


def first_call(call: Mapping[str, Any]) -> Mapping[str, Any]:
    """Its arguments as the caller gave them. Empty if they are not known."""
    return getattr(call.get("logging_obj"), _FIRST_CALL, {})
