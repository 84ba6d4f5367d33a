"""Passing our chunks through LiteLLM's stream without its work for other providers' chunks.

For each chunk of ours, LiteLLM builds an empty one, throws that away and returns ours. Skipping
that is what makes a stream at a model's usual pace cheaper than `ollama_chat`'s.
"""

from collections.abc import Callable
from typing import Any

from litellm.types.utils import ModelResponseStream

from .. import PROVIDER


def pass_chunk_through(
    create: Callable[..., Any], stream: Any, /, *args: Any, **kwargs: Any
) -> Any:
    """Wraps `chunk_creator`, which still sees the first chunk and any without text."""
    chunk = args[0] if args else kwargs.get("chunk")
    is_ours = getattr(stream, "custom_llm_provider", None) == PROVIDER
    if is_ours and isinstance(chunk, ModelResponseStream):
        is_later = chunk.id == getattr(stream, "response_id", None)
        delta = chunk.choices[0].delta
        if is_later and (delta.content or getattr(delta, "reasoning_content", None)):
            return chunk
    return create(stream, *args, **kwargs)
