"""What we say a model can do, under LiteLLM's names. Importing this does not import LiteLLM."""

from typing import Any

from ..chat.prompt.family_profiles import can
from ..chat.prompt.windows import usable_ceiling
from ..ollama.models import ServedModel
from ..settings import Settings
from . import PROVIDER

# Ollama Cloud refuses a `max_tokens` above a limit that it does not publish. This is the lowest
# one that Ollama's own launcher lists.
_CLOUD_OUTPUT = 32768
# We supply these for any chat model: in text or by checking, if not natively.
_SUPPLIED = (
    "supports_function_calling",
    "supports_parallel_function_calling",
    "supports_tool_choice",
    "supports_system_messages",
    "supports_response_schema",
)
_COSTS = ("input_cost_per_token", "output_cost_per_token", "cache_read_input_token_cost")

GUESS: dict[str, Any] = {
    "litellm_provider": PROVIDER,
    "mode": "chat",
    **dict.fromkeys(_SUPPLIED, True),
    **dict.fromkeys(_COSTS, 0.0),
}
"""For a model that Ollama could not be asked about."""


def model_entry(served: ServedModel, settings: Settings) -> dict[str, Any]:
    capabilities = served.facts.capabilities or frozenset()
    chats = "completion" in capabilities or "embedding" not in capabilities
    entry = GUESS | {
        "mode": "chat" if chats else "embedding",
        **dict.fromkeys(_SUPPLIED, chats),
        "supports_vision": "vision" in capabilities,
        "supports_audio_input": "audio" in capabilities,
        "supports_reasoning": can(served, "thinking"),
    }
    if length := served.facts.context_length:
        window = length if served.is_cloud else usable_ceiling(served, settings)
        output = min(window // 4, _CLOUD_OUTPUT) if served.is_cloud else window
        entry |= {"max_input_tokens": window, "max_output_tokens": output, "max_tokens": output}
    return entry
