"""Calls through LiteLLM, for the commands that show or check the whole path.

LiteLLM is imported here on first use, since that takes seconds.
"""

import contextlib
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ...adapter import PROVIDER
from ...errors import CorvidOllamaError
from ...provider import OllamaProvider

Message = dict[str, Any]


def load_litellm() -> Any:
    # Otherwise the import fetches a price list, which local models have no use for.
    os.environ.setdefault("LITELLM_LOCAL_MODEL_COST_MAP", "True")
    import litellm

    return litellm


class Caller:
    """Calls one model. Failures are raised as our own errors, without LiteLLM's wrapping."""

    def __init__(self, provider: OllamaProvider, model: str) -> None:
        self.model = f"{PROVIDER}/{model}"
        self._litellm = load_litellm()
        self._litellm.suppress_debug_info = True
        from ...adapter.registration import register

        register(provider)

    def ask(self, messages: list[Message], **params: Any) -> Any:
        """The reply's one choice."""
        with _plain_failures():
            return self._litellm.completion(self.model, messages, **params).choices[0]

    def stream(
        self,
        messages: list[Message],
        on_text: Callable[[str], object] = lambda _: None,
        **params: Any,
    ) -> Any:
        """The same, put together from a stream."""
        chunks = []
        with _plain_failures():
            for chunk in self._litellm.completion(self.model, messages, stream=True, **params):
                chunks.append(chunk)
                on_text(chunk.choices[0].delta.content or "")
            return self._litellm.stream_chunk_builder(chunks).choices[0]

    def embed(self, texts: list[str]) -> list[list[float]]:
        with _plain_failures():
            return [item["embedding"] for item in self._litellm.embedding(self.model, texts).data]


@contextlib.contextmanager
def _plain_failures() -> Iterator[None]:
    log = logging.getLogger("LiteLLM")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        cause = getattr(error, "original_exception", None) or error
        if isinstance(cause.__cause__, CorvidOllamaError):
            raise cause.__cause__ from None
        raise
    finally:
        log.setLevel(level)
