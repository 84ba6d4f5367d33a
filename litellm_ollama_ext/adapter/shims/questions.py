"""Answers to LiteLLM's questions about our models: what one can do, and which there are."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import litellm

from ...chat.request.parameters import CANNOT_HONOUR
from ...control.lookups import installed_names
from ...errors import CorvidOllamaError
from ...provider import core_of
from .. import PROVIDER
from ..caller.credentials import Params, configured_access
from ..caller.routers import deployment_among, deployments_serving, sole_deployment
from ..capabilities import GUESS, UNKNOWN
from ..model_info import PATIENCE, Entry, ModelTable
from ..model_names import our_model

Function = Callable[..., Any]

_ARGUMENTS = ("model", "custom_llm_provider", "api_base", "api_key")

_subject: ContextVar[Function | None] = ContextVar("corvid_ollama_subject", default=dict)
"""Gives the parameters of the deployment that a question is about. With None, we do not answer."""


def answer_model_info(table: ModelTable, original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Lays our answer over LiteLLM's, since its caches would keep a guess and mix up hosts."""
    model = our_model(args, kwargs)
    if not model or "*" in model or kwargs.get("catalog_only") or not (subject := _subject.get()):
        return original(*args, **kwargs)
    entry = _find(table, model, dict(zip(_ARGUMENTS, args, strict=False)) | kwargs, subject())
    try:
        info = from_catalogue(original, *args, **kwargs)
    except Exception:  # LiteLLM has no narrower class for a model that it does not know.
        if not entry:
            raise
        params = litellm.get_supported_openai_params(model, PROVIDER)
        info = {"key": f"{PROVIDER}/{model}", "supported_openai_params": params}
    # LiteLLM's entry may hold another host's facts, so what this host has not said is blanked.
    ours = table.unless_registered(model, {**UNKNOWN, **entry})
    return info | ours if isinstance(info, dict) else info


def from_catalogue(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a look-up whose result LiteLLM keeps."""
    return _about(None, partial(original, *args, **kwargs))


def about_deployment(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a function that looks a deployment's model up without saying on which host."""
    subject = partial(deployment_among, (*args, *kwargs.values()))
    return _about(subject, partial(original, *args, **kwargs))


def about_listed_name(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps the making of an entry of /v1/models, which does the same."""
    subject = partial(sole_deployment, kwargs.get("llm_router"), kwargs.get("model_id"))
    return _about(subject, partial(original, *args, **kwargs))


def list_our_params(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Frameworks pass only the parameters on this list."""
    listed = original(*args, **kwargs)
    if not (isinstance(listed, list) and our_model(args, kwargs)):
        return listed
    return [name for name in (*listed, "reasoning_effort", "thinking") if name not in CANNOT_HONOUR]


def list_installed(
    table: ModelTable, original: Function, /, provider: str, litellm_params: Any = None
) -> Any:
    """Wraps the proxy's expansion of a wildcard route."""
    if provider != PROVIDER:
        return original(provider, litellm_params)
    params = litellm_params.model_dump(exclude_none=True) if litellm_params else {}
    try:
        names = installed_names(core_of(table.provider()), configured_access(params), PATIENCE)
    except CorvidOllamaError:
        return []
    # The proxy strips a leading provider, as in openai/x. So we add one for it to strip.
    is_taken = litellm.provider_list.__contains__
    return [f"ollama/{n}" if "/" in n and is_taken(n.partition("/")[0]) else n for n in names]


def _find(table: ModelTable, model: str, question: Params, deployment: Params) -> Entry:
    def ask(params: Params) -> Entry:
        return table.look_up(model, params, partial(configured_access, params))

    if our_model((), deployment):
        return ask(deployment)
    api_base = question.get("api_base")
    if table.is_in_call(model) and _is_litellms_own_question():
        # It comes without the call's address and key, and the call itself finds out.
        return table.known(model, api_base) or GUESS
    entry = ask(question)
    if api_base or (entry and entry is not GUESS):
        return entry
    for other in map(ask, deployments_serving(f"{PROVIDER}/{model}")):
        if other and other is not GUESS:
            return other
        entry = entry or other
    return table.known(model, None) or entry


def _is_litellms_own_question() -> bool:
    """As opposed to a program's. The public functions that lead here are in `litellm.utils`."""
    frame = inspect.currentframe()
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module != "litellm.utils" and not module.startswith("litellm_ollama_ext."):
            return module.startswith("litellm.")
        frame = frame.f_back
    return False


def _about(subject: Function | None, look_up: Callable[[], Any]) -> Any:
    token = _subject.set(subject)
    try:
        return look_up()
    finally:
        _subject.reset(token)
