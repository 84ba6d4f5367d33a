"""Our models' entries in LiteLLM's table, from which `supports_*` and costs are answered.

An entry is made when it is first looked up, or by a call, so registering needs no server.
"""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

import litellm

from ..chat.profiles import can
from ..errors import CorvidOllamaError
from ..fleet.destinations import Access
from ..ollama.models import ServedModel
from ..provider import OllamaProvider
from . import PROVIDER

logger = logging.getLogger(__name__)

_MOST_ENTRIES = 1024
_PATIENCE = 1.0
_PAUSE_AFTER_MISS, _LONG_PAUSE = 1.0, 30.0
_FREE = dict.fromkeys(
    ("input_cost_per_token", "output_cost_per_token", "cache_read_input_token_cost"), 0.0
)


class ModelTable:
    """Used from the callers' threads. A lost update costs one more look-up, so there is no lock."""

    def __init__(self, provider: Callable[[], OllamaProvider]) -> None:
        self._provider = provider
        self._written: dict[str, dict[str, Any]] = {}
        self._not_before: dict[str, float] = {}
        self._silent_until = 0.0

    def expect_call(self, model: str) -> None:
        """LiteLLM looks a model up during a call, without saying on which host. Do not guess."""
        self._pause(model, _LONG_PAUSE)

    def look_up(self, model: str, api_base: str | None) -> None:
        started = time.monotonic()
        if "*" in model or started < max(self._not_before.get(model, 0), self._silent_until):
            return
        self._pause(model, _PAUSE_AFTER_MISS)
        try:
            served = self._provider().describe_job(model, Access(api_base), _PATIENCE).wait()
        except (CorvidOllamaError, RuntimeError) as error:
            logger.debug("No information on a model (%s).", type(error).__name__)
            return
        if served.facts.family or served.facts.capabilities or served.is_cloud:
            self.record(model, served)
        if time.monotonic() - started >= _PATIENCE:  # The caller may be an event loop.
            self._silent_until = time.monotonic() + _LONG_PAUSE

    def record(self, model: str, served: ServedModel) -> None:
        self._pause(model, math.inf)  # From now on, calls keep the entry up to date.
        name, entry = f"{PROVIDER}/{model}", _entry(served)
        earlier = self._written.get(model, {})
        is_full = not earlier and len(self._written) >= _MOST_ENTRIES
        if is_full or (earlier == entry and name in litellm.model_cost):
            return
        self._written[model] = entry
        present = litellm.model_cost.get(name, {})
        # What the user has registered, a price for instance, stays.
        theirs = {key for key, value in present.items() if value not in (None, earlier.get(key))}
        litellm.register_model({name: {k: v for k, v in entry.items() if k not in theirs}})

    def ask_again(self) -> None:
        """Another provider, with other hosts, has taken over."""
        self._not_before.clear()
        self._silent_until = 0
        getattr(litellm.get_model_info, "cache_clear", lambda: None)()

    def _pause(self, model: str, seconds: float) -> None:
        if len(self._not_before) >= _MOST_ENTRIES and model not in self._not_before:
            self._not_before.clear()
        self._not_before[model] = max(self._not_before.get(model, 0), time.monotonic() + seconds)


def _entry(served: ServedModel) -> dict[str, Any]:
    capabilities = served.facts.capabilities or frozenset()
    chats = "completion" in capabilities or "embedding" not in capabilities
    entry: dict[str, Any] = {
        "litellm_provider": PROVIDER,
        "mode": "chat" if chats else "embedding",
        # Every chat model can call tools: in text, if not natively.
        "supports_function_calling": chats,
        "supports_parallel_function_calling": chats,
        "supports_tool_choice": chats,
        "supports_system_messages": chats,
        "supports_response_schema": chats and not served.is_cloud,
        "supports_vision": "vision" in capabilities,
        "supports_reasoning": can(served, "thinking"),
        **_FREE,
    }
    if length := served.facts.context_length:
        entry |= dict.fromkeys(("max_tokens", "max_input_tokens", "max_output_tokens"), length)
    return entry
