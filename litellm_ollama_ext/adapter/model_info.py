"""What each host has said about our models, and their entries in LiteLLM's own table.

A host is asked at the first question, and calls keep its answer up to date. So registering needs
no server. LiteLLM's table has one entry for a name, which holds the latest answer and no guess.
"""

import logging
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import litellm

from ..addresses import parse_address
from ..control.lookups import describe_model
from ..errors import CorvidOllamaError, InvalidRequestError, ModelNotFoundError
from ..fleet.destinations import Access
from ..ollama.models import ServedModel
from ..provider import OllamaProvider, core_of
from . import PROVIDER
from .capabilities import GUESS, model_entry

logger = logging.getLogger(__name__)

Entry = Mapping[str, Any]
Key = TypeVar("Key")
Value = TypeVar("Value")

_MOST_ENTRIES = 1024
# The caller may be an event loop, so a host that kept us waiting gets only a glance for a while.
PATIENCE, _GLANCE = 1.0, 0.05
_PAUSE = 30.0
_DEFAULT_HOSTS = ""


class ModelTable:
    """Used from the callers' threads. A lost update costs one more look-up, so there is no lock."""

    def __init__(self, provider: Callable[[], OllamaProvider]) -> None:
        self.provider = provider
        self._entries: dict[tuple[str, str], Entry] = {}
        """By model and host."""
        self._written: dict[str, Entry] = {}
        self._in_call_until: dict[tuple[str, str], float] = {}
        self._silent: dict[str, tuple[float, str]] = {}
        """By host: until when, and the model that it left undescribed."""

    def expect_call(self, model: str, api_base: str | None) -> None:
        """LiteLLM looks a model up during a call, without the call's key. Leave asking to it."""
        for host in {self._host(api_base), _DEFAULT_HOSTS}:
            _put(self._in_call_until, (model, host), time.monotonic() + _PAUSE)

    def during_call(self, model: str, api_base: str | None) -> Entry | None:
        """What is known without asking, if the question may be part of a call."""
        key = (model, self._host(api_base))
        if time.monotonic() >= self._in_call_until.get(key, 0):
            return None
        return self._entries.get(key) or (GUESS if api_base else self._written.get(model, GUESS))

    def look_up(self, model: str, api_base: str | None, access: Callable[[], Access]) -> Entry:
        """The facts, or `GUESS`, or nothing if the host has no such model."""
        host = self._host(api_base)
        if entry := self._entries.get((model, host)):
            return entry
        until, undescribed = self._silent.get(host, (0, model))
        if time.monotonic() < until:
            if self._ask(undescribed, api_base, access(), _GLANCE) is GUESS:
                return GUESS
            self._silent.pop(host, None)
        started = time.monotonic()
        entry = self._ask(model, api_base, access(), PATIENCE)
        if entry is GUESS and time.monotonic() - started >= PATIENCE:
            _put(self._silent, host, (time.monotonic() + _PAUSE, model))
        return entry

    def end_call(self, model: str, api_base: str | None, served: ServedModel) -> None:
        self.expect_call(model, api_base)  # Its cost is still to be looked up.
        self._record(model, api_base, served)

    def unless_registered(self, model: str, entry: Entry) -> dict[str, Any]:
        """What the user has registered, a price for instance, stays."""
        present = litellm.model_cost.get(f"{PROVIDER}/{model}", {})
        written = self._written.get(model, {})
        return {k: v for k, v in entry.items() if present.get(k) in (None, written.get(k))}

    def ask_again(self) -> None:
        """Another provider, with other hosts, has taken over."""
        for table in (self._entries, self._in_call_until, self._silent):
            table.clear()

    def _ask(self, model: str, api_base: str | None, access: Access, patience: float) -> Entry:
        try:
            served = describe_model(core_of(self.provider()), model, access, patience)
        except (ModelNotFoundError, InvalidRequestError):
            return {}
        except (CorvidOllamaError, RuntimeError) as error:
            logger.debug("No information on a model (%s).", type(error).__name__)
            return GUESS
        return self._record(model, api_base, served) if _is_described(served) else GUESS

    def _record(self, model: str, api_base: str | None, served: ServedModel) -> Entry:
        key, entry = (model, self._host(api_base)), model_entry(served, self.provider().settings)
        name = f"{PROVIDER}/{model}"
        is_new = entry not in (self._entries.get(key), self._written.get(model))
        is_new = is_new or name not in litellm.model_cost
        if is_new and (model in self._written or len(self._written) < _MOST_ENTRIES):
            ours = self.unless_registered(model, entry)
            self._written[model] = entry
            litellm.register_model({name: ours})
        if _is_described(served):
            _put(self._entries, key, entry)
        return entry

    def _host(self, api_base: str | None) -> str:
        if not api_base:
            return _DEFAULT_HOSTS
        try:
            settings = self.provider().settings
            return _host_among(api_base, settings.hosts or (settings.api_base,))
        except (ValueError, CorvidOllamaError):
            return api_base


def is_free(model: str, litellm_params: Mapping[str, Any]) -> bool:
    """Whether no price can apply to a call. In doubt, LiteLLM works the cost out."""
    entry = litellm.model_cost.get(f"{PROVIDER}/{model}")
    # Prices also come with these: from another model, a deployment or the proxy.
    sources = ("base_model", "model_info", "metadata", "litellm_metadata")
    if not entry or litellm.cost_margin_config or any(map(litellm_params.get, sources)):
        return False
    given = (name for params in (entry, litellm_params) for name, value in params.items() if value)
    return not any("cost" in name or "pricing" in name for name in given)


@lru_cache(maxsize=256)
def _host_among(api_base: str, configured: tuple[str, ...]) -> str:
    """The configured hosts count as one, since a call may go to any of them."""
    host = parse_address(api_base).identity
    return _DEFAULT_HOSTS if host in (parse_address(a).identity for a in configured) else host


def _is_described(served: ServedModel) -> bool:
    return bool(served.facts.family or served.facts.capabilities)


def _put(table: dict[Key, Value], key: Key, value: Value) -> None:
    if len(table) >= _MOST_ENTRIES and key not in table:
        table.clear()
    table[key] = value
