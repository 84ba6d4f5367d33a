"""What each host has said about our models, in LiteLLM's terms.

A host is asked at the first question, so registering needs no server. On a proxy's event loop a
question never waits: it gets the latest answer, and the host is asked in the background.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from typing import Any

from ..addresses import parse_address
from ..control.answers import Answers, put_bounded
from ..control.core import Core
from ..control.lookups import MISSING, is_described, listing_question, model_question
from ..errors import CorvidOllamaError, InvalidRequestError
from ..ollama.models import ServedModel
from ..provider import OllamaProvider, core_of
from .caller.credentials import Params, configured_access
from .caller.proxy_clients import is_proxy_process
from .capabilities import GUESS, model_entry, own_limits
from .cost_map import CostMap

Entry = Mapping[str, Any]

_LONGEST_WAIT = 1.0
# After this an answer is read again from the provider's cache, which follows pulls and deletes.
_FRESH_SECONDS = 1.0
# For this long after a call, LiteLLM may still be working out its cost and logging it.
_CALL_SECONDS = 30.0
_DEFAULT_HOSTS = ""
_LISTING = ("the names of its models",)


class ModelTable:
    """Used from the callers' threads. A lost update costs one more look-up, so there is no lock."""

    def __init__(self, provider: Callable[[], OllamaProvider]) -> None:
        self.provider = provider
        self.cost_map = CostMap()
        self._in_call_until: dict[str, float] = {}

    @property
    def answers(self) -> Answers:
        return core_of(self.provider()).process.answers

    def note_call(self, model: str) -> None:
        put_bounded(self._in_call_until, model, time.monotonic() + _CALL_SECONDS)

    def is_in_call(self, model: str) -> bool:
        return time.monotonic() < self._in_call_until.get(model, 0)

    def end_call(self, model: str, api_base: str | None, served: ServedModel) -> None:
        self.note_call(model)
        core = core_of(self.provider())
        host = _host(core, api_base)
        if is_described(served):
            core.process.answers.put(host, model, served)
        self.cost_map.write(model, host, model_entry(served, core.settings))

    def cached_entry(self, model: str, api_base: str | None) -> Entry | None:
        """The latest answer of that host, or of any if none is named. It asks nobody."""
        core = core_of(self.provider())
        answers, host = core.process.answers, _host(core, api_base)
        found = [answers.latest(host, model)] if api_base else answers.from_all_hosts(model)
        served = next((answer for answer in found if isinstance(answer, ServedModel)), None)
        return model_entry(served, core.settings) if served else None

    def fetch_entry(self, model: str, params: Params, max_age: float | None = None) -> Entry:
        """The facts for a deployment's `params`; or `GUESS`; or nothing if it has no such model."""
        core = core_of(self.provider())
        host = _host(core, params.get("api_base"))
        answers, timeout = core.process.answers, _longest_wait()
        if max_age is None:
            # A caller who can wait finds a model that was pulled, or a host that is back, at once.
            is_open = timeout and not isinstance(answers.latest(host, model), ServedModel)
            max_age = 0 if is_open else _FRESH_SECONDS
        try:
            answers.renew(
                host,
                model,
                lambda: model_question(core, model, configured_access(params)),
                max_age=max_age,
                timeout=timeout,
            )
        except InvalidRequestError:
            return {}
        except CorvidOllamaError:  # There is no key to ask with.
            pass
        if not isinstance(served := answers.latest(host, model), ServedModel):
            return {} if served is MISSING else GUESS
        self.cost_map.write(model, host, entry := model_entry(served, core.settings))
        return entry | own_limits(params, served, core.settings)

    def fetch_installed(self, params: Params, max_age: float = _FRESH_SECONDS) -> list[str]:
        """The names of the models on a deployment's host."""
        core = core_of(self.provider())
        host = _host(core, params.get("api_base"))
        with contextlib.suppress(CorvidOllamaError):
            core.process.answers.renew(
                host,
                _LISTING,
                lambda: listing_question(core, configured_access(params)),
                max_age=max_age,
                timeout=_longest_wait(),
            )
        return list(core.process.answers.latest(host, _LISTING) or ())


def _host(core: Core, api_base: str | None) -> str:
    """The configured hosts count as one, since a call may go to any of them."""
    if not api_base:
        return _DEFAULT_HOSTS
    with contextlib.suppress(ValueError, CorvidOllamaError):
        host = parse_address(api_base).identity
        is_configured = any(host == each.identity for each in core.destinations.configured)
        return _DEFAULT_HOSTS if is_configured else host
    return api_base


def is_on_proxy_loop() -> bool:
    return asyncio._get_running_loop() is not None and is_proxy_process()


def _longest_wait() -> float:
    return 0 if is_on_proxy_loop() else _LONGEST_WAIT
