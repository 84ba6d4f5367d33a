"""Whose address, key and headers a call carries.

LiteLLM hands a call's `api_base`, `api_key` and `extra_headers` to its fallbacks too, and they look
no different from a deployment's own. So we find out which model the call first addressed. Unless
that was on the same Ollama, only what the operator gave to this deployment or fallback counts.
"""

import contextlib
import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import litellm

from ..errors import CorvidOllamaError
from ..fleet.destinations import NO_ACCESS, Access
from ..ollama.names import parse_model_name
from ..ollama.wire import mapping_of
from . import PROVIDER, shims
from .routers import deployments_of, group_of, routing_of

logger = logging.getLogger(__name__)

Params = Mapping[str, Any]
"""Arguments as LiteLLM spells them, of a call, a deployment or an entry in `fallbacks`."""

_OLLAMA_PROVIDERS = (PROVIDER, "ollama", "ollama_chat")
_HOSTED_KEY_PREFIXES = ("sk-ant-", "sk-proj-", "sk-svcacct-", "sk-or-")
_HOSTED_HEADER_PREFIXES = ("anthropic-", "openai-", "x-goog-", "x-amz-")
_FIRST_CALL = "_corvid_ollama_first_call"
_REMEMBERED = (
    "custom_llm_provider",
    "api_base",
    "base_url",
    "api_key",
    "headers",
    "extra_headers",
    "fallbacks",
)


def read_access(call: Params) -> Access:
    first = getattr(call.get("logging_obj"), _FIRST_CALL, {})
    # An embedding handler is given no headers.
    headers = call.get("headers", _access_in(first).headers)
    arrived = _access_in({**call, "headers": headers})
    if routing := routing_of(call):
        if call["litellm_params"].get("proxy_server_request"):
            arrived = _without_host_header(arrived)
        access = _through_router(arrived, routing)
    else:
        access = _without_router(arrived, first, call)
    return replace(_without_hosted_secrets(access), default_key=litellm.ollama_key)


def _through_router(arrived: Access, routing: Params) -> Access:
    try:
        own, addressed = _deployments(routing, arrived.api_base)
    except Exception as error:  # LiteLLM's internals may change in any way.
        _warn_once(type(error).__name__)
        return _by_guess(arrived, routing)
    configured = _access_in(own)
    if all(map(_is_ollama, addressed)) and _place(own) in map(_place, addressed):
        return _with_globals(replace(arrived, headers={**configured.headers, **arrived.headers}))
    return configured


def _deployments(routing: Params, api_base: str | None) -> tuple[Params, list[Params]]:
    """This deployment as it was configured, and those that the call first addressed."""
    # Ids that are set by hand may recur in another Router.
    router, own = max(deployments_of(routing), key=lambda pair: pair[1].get("api_base") == api_base)
    own = {**_stored_credential(own), **own, "model": routing["deployment"]}
    name = routing["original_model_group"]
    group = group_of(router, name)
    identity = routing["model_info"].get("original_model_id") or routing["model_info"]["id"]
    if not group and name in (identity, own["model"]):
        return own, [own]
    return own, [{**_stored_credential(params), **params} for params in group]


def _stored_credential(params: Params) -> Params:
    name = params.get("litellm_credential_name")
    return litellm.CredentialAccessor.get_credential_values(name) if name else {}


def _by_guess(arrived: Access, routing: Params) -> Access:
    """With no deployment to compare with, a fallback keeps only what cannot be the call's."""
    if not (routing.get("attempted_fallbacks") or routing.get("previous_models")):
        return _with_globals(arrived)
    call_brought_one = "original_model_id" in mapping_of(routing.get("model_info"))
    return Access(arrived.api_base, None if call_brought_one else arrived.api_key)


