"""The one handler of this process, and the provider behind it."""

import os
import threading

import litellm
from litellm.utils import custom_llm_setup

from ..provider import OllamaProvider
from ..settings import VARIABLES, Settings
from . import PROVIDER
from .caller.credentials import global_tls
from .handler.custom_llm import CorvidOllama
from .model_info import ModelTable
from .shims import wrapped_functions

_VARIABLE_NAMES = [name for env in VARIABLES.values() for name in env.names]


class _CurrentProvider:
    """The provider that was registered, or else one that follows the environment.

    Programs often load their .env after their imports, and ollama_chat lets them.
    """

    def __init__(self) -> None:
        self.chosen: OllamaProvider | None = None
        self._default: tuple[object, OllamaProvider] | None = None
        self._seen: object = None
        self._lock = threading.Lock()

    def __call__(self) -> OllamaProvider:
        if self.chosen:
            return self.chosen
        # Comparing the whole environment costs far less than looking for our variables in it.
        everything = getattr(os.environ, "_data", os.environ)
        tls = (litellm.ssl_verify, litellm.ssl_certificate)
        if not self._default or self._seen != (tls, everything):
            with self._lock:
                seen, relevant = (tls, dict(everything)), (tls, *map(os.getenv, _VARIABLE_NAMES))
                if not self._default or self._default[0] != relevant:
                    self._default = (relevant, OllamaProvider(_default_settings()))
                self._seen = seen
        return self._default[1]


def _default_settings() -> Settings:
    """With LiteLLM's TLS settings, which listing and pulling need too. A variable wins."""
    tls = global_tls()
    given = {"ssl_verify": tls.verify, "ssl_certificate": tls.certificate}
    return Settings(**{name: value for name, value in given.items() if not VARIABLES[name].find()})


_current = _CurrentProvider()
_table = ModelTable(_current)
handler = CorvidOllama(_table)
# On import, because a proxy config only names `handler` and calls nothing.
wrapped_functions.install(_table)


def register(provider: OllamaProvider | Settings | None = None) -> OllamaProvider:
    """Make `corvid-ollama/...` known to LiteLLM, and return the provider that serves it.

    Call it before building a Router. It asks no server. Called again without an argument, or with
    equal settings, it changes nothing.
    """
    if isinstance(provider, Settings):
        is_same = _current.chosen and _current.chosen.settings == provider
        provider = _current.chosen if is_same else OllamaProvider(provider)
    elif provider is not None and not isinstance(provider, OllamaProvider):
        raise TypeError(
            f"register takes Settings or an OllamaProvider, not {type(provider).__name__}."
        )
    _current.chosen = provider or _current.chosen
    wrapped_functions.install(_table)  # The proxy's modules may have come since.
    others = [item for item in litellm.custom_provider_map if item["provider"] != PROVIDER]
    litellm.custom_provider_map[:] = [*others, {"provider": PROVIDER, "custom_handler": handler}]
    custom_llm_setup()  # type: ignore[no-untyped-call]
    return _current()
