"""Whose address, key, headers and trust a call carries.

LiteLLM hands a call's `api_base`, `api_key`, `extra_headers` and `ssl_verify` to its fallbacks too,
and they look no different from a deployment's own. So we find out which model the call first
addressed. Unless that was on the same Ollama, only what the operator gave to this deployment or
fallback counts.
"""

import logging
import os
import ssl
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import litellm

from ...errors import CorvidOllamaError, InvalidRequestError
from ...fleet.destinations import NO_ACCESS, Access
from ...ollama.connection.tls import Tls, Verify
from ...ollama.names import parse_model_name
from ...ollama.wire import mapping_of
from .. import PROVIDER
from ..model_names import original_name
from .given_client import transport_of
from .origin import first_call
from .proxy_clients import CREDENTIAL_NAME, is_from_proxy, proxy_client
from .routers import deployment_of, group_of, router_defaults, router_metadata
from .sender import sender

logger = logging.getLogger(__name__)

Params = Mapping[str, Any]
"""Arguments as LiteLLM spells them, of a call, a deployment or an entry in `fallbacks`."""

_OLLAMA_PROVIDERS = (PROVIDER, "ollama", "ollama_chat")
_HOSTED_KEY_PREFIXES = ("sk-ant-", "sk-proj-", "sk-svcacct-", "sk-or-")
_HOSTED_HEADER_PREFIXES = ("anthropic-", "openai-", "x-goog-", "x-amz-")


def read_access(call: Params) -> Access:
    first, is_remote = first_call(call), is_from_proxy(call)
    # An embedding handler is given no headers.
    headers = call.get("headers", _access_in(first).headers)
    verify = mapping_of(call.get("litellm_params")).get("ssl_verify")
    arrived = _access_in({**call, "headers": headers, "ssl_verify": verify})
    arrived = replace(arrived, transport=transport_of(call.get("client")))
    if is_remote:
        arrived = _without_host_header_and_tls(arrived)
    if router_metadata(call):
        access = _through_router(arrived, call)
    elif _client_names_credential():
        access = NO_ACCESS
    else:
        access = _without_router(arrived, first, call)
        if is_remote:  # The client may have put `ssl_verify` into its `fallbacks`.
            access = replace(access, ssl_verify=None)
    return _with_default_key_and_tls(access)


def configured_access(params: Params) -> Access:
    """For a question outside any call, about a deployment or an address."""
    return _with_default_key_and_tls(
        _with_globals(_access_in({**_stored_credential(params), **params}))
    )


def global_tls() -> Tls:
    verify = _read_verify(litellm.ssl_verify)
    given: Any = litellm.ssl_certificate or ()
    files = given if isinstance(given, tuple | list) else [given]
    return Tls(
        True if verify is None else verify,
        tuple(map(str, files)) or None,
        os.environ.get("SSL_SECURITY_LEVEL", litellm.ssl_security_level),
        os.environ.get("SSL_ECDH_CURVE", litellm.ssl_ecdh_curve),
    )


def _with_default_key_and_tls(access: Access) -> Access:
    access = _without_hosted_secrets(access)
    return replace(
        access, default_key=litellm.ollama_key, default_tls=global_tls(), sender=sender()
    )


def _through_router(arrived: Access, call: Params) -> Access:
    try:
        own, addressed = _deployments(call)
    except Exception as error:  # LiteLLM's internals may change in any way.
        _warn_once(type(error).__name__)
        return _without_known_deployment(arrived, router_metadata(call))
    is_remote, configured = is_from_proxy(call), _access_in(own)
    if is_remote and not _has_ollama_provider(own):  # Its key would go to Ollama.
        raise InvalidRequestError(
            f"This model is not served by {PROVIDER}. Leave `custom_llm_provider` out."
        )
    was_addressed = all(map(_has_ollama_provider, addressed)) and _destination(own) in map(
        _destination, addressed
    )
    if not was_addressed or _client_names_credential():
        return configured
    if arrived.ssl_verify is None and arrived.api_base == configured.api_base:
        arrived = replace(arrived, ssl_verify=configured.ssl_verify)
    headers = {**configured.headers, **arrived.headers}
    if is_remote:  # A gateway may grant access by a header that the operator has set.
        headers |= configured.headers
    return _with_globals(replace(arrived, headers=headers))


def _deployments(call: Params) -> tuple[Params, list[Params]]:
    """This deployment as it was configured, and those that the call first addressed."""
    routing, client = router_metadata(call), proxy_client()
    router, own = deployment_of(call)
    own = {**_stored_credential(own), **own, "model": routing["deployment"]}
    if own.get("ssl_verify") is None:
        own["ssl_verify"] = router_defaults(router).get("ssl_verify")
    name = client.requested_model if client else routing["original_model_group"]
    group = group_of(router, name) if name else []
    identity = routing["model_info"].get("original_model_id") or routing["model_info"]["id"]
    if not group and name in (identity, own["model"]):
        return own, [own]
    return own, [{**_stored_credential(params), **params} for params in group]


def _client_names_credential() -> bool:
    client = proxy_client()
    return bool(client and client.names_credential)


def _stored_credential(params: Params) -> Params:
    name = params.get(CREDENTIAL_NAME)
    return litellm.CredentialAccessor.get_credential_values(name) if name else {}


def _without_known_deployment(arrived: Access, routing: Params) -> Access:
    """If the deployment cannot be read, a fallback drops whatever may be the caller's."""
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
    model = f"{PROVIDER}/{original_name(call['model'])}"
    here = {"model": model, "api_base": arrived.api_base}
    # A stored credential, an alias or a hook may have changed a call that has no fallbacks.
    may_fall_back = first["may_fall_back"]
    if not may_fall_back or (
        _has_ollama_provider(first) and _destination(first) == _destination(here)
    ):
        return _with_globals(arrived)
    before = _access_in(first) if _has_ollama_provider(first) else NO_ACCESS
    inherited = Access(before.api_base, ssl_verify=before.ssl_verify)
    for entry in first["fallbacks"] or litellm.model_fallbacks or ():
        if isinstance(entry, Mapping) and entry.get("model", first["model"]) == model:
            own = _access_in(entry)
            if own.api_base in (None, arrived.api_base) and own.api_key in (None, arrived.api_key):
                if own.api_base:
                    return own
                verify = inherited.ssl_verify if own.ssl_verify is None else own.ssl_verify
                return replace(own, api_base=inherited.api_base, ssl_verify=verify)
    return inherited


def _access_in(params: Params) -> Access:
    headers = {**mapping_of(params.get("headers")), **mapping_of(params.get("extra_headers"))}
    return Access(
        ssl_verify=_read_verify(params.get("ssl_verify")),
        api_base=params.get("base_url") or params.get("api_base") or None,
        api_key=str(params.get("api_key") or "") or None,
        headers={str(name).lower(): str(value) for name, value in headers.items()},
    )


def _read_verify(value: object) -> Verify | None:
    if value is None or isinstance(value, bool | ssl.SSLContext):
        return value
    text = str(value).strip()
    return {"true": True, "false": False, "": None}.get(text.lower(), text)


def _has_ollama_provider(params: Params) -> bool:
    provider = params.get("custom_llm_provider") or str(params["model"]).partition("/")[0]
    return provider in _OLLAMA_PROVIDERS


def _destination(params: Params) -> tuple[str | None, bool]:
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


def _without_host_header_and_tls(access: Access) -> Access:
    """A proxy's client must not choose among the servers behind a gateway, nor whom we trust."""
    headers = {name: value for name, value in access.headers.items() if name != "host"}
    return replace(access, headers=headers, ssl_verify=None)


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