def _without_router(arrived: Access, first: Params, call: Params) -> Access:
    """One attempt, or one of `fallbacks=` or `context_window_fallback_dict=`."""
    if not first:
        details = getattr(call.get("logging_obj"), "model_call_details", {})
        follows_another = "exception" in details and details.get("served_by") != PROVIDER
        return Access(arrived.api_base) if follows_another else _with_globals(arrived)
    model = f"{PROVIDER}/{shims.original_name(call['model'])}"
    here = {"model": model, "api_base": arrived.api_base}
    # A stored credential, an alias or a hook may have changed a call that has no fallbacks.
    may_fall_back = first["may_fall_back"]
    if not may_fall_back or (_is_ollama(first) and _place(first) == _place(here)):
        return _with_globals(arrived)
    inherited = _access_in(first).api_base if _is_ollama(first) else None
    for entry in first["fallbacks"] or litellm.model_fallbacks or ():
        if isinstance(entry, Mapping) and entry.get("model", first["model"]) == model:
            own = _access_in(entry)
            if own.api_base in (None, arrived.api_base) and own.api_key in (None, arrived.api_key):
                return replace(own, api_base=own.api_base or inherited)
    return Access(inherited) if inherited else NO_ACCESS


def remember_first_call(original: shims.Function, /, *args: Any, **kwargs: Any) -> Any:
    """All attempts of a call share one logging object, which forgets how the call began."""
    made = original(*args, **kwargs)
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        first = {name: kwargs.get(name) for name in _REMEMBERED}
        first["model"] = made[0].model
        first["may_fall_back"] = bool(
            first["fallbacks"]
            or litellm.model_fallbacks
            or kwargs.get("context_window_fallback_dict")
        )
        setattr(made[0], _FIRST_CALL, first)
    return made


def _access_in(params: Params) -> Access:
    headers = {**mapping_of(params.get("headers")), **mapping_of(params.get("extra_headers"))}
    return Access(
        api_base=params.get("base_url") or params.get("api_base") or None,
        api_key=str(params.get("api_key") or "") or None,
        headers={str(name).lower(): str(value) for name, value in headers.items()},
    )


def _is_ollama(params: Params) -> bool:
    provider = params.get("custom_llm_provider") or str(params["model"]).partition("/")[0]
    return provider in _OLLAMA_PROVIDERS


def _place(params: Params) -> tuple[str | None, bool]:
    """Equal for two models if a key for one is a key for the other."""
    try:
        is_cloud = parse_model_name(params["model"]).is_cloud
    except CorvidOllamaError:
        is_cloud = False
    return _access_in(params).api_base, is_cloud


def _with_globals(access: Access) -> Access:
    """`litellm.api_key` serves every provider, so it goes to `litellm.api_base` alone."""
    if access.api_base or not litellm.api_base:
        return access
    has_ollama_key = litellm.ollama_key or os.environ.get("OLLAMA_API_KEY")
    key = access.api_key or (None if has_ollama_key else litellm.api_key)
    return replace(access, api_base=litellm.api_base, api_key=key)


def _without_host_header(access: Access) -> Access:
    """With it, a proxy's client could choose among the servers behind a gateway."""
    return replace(access, headers={k: v for k, v in access.headers.items() if k != "host"})


def _without_hosted_secrets(access: Access) -> Access:
    """What is plainly a hosted provider's stays behind, whichever model was addressed."""
    headers = {
        name: value
        for name, value in access.headers.items()
        if not name.startswith(_HOSTED_HEADER_PREFIXES) and not _is_hosted_key(value)
    }
    key = None if _is_hosted_key(access.api_key or "") else access.api_key
    return replace(access, api_key=key, headers=headers)


def _is_hosted_key(text: str) -> bool:
    return text.removeprefix("Bearer ").startswith(_HOSTED_KEY_PREFIXES)


@cache
def _warn_once(reason: str) -> None:
    logger.warning(
        "Cannot read this LiteLLM's deployments (%s), so a fallback to %s goes without headers, "
        "and without a key if the call brought one.",
        reason,
        PROVIDER,
    )
