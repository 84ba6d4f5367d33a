"""Answers to LiteLLM's questions about our models: what one can do, and which there are."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

import litellm

from ...chat.request.parameters import CANNOT_HONOUR
from ...control.lookups import installed_names
from ...errors import CorvidOllamaError
from ...provider import core_of
from .. import PROVIDER
from ..caller.credentials import configured_access
from ..caller.routers import deployment_among, deployments_serving
from ..capabilities import GUESS
from ..model_info import PATIENCE, Entry, ModelTable
from ..model_names import our_model

Function = Callable[..., Any]

_ARGUMENTS = ("model", "custom_llm_provider", "api_base", "api_key")
_UNKNOWN_LIMITS = dict.fromkeys(("max_tokens", "max_input_tokens", "max_output_tokens"))

_is_for_catalogue = ContextVar("corvid_ollama_for_catalogue", default=False)
_subject: ContextVar[tuple[Any, ...]] = ContextVar("corvid_ollama_subject", default=())
"""The arguments of the function that asks. One of them is a deployment, or its id."""


def answer_model_info(table: ModelTable, original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Our answer is laid over LiteLLM's, whose caches must keep no guess, and know no hosts."""
    model = our_model(args, kwargs)
    if not model or "*" in model or kwargs.get("catalog_only") or _is_for_catalogue.get():
        return original(*args, **kwargs)
    entry = _find(table, model, dict(zip(_ARGUMENTS, args, strict=False)) | kwargs)
    try:
        info = from_catalogue(original, *args, **kwargs)
    except Exception:  # LiteLLM has no narrower class for a model that it does not know.
        if not entry:
            raise
        params = litellm.get_supported_openai_params(model, PROVIDER)
        info = {"key": f"{PROVIDER}/{model}", "supported_openai_params": params, **_UNKNOWN_LIMITS}
    return info | table.unless_registered(model, entry) if isinstance(info, dict) else info


def from_catalogue(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a look-up whose result LiteLLM keeps."""
    with _setting(_is_for_catalogue, True):
        return original(*args, **kwargs)


def about_deployment(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a function that looks a deployment's model up without saying on which host."""
    with _setting(_subject, (*args, *kwargs.values())):
        return original(*args, **kwargs)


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
    # The proxy replaces a first part that names a provider, so such a name gets one to spare.
    is_taken = litellm.provider_list.__contains__
    return [f"ollama/{n}" if "/" in n and is_taken(n.partition("/")[0]) else n for n in names]


def _find(table: ModelTable, model: str, question: Mapping[str, Any]) -> Entry:
    def ask(params: Mapping[str, Any]) -> Entry:
        return table.look_up(model, params.get("api_base"), partial(configured_access, params))

    if deployment := deployment_among(_subject.get()):
        return ask(deployment)
    if entry := table.during_call(model, question.get("api_base")):
        return entry
    entry = ask(question)
    if question.get("api_base") or (entry and entry is not GUESS):
        return entry
    others = map(ask, deployments_serving(f"{PROVIDER}/{model}"))
    return next((other for other in others if other and other is not GUESS), entry)


@contextlib.contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
