"""The places where LiteLLM offers a custom provider no hook, so that we wrap its functions.

If LiteLLM has changed and a function is missing, we warn and go on without that shim.
"""

import inspect
import logging
import pkgutil
import sys
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from .. import PROVIDER, REPORT_KEY
from ..caller.origin import remember_first_call
from ..caller.proxy_clients import note_client
from ..caller.who_retries import anote_requested_retries, note_requested_retries
from ..handler.exceptions import refuse_rerank
from ..handler.overflow import code_overflows
from ..handler.reports import shared_report
from ..model_info import ModelTable
from ..model_names import escaped_name, original_name
from . import gemini, questions
from .chunks import pass_chunk_through
from .early_start import needs_early_start, start_early
from .late_errors import reframe_late_errors
from .prefetch import Prefetch

logger = logging.getLogger(__name__)

Function = Callable[..., Any]

_REFUSED_IN_CHAT = ("reasoning_effort", "thinking", "verbosity", "context_management")
_REFUSED_IN_EMBEDDINGS = ("dimensions", "encoding_format", "user")
_MARK = "_corvid_ollama_shim"
_PROXY = "litellm.proxy.proxy_server"
# Older releases have no such check, and so need no shim for it.
_GEMINIS_CHECK = "google_genai.main._require_adapter_generation_config"


def install(table: ModelTable) -> None:
    for shim, *targets in _wrapped_functions(table):
        # The proxy takes seconds to import, and needs its extra.
        is_wanted = not targets[0].startswith("proxy.") or _PROXY in sys.modules
        is_missing = is_wanted and not any(_wrap(target, shim) for target in targets)
        if is_missing and targets != [_GEMINIS_CHECK]:
            logger.warning(
                "This LiteLLM has no litellm.%s; %s goes on without wrapping it.",
                targets[0],
                PROVIDER,
            )


def _wrapped_functions(table: ModelTable) -> list[tuple[Any, ...]]:
    """A shim and what it wraps. Where releases differ, a row has each one's name, newest first."""
    model_info = partial(questions.answer_model_info, table, True)
    router = "router_rust.core.RustCore"
    router_info = "router_rust.surface.model_info.HostModelInfo._core_"
    translator = "google_genai.adapters.transformation.GoogleGenAIAdapter"
    processing = "proxy.common_request_processing.ProxyBaseLLMRequestProcessing"
    return [
        (partial(_pass_parameters, _REFUSED_IN_CHAT), "main.get_optional_params"),
        (partial(_pass_parameters, _REFUSED_IN_EMBEDDINGS), "main.get_optional_params_embeddings"),
        (partial(_keep_our_provider, table), "main.get_llm_provider"),
        (_complete_stream, "main._complete_custom_providers"),
        (pass_chunk_through, "utils.CustomStreamWrapper.chunk_creator"),
        (refuse_rerank, "rerank_api.main.exception_type"),
        (gemini.accept_config, _GEMINIS_CHECK),
        (gemini.carry_config, f"{translator}.translate_generate_content_to_completion"),
        (gemini.tell_counts, f"{translator}.translate_streaming_completion_to_generate_content"),
        (remember_first_call, "utils.function_setup"),
        (Prefetch(table).on_router, "Router.__init__"),
        (note_requested_retries, f"{router}._run_sync", "Router.function_with_fallbacks"),
        (anote_requested_retries, f"{router}._run", "Router.async_function_with_retries"),
        (questions.list_our_params, "get_supported_openai_params"),
        (
            partial(questions.answer_model_info, table, False),
            "utils._look_up_model_info",
            "utils.get_model_info_helper",
            "utils._get_model_info_helper",
        ),
        (model_info, "utils._cached_get_model_info"),
        (model_info, "utils.get_model_info_for_call", "utils._cached_get_model_info"),
        (questions.without_our_facts, "utils._get_builtin_model_info_for_registration"),
        (
            questions.about_deployment,
            f"{router_info}get_deployment_model_info",
            "Router.get_deployment_model_info",
        ),
        (
            questions.about_deployment,
            f"{router_info}get_router_model_info",
            "Router.get_router_model_info",
        ),
        (questions.about_deployment, "proxy.proxy_server.get_litellm_model_info"),
        (questions.about_listed_name, "proxy.utils.create_model_info_response"),
        (partial(questions.expand_wildcard, table), "proxy.auth.model_checks.get_provider_models"),
        (questions.list_without_prefix, "proxy.auth.model_checks.get_known_models_from_wildcard"),
        (code_overflows, "proxy._types.ProxyException.to_dict"),
        (_process_proxy_request, f"{processing}.base_process_llm_request"),
    ]


def _wrap(target: str, shim: Function) -> bool:
    """Returns whether there is such a function."""
    path, _, name = f"litellm.{target}".rpartition(".")
    try:
        owner = pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return False
    original = getattr(owner, name, None)
    if callable(original) and not getattr(original, _MARK, False):
        wrapper = wraps(original)(_wrapper(original, shim))
        # The proxy picks `router_settings` by `getfullargspec`, which does not see through `wraps`.
        vars(wrapper).update({_MARK: True, "__signature__": inspect.signature(original)})
        vars(wrapper).update({n: getattr(original, n) for n in dir(original) if "cache_" in n})
        setattr(owner, name, wrapper)
    return callable(original)


def _wrapper(original: Function, shim: Function) -> Function:
    """Callers ask `inspect` whether to await a function, so a coroutine function stays one."""

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return shim(original, *args, **kwargs)

    async def async_wrapper(*args: Any, **kwargs: Any) -> Any:
        return await shim(original, *args, **kwargs)

    return async_wrapper if inspect.iscoroutinefunction(original) else wrapper


async def _process_proxy_request(
    original: Function, processor: Any, /, *args: Any, **kwargs: Any
) -> Any:
    note_client(processor, kwargs.get("user_api_key_dict"))
    return await reframe_late_errors(original, processor, *args, **kwargs)


def _pass_parameters(
    names: tuple[str, ...], original: Function, /, *args: Any, **kwargs: Any
) -> Any:
    """LiteLLM refuses these parameters before a handler sees them, so carry them around it."""
    if kwargs.get("custom_llm_provider") != PROVIDER:
        return original(*args, **kwargs)
    carried = {name: kwargs[name] for name in names if kwargs.get(name) is not None}
    params = original(*args, **{**kwargs, **dict.fromkeys(carried)})
    unwanted = kwargs.get("additional_drop_params") or ()
    if isinstance(params, dict):
        params.update({name: value for name, value in carried.items() if name not in unwanted})
    return params


def _keep_our_provider(table: ModelTable, original: Function, /, *args: Any, **kwargs: Any) -> Any:
    found = original(*args, **kwargs)
    match found:
        case (str() as model, str() as provider, key, api_base) if provider == PROVIDER:
            table.note_call(original_name(model))
            return (escaped_name(model), provider, key, api_base)
    return found


def _complete_stream(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """LiteLLM builds the stream and its last chunks itself, without our hidden parameters."""
    stream = original(*args, **kwargs)
    if getattr(stream, "custom_llm_provider", None) == PROVIDER:
        for name in ("_hidden_params", "_base_hidden_params"):
            if isinstance(hidden := getattr(stream, name, None), dict):
                hidden[REPORT_KEY] = shared_report(getattr(stream, "logging_obj", None))
        if needs_early_start(stream, next(iter((*args, *kwargs.values())), None)):
            return start_early(stream)
    return stream
