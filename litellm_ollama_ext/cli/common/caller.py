"""Calls through LiteLLM, for the commands that show or check the whole path.

LiteLLM is imported here on first use, since that takes seconds.
"""

import contextlib
import gc
import importlib.util
import logging
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...adapter import PROVIDER
from ...errors import CorvidOllamaError
from ...provider import OllamaProvider
from .terminal import CommandError

Message = dict[str, Any]

_NO_PROXY_EXTRA = (
    "The `proxy` extra is not installed: run pip install '.[proxy]' in this package's folder, "
    "or pip install 'litellm[proxy]'."
)
# Other packages bring some of these, but hardly all.
_PROXY_MODULES = ("uvicorn", "fastapi", "backoff", "orjson", "apscheduler", "fastapi_sso")


def load_litellm(module: str = "litellm") -> Any:
    # Otherwise the import fetches a price list, which local models have no use for.
    os.environ.setdefault("LITELLM_LOCAL_MODEL_COST_MAP", "True")
    gc.disable()  # Collecting takes a quarter of the import's time, and frees nothing.
    try:
        return importlib.import_module(module)
    finally:
        gc.enable()


@contextlib.contextmanager
def config_file(text: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="corvid-ollama-") as folder:
        path = Path(folder, "config.yaml")
        path.write_text(text, encoding="utf-8")
        yield path


def load_proxy() -> Any:
    try:
        server = load_litellm("litellm.proxy.proxy_server")
    except ImportError as error:
        raise CommandError(_NO_PROXY_EXTRA) from error
    logging.getLogger("litellm_ollama_ext").addHandler(logging.StreamHandler())
    return server


def require_proxy() -> None:
    """A quick check, for a process that does not load the proxy itself."""
    if not all(map(importlib.util.find_spec, _PROXY_MODULES)):
        raise CommandError(_NO_PROXY_EXTRA)


class Caller:
    """Calls one model. Failures are raised as our own errors, without LiteLLM's wrapping."""

    def __init__(self, provider: OllamaProvider, model: str) -> None:
        self.model = f"{PROVIDER}/{model}"
        os.environ.setdefault("LITELLM_MODE", "PRODUCTION")  # Otherwise it reads a .env file.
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
