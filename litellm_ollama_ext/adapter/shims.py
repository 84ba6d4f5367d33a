"""The places where LiteLLM offers a custom provider no hook, so that we wrap its functions.

No wrapper changes what another provider does. If LiteLLM has changed and a function is missing, we
warn and go on without that shim.
"""

import inspect
import logging
from collections.abc import Callable
from functools import partial, reduce, wraps
from typing import Any, cast

import litellm

from ..chat.request import CANNOT_HONOUR
from . import PROVIDER, REPORT_KEY
from .early_start import start_early
from .model_info import ModelTable
from .retries import note_requested_retries
from .routers import remember_router

logger = logging.getLogger(__name__)

Function = Callable[..., Any]

_GATED_IN_CHAT = ("reasoning_effort", "thinking", "verbosity", "context_management")
_GATED_IN_EMBEDDINGS = ("dimensions", "encoding_format", "user")
# LiteLLM sends a model with one of these in its name to that hosted service, whatever its prefix.
# It matches by case and Ollama does not, so a capital letter gets the name through.
_HIJACKED = ("replicate", "clarifai", "ft:gpt-3.5-turbo")
_MARK = "_corvid_ollama_shim"


def install(table: ModelTable, remember_first_call: Function) -> None:
    # All questions about a model end in this function, which newer releases have split off.
    is_split = hasattr(litellm.utils, "_look_up_model_info")
    look_up = "_look_up_model_info" if is_split else "get_model_info_helper"
    shims: dict[str, Function] = {
        "litellm.main.get_optional_params": partial(_open_gate, _GATED_IN_CHAT),
        "litellm.main.get_optional_params_embeddings": partial(_open_gate, _GATED_IN_EMBEDDINGS),
        "litellm.main.get_llm_provider": partial(_keep_ours, table.expect_call),
        "litellm.main._complete_custom_providers": _complete_stream,
        "litellm.get_supported_openai_params": _list_our_params,
        f"litellm.utils.{look_up}": partial(_look_up, table.look_up),
        "litellm.utils.function_setup": remember_first_call,
        "litellm.Router.__init__": remember_router,
        "litellm.Router.async_function_with_retries": note_requested_retries,
    }
    for target, shim in shims.items():
        _wrap(target, shim)


def shared_report(logging_obj: Any) -> dict[str, Any]:
    """The one dict in which a call's chunks, its stream and its callbacks find the report."""
    details = getattr(logging_obj, "model_call_details", {})
    report: dict[str, Any] = details.setdefault(REPORT_KEY, {})
    return report


def original_name(model: str) -> str:
    for word in _HIJACKED:
        model = model.replace(word.capitalize(), word)
    return model


def _wrap(target: str, shim: Function) -> None:
    _, *path, name = target.split(".")
    owner = reduce(lambda found, part: getattr(found, part, None), path, cast(object, litellm))
    original = getattr(owner, name, None) if owner else None
    if not callable(original):
        logger.warning("This LiteLLM has no %s; %s goes on without wrapping it.", target, PROVIDER)
    elif not getattr(original, _MARK, False):
        wrapper = wraps(original)(lambda *args, **kwargs: shim(original, *args, **kwargs))
        # The proxy picks `router_settings` by `getfullargspec`, which does not see through `wraps`.
        vars(wrapper).update({_MARK: True, "__signature__": inspect.signature(original)})
        setattr(owner, name, wrapper)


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


def _list_our_params(original: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Frameworks pass only the parameters on this list."""
    listed = original(*args, **kwargs)
    if not (isinstance(listed, list) and _our_model(args, kwargs)):
        return listed
    return [name for name in (*listed, "reasoning_effort", "thinking") if name not in CANNOT_HONOUR]


def _keep_ours(
    on_call: Callable[[str], None], original: Function, /, *args: Any, **kwargs: Any
) -> Any:
    found = original(*args, **kwargs)
    match found:
        case (str() as model, str() as provider, *rest) if provider == PROVIDER:
            on_call(original_name(model))
            for word in _HIJACKED:
                model = model.replace(word, word.capitalize())
            return (model, provider, *rest)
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


def _look_up(
    on_lookup: Callable[[str, str | None], None], original: Function, /, *args: Any, **kwargs: Any
) -> Any:
    if (model := _our_model(args, kwargs)) and not kwargs.get("catalog_only"):
        on_lookup(model, kwargs.get("api_base"))
    return original(*args, **kwargs)


def _our_model(args: tuple[Any, ...], kwargs: dict[str, Any]) -> str | None:
    """The model in a call of `function(model, custom_llm_provider)`, if it is ours."""
    given = dict(zip(("model", "custom_llm_provider"), args, strict=False)) | kwargs
    model = str(given.get("model") or "")
    bare = model.rpartition(f"{PROVIDER}/")[2]  # The cost calculator doubles the prefix.
    is_ours = bare != model or given.get("custom_llm_provider") == PROVIDER
    return original_name(bare) if is_ours else None
