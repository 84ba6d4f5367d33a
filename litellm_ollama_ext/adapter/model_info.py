"""What each host has said about our models, and their entries in LiteLLM's own table.

A host is asked at the first question, so registering needs no server. LiteLLM's table has one
entry for a name, which holds the latest answer and no guess.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import litellm

from ..addresses import parse_address
from ..control.lookups import describe_model
from ..errors import CorvidOllamaError, InvalidRequestError, ModelNotFoundError
from ..fleet.destinations import Access
from ..ollama.models import ServedModel
from ..provider import OllamaProvider, core_of
from . import PROVIDER
from .capabilities import GUESS, is_described, model_entry, own_limits

logger = logging.getLogger(__name__)

Entry = Mapping[str, Any]

_MOST_ENTRIES = 1024
# The caller may be an event loop, so a host that kept us waiting gets only a glance for a while.
PATIENCE, _GLANCE, _SILENT_SECONDS = 1.0, 0.05, 30.0
# After this an answer is read again from the provider's cache, which follows pulls and deletes.
_FRESH_SECONDS = 1.0
# For this long after a call, LiteLLM may still be working out its cost and logging it.
_CALL_SECONDS = 30.0
_DEFAULT_HOSTS, _ANY_HOST = "", "*"


class _Answer(NamedTuple):
    served: ServedModel
    entry: Entry
    fresh_until: float


class ModelTable:
    """Used from the callers' threads. A lost update costs one more look-up, so there is no lock."""

    def __init__(self, provider: Callable[[], OllamaProvider]) -> None:
        self.provider = provider
        self._answers: dict[tuple[str, str], _Answer] = {}
        """By model and host."""
        self._written: dict[str, Entry] = {}
        self._in_call_until: dict[str, float] = {}
        self._silent: dict[str, tuple[float, str]] = {}
        """By host: until when, and the model that it left undescribed."""

    def note_call(self, model: str) -> None:
        _put(self._in_call_until, model, time.monotonic() + _CALL_SECONDS)

    def is_in_call(self, model: str) -> bool:
        return time.monotonic() < self._in_call_until.get(model, 0)

    def end_call(self, model: str, api_base: str | None, served: ServedModel) -> None:
        self.note_call(model)
        self._record(model, self._host(api_base), served, _CALL_SECONDS)

    def known(self, model: str, api_base: str | None) -> Entry | None:
        """The latest answer of that host, or of any if none is named. It asks nobody."""
        answer = self._answers.get((model, self._host(api_base) if api_base else _ANY_HOST))
        return answer.entry if answer else None

    def look_up(self, model: str, params: Mapping[str, Any], access: Callable[[], Access]) -> Entry:
        """The facts for a deployment's `params`; or `GUESS`; or nothing if it has no such model."""
        host = self._host(params.get("api_base"))
        answer = self._answers.get((model, host))
        try:
            if not answer or time.monotonic() >= answer.fresh_until:
                cached = answer and self._describe(model, access(), 0)
                if served := cached or self._ask(model, host, access()):
                    answer = self._record(model, host, served, _FRESH_SECONDS)
        except (ModelNotFoundError, InvalidRequestError):
            self._answers.pop((model, host), None)
            if self._answers.get((model, _ANY_HOST)) is answer:
                self._answers.pop((model, _ANY_HOST), None)
            return {}
        if not answer:
            return GUESS
        return {**answer.entry, **own_limits(params, answer.served, self.provider().settings)}

    def unless_registered(self, model: str, entry: Entry) -> dict[str, Any]:
        """What the user has registered, a price for instance, stays."""
        present = litellm.model_cost.get(f"{PROVIDER}/{model}", {})
        written = self._written.get(model, {})
        return {k: v for k, v in entry.items() if present.get(k) in (None, written.get(k))}

    def ask_again(self) -> None:
        """Another provider, with other hosts, has taken over."""
        for table in (self._answers, self._in_call_until, self._silent):
            table.clear()

    def _ask(self, model: str, host: str, access: Access) -> ServedModel | None:
        until, undescribed = self._silent.get(host, (0, model))
        if time.monotonic() < until:
            # Repeating the open question shows whether the host is back, and sends it nothing new.
            with contextlib.suppress(ModelNotFoundError):
                if not self._describe(undescribed, access, _GLANCE):
                    return None
            self._silent.pop(host, None)
        started = time.monotonic()
        served = self._describe(model, access, PATIENCE)
        if not served and time.monotonic() - started >= PATIENCE:
            _put(self._silent, host, (time.monotonic() + _SILENT_SECONDS, model))
        return served

    def _describe(self, model: str, access: Access, patience: float) -> ServedModel | None:
        try:
            served = describe_model(core_of(self.provider()), model, access, patience)
        except (ModelNotFoundError, InvalidRequestError):
            raise
        except (CorvidOllamaError, RuntimeError) as error:
            logger.debug("No information on a model (%s).", type(error).__name__)
            return None
        return served if is_described(served) else None

    def _record(self, model: str, host: str, served: ServedModel, seconds: float) -> _Answer:
        name = f"{PROVIDER}/{model}"
        entry = model_entry(served, self.provider().settings) | _bare_prices(model)
        answer = _Answer(served, entry, time.monotonic() + seconds)
        # Registering is slow, so two hosts that differ must not take turns at it.
        before = self._answers.get((model, host))
        is_new = entry not in (before and before.entry, self._written.get(model))
        has_room = model in self._written or len(self._written) < _MOST_ENTRIES
        if has_room and (is_new or name not in litellm.model_cost):
            ours = self.unless_registered(model, entry)
            self._written[model] = entry
            litellm.register_model({name: ours})
        if is_described(served):
            _put(self._answers, (model, host), answer)
            _put(self._answers, (model, _ANY_HOST), answer)
        return answer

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
    return not (_prices_in(entry) or _prices_in(litellm_params))


def _bare_prices(model: str) -> dict[str, Any]:
    """Prices registered without our prefix. LiteLLM would find our entry first, and stop there."""
    entry = litellm.model_cost.get(model, {})
    return _prices_in(entry) if entry.get("litellm_provider") in (None, PROVIDER) else {}


def _prices_in(params: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in params.items() if v and ("cost" in k or "pricing" in k)}


@lru_cache(maxsize=256)
def _host_among(api_base: str, configured: tuple[str, ...]) -> str:
    """The configured hosts count as one, since a call may go to any of them."""
    host = parse_address(api_base).identity
    return _DEFAULT_HOSTS if host in (parse_address(a).identity for a in configured) else host


def _put(table: dict[Any, Any], key: object, value: object) -> None:
    if len(table) >= _MOST_ENTRIES and key not in table:
        table.clear()
    table[key] = value
