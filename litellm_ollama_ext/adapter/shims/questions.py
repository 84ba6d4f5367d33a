"""Answers to LiteLLM's questions about our models: what one can do, and which there are."""

import contextlib
import inspect
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import litellm

from ...chat.request.parameters import CANNOT_HONOUR
from .. import PROVIDER
from ..caller.credentials import Params
from ..caller.routers import (
    CHANGED_INTERNALS,
    deployments_among,
    group_of,
    is_group_name,
    our_deployments,
)
from ..capabilities import GUESS, UNKNOWN
from ..cost_map import hidden_prices, is_deployment_id
from ..model_info import Entry, ModelTable
from ..model_names import our_model

Function = Callable[..., Any]

_ARGUMENTS = ("model", "custom_llm_provider", "api_base", "api_key")
_NO_PRICES = {"input_cost_per_token": 0.0, "output_cost_per_token": 0.0}

_asked_about: ContextVar[Sequence[Params] | None] = ContextVar("corvid_ollama_subject", default=())
"""Our deployments that a question is about. With None, we do not answer."""


def answer_model_info(
    table: ModelTable, lists_params: bool, original: Function, /, *args: Any, **kwargs: Any
) -> Any:
    """Lays our facts over LiteLLM's, since its caches would keep a guess and mix up hosts.

    `lists_params` says whether the wrapped function's result has `supported_openai_params`.
    """
    if (deployments := _asked_about.get()) is None or kwargs.get("catalog_only"):
        return original(*args, **kwargs)
    question = dict(zip(_ARGUMENTS, args, strict=False)) | kwargs
    if not question.get("custom_llm_provider") and any(
        params["model"] == question.get("model") for params in deployments
    ):  # LiteLLM asks about a deployment's `model` without its `custom_llm_provider`.
        question["custom_llm_provider"] = PROVIDER
    model = our_model((), question)
    if not model or "*" in model or _is_routers_name(table, model):
        return original(*args, **kwargs)
    entry = _find(table, model, question, deployments)
    try:
        info = without_our_facts(original, **question)
    except Exception:  # LiteLLM has no narrower class for a model that it does not know.
        if not entry:
            raise
        info = {"key": f"{PROVIDER}/{model}", **_NO_PRICES}
        if lists_params:
            info["supported_openai_params"] = litellm.get_supported_openai_params(model, PROVIDER)
    # LiteLLM's entry may hold another host's facts, so what this host has not said is blanked.
    ours = table.cost_map.unless_registered(model, {**UNKNOWN, **entry}) | hidden_prices(model)
    return info | ours if isinstance(info, dict) else info


def without_our_facts(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a look-up whose result LiteLLM keeps."""
    return _with_deployments(None, partial(original, *args, **kwargs))


def about_deployment(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a function that looks a deployment's model up without saying on which host."""
    subject = partial(deployments_among, (*args, *kwargs.values()))
    return _with_deployments(subject, partial(original, *args, **kwargs))


def about_listed_name(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps the making of an entry of /v1/models, which does the same."""
    subject = partial(group_of, kwargs.get("llm_router"), kwargs.get("model_id"))
    return _with_deployments(subject, partial(original, *args, **kwargs))


def list_our_params(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Frameworks pass only the parameters on this list."""
    listed = original(*args, **kwargs)
    if not (isinstance(listed, list) and our_model(args, kwargs)):
        return listed
    return [name for name in (*listed, "reasoning_effort", "thinking") if name not in CANNOT_HONOUR]


def expand_wildcard(
    table: ModelTable, original: Function, /, provider: str, litellm_params: Any = None
) -> Any:
    """Wraps the proxy's expansion of a wildcard route."""
    if provider != PROVIDER:
        return original(provider, litellm_params)
    params = litellm_params.model_dump(exclude_none=True) if litellm_params else {}
    names = table.fetch_installed(params)
    # The proxy strips a leading provider, as in openai/x. So we add one for it to strip.
    is_taken = litellm.provider_list.__contains__
    return [f"ollama/{n}" if "/" in n and is_taken(n.partition("/")[0]) else n for n in names]


def list_without_prefix(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Wraps the same for a route named `*`, whose models would be listed beside their own names."""
    names = original(*args, **kwargs)
    if (args[0] if args else kwargs.get("wildcard_model")) != "*":
        return names
    others = [name for name in names if not name.startswith(f"{PROVIDER}/")]
    ours = filter(None, (our_model((name,), {}) for name in names))
    return others + [name for name in ours if not is_group_name(name)]


def _is_routers_name(table: ModelTable, name: str) -> bool:
    """To price a call, LiteLLM asks about a deployment's id and group as if they were models."""
    is_id_or_group = is_deployment_id(name) or (
        not table.is_in_call(name) and _is_litellms_own_question() and is_group_name(name)
    )
    return is_id_or_group and all(our_model((), params) != name for params in our_deployments())


def _find(table: ModelTable, model: str, question: Params, deployments: Sequence[Params]) -> Entry:
    if entries := [table.fetch_entry(model, params) for params in _serving(model, deployments)]:
        # LiteLLM too lists a group with its widest window.
        return max(entries, key=lambda entry: (entry.get("max_input_tokens", 0), bool(entry)))
    api_base = question.get("api_base")
    if table.is_in_call(model) and _is_litellms_own_question():
        # LiteLLM asks without the call's address and key. The call fetches the facts itself.
        return table.cached_entry(model, api_base) or GUESS
    entry = table.fetch_entry(model, question)
    if api_base or (entry and entry is not GUESS):
        return entry
    for params in _serving(model, our_deployments()):
        if (other := table.fetch_entry(model, params)) and other is not GUESS:
            return other
        entry = entry or other
    return table.cached_entry(model, None) or entry


def _serving(model: str, deployments: Sequence[Params]) -> list[Params]:
    return [params for params in deployments if fnmatchcase(model, our_model((), params) or "")]


def _is_litellms_own_question() -> bool:
    """As opposed to a program's. The public functions that lead here are in `litellm.utils`."""
    frame = inspect.currentframe()
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module != "litellm.utils" and not module.startswith("litellm_ollama_ext."):
            return module.startswith("litellm.")
        frame = frame.f_back
    return False


def _with_deployments(find_deployments: Function | None, look_up: Callable[[], Any]) -> Any:
    ours: list[Params] | None = [] if find_deployments else None
    if find_deployments:
        with contextlib.suppress(*CHANGED_INTERNALS):
            ours = [params for params in find_deployments() if our_model((), params)]
    token = _asked_about.set(ours)
    try:
        return look_up()
    finally:
        _asked_about.reset(token)
