"""The places where LiteLLM offers a custom provider no hook, so that we wrap its functions.

If LiteLLM has changed and a function is missing, we warn and go on without that shim.
"""

import inspect
import logging
import sys
from collections.abc import Callable
from functools import partial, reduce, wraps
from typing import Any, cast

import litellm
from litellm.router import Router

from . import PROVIDER, REPORT_KEY, questions
from .early_start import start_early
from .exceptions import refuse_rerank
from .late_errors import reframe_late_errors
from .model_info import ModelTable
from .model_names import disguised, original_name
from .retries import note_requested_retries
from .routers import remember_router

logger = logging.getLogger(__name__)

Function = Callable[..., Any]

_GATED_IN_CHAT = ("reasoning_effort", "thinking", "verbosity", "context_management")
_GATED_IN_EMBEDDINGS = ("dimensions", "encoding_format", "user")
_MARK = "_corvid_ollama_shim"


def install(table: ModelTable, remember_first_call: Function) -> None:
    """Where releases differ, a row names the function in each of them, the newest first."""
    model_info = partial(questions.answer_model_info, table)
    shims: dict[str, Function] = {
        "main.get_optional_params": partial(_open_gate, _GATED_IN_CHAT),
        "main.get_optional_params_embeddings": partial(_open_gate, _GATED_IN_EMBEDDINGS),
        "main.get_llm_provider": partial(_keep_ours, table),
        "main._complete_custom_providers": _complete_stream,
        "rerank_api.main.exception_type": refuse_rerank,
        "get_supported_openai_params": questions.list_our_params,
        "utils.function_setup": remember_first_call,
        "utils._look_up_model_info utils.get_model_info_helper utils._get_model_info_helper": (
            model_info
        ),
        "utils._cached_get_model_info": model_info,
        "utils._get_builtin_model_info_for_registration": questions.from_catalogue,
        "Router.__init__": remember_router,
        "router_api.RouterRegistry.deployment_model_info Router.get_deployment_model_info": (
            questions.about_deployment
        ),
        "router_api.RouterRegistry.router_model_info Router.get_router_model_info": (
            questions.about_deployment
        ),
    }
    if not hasattr(Router, "registry"):  # Since then, the loop is no Python function.
        shims["Router.async_function_with_retries"] = note_requested_retries
    if "litellm.proxy.proxy_server" in sys.modules:
        processing = "proxy.common_request_processing.ProxyBaseLLMRequestProcessing"
        shims |= {
            "proxy.auth.model_checks.get_provider_models": partial(questions.list_installed, table),
            "proxy.proxy_server.get_litellm_model_info": questions.about_deployment,
            f"{processing}.base_process_llm_request": reframe_late_errors,
        }
    for names, shim in shims.items():
        if not any(_wrap(name, shim) for name in names.split()):
            logger.warning(
                "This LiteLLM has no litellm.%s; %s goes on without wrapping it.",
                names.split()[0],
                PROVIDER,
            )


def shared_report(logging_obj: Any) -> dict[str, Any]:
    """The one dict in which a call's chunks, its stream and its callbacks find the report."""
    details = getattr(logging_obj, "model_call_details", {})
    report: dict[str, Any] = details.setdefault(REPORT_KEY, {})
    return report


def _wrap(target: str, shim: Function) -> bool:
    """Returns whether there is such a function."""
    *path, name = target.split(".")
    owner = reduce(lambda found, part: getattr(found, part, None), path, cast(object, litellm))
    original = getattr(owner, name, None) if owner else None
    if callable(original) and not getattr(original, _MARK, False):
        wrapper = wraps(original)(lambda *args, **kwargs: shim(original, *args, **kwargs))
        # The proxy picks `router_settings` by `getfullargspec`, which does not see through `wraps`.
        vars(wrapper).update({_MARK: True, "__signature__": inspect.signature(original)})
        vars(wrapper).update({n: getattr(original, n) for n in dir(original) if "cache_" in n})
        setattr(owner, name, wrapper)
    return callable(original)


def _open_gate(names: tuple[str, ...], original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """LiteLLM refuses these parameters before a handler sees them, so carry them around it."""
    if kwargs.get("custom_llm_provider") != PROVIDER:
        return original(*args, **kwargs)
    carried = {name: kwargs[name] for name in names if kwargs.get(name) is not None}
    params = original(*args, **{**kwargs, **dict.fromkeys(carried)})
    unwanted = kwargs.get("additional_drop_params") or ()
    if isinstance(params, dict):
        params.update({name: value for name, value in carried.items() if name not in unwanted})
    return params


def _keep_ours(table: ModelTable, original: Function, /, *args: Any, **kwargs: Any) -> Any:
    found = original(*args, **kwargs)
    match found:
        case (str() as model, str() as provider, key, api_base) if provider == PROVIDER:
            table.expect_call(original_name(model), api_base)
            return (disguised(model), provider, key, api_base)
    return found


def _complete_stream(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """LiteLLM builds the stream and its last chunks itself, without our hidden parameters."""
    stream = original(*args, **kwargs)
    if getattr(stream, "custom_llm_provider", None) == PROVIDER:
        for name in ("_hidden_params", "_base_hidden_params"):
            if isinstance(hidden := getattr(stream, name, None), dict):
                hidden[REPORT_KEY] = shared_report(getattr(stream, "logging_obj", None))
        return start_early(stream, args[0] if args else kwargs.get("ctx"))
    return stream
