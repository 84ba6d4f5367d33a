"""Whose key and headers a call carries.

LiteLLM hands a call's `api_key` and `extra_headers` to its fallbacks too. What was meant for the
hosted model in front of us must not reach Ollama.
"""

from collections.abc import Mapping
from typing import Any

import litellm

from ..fleet.destinations import Access
from ..ollama.wire import mapping_of
from . import PROVIDER

_HOSTED_KEY_PREFIXES = ("sk-ant-", "sk-proj-", "sk-svcacct-", "sk-or-")
_HOSTED_HEADER_PREFIXES = ("anthropic-", "openai-", "x-goog-", "x-amz-")


def read_access(call: Mapping[str, Any]) -> Access:
    api_base, key, headers = call.get("api_base"), call.get("api_key"), call.get("headers")
    details = getattr(call.get("logging_obj"), "model_call_details", {})
    params = mapping_of(call.get("litellm_params"))
    if _is_router_fallback(params):
        own = _deployment_params(mapping_of(params.get("model_info")))
        if own is not None:
            api_base, key = own.get("api_base"), own.get("api_key")
            headers = own.get("extra_headers") or own.get("headers")
        elif "original_model_id" in mapping_of(
            params.get("model_info")
        ):  # The call brought its own.
            key = headers = None
    elif "exception" in details and details.get("served_by") != PROVIDER:
        # `fallbacks=` without a Router. A key that differs from the failed one is the fallback's.
        headers = None
        key = key if details.get("api_key") not in (None, "", key) else None

    if key and str(key).startswith(_HOSTED_KEY_PREFIXES):
        key = None
    # As for ollama_chat, except that `litellm.api_key` alone is taken to be a hosted model's.
    paired_key = litellm.api_key if litellm.api_base and not api_base else None
    return Access(
        api_base=api_base or litellm.api_base,
        api_key=key or None,
        headers={
            str(name): str(value)
            for name, value in (headers or {}).items()
            if not str(name).lower().startswith(_HOSTED_HEADER_PREFIXES)
        },
        default_key=litellm.ollama_key or paired_key,
    )


def _is_router_fallback(params: Mapping[str, Any]) -> bool:
    """Whether the call was first addressed to something other than one of our models."""
    for name in ("metadata", "litellm_metadata"):
        metadata = mapping_of(params.get(name))
        failed = [str(mapping_of(m).get("model")) for m in metadata.get("previous_models") or ()]
        if failed and not all(model.startswith(f"{PROVIDER}/") for model in failed):
            return True
        if metadata.get("attempted_fallbacks") and not failed:  # It was cooling down.
            return True
    return False


def _deployment_params(model_info: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The deployment as it was configured, before the call's own arguments were laid over it."""
    identity = model_info.get("original_model_id") or model_info.get("id")
    for router in list(getattr(litellm.router, "_live_routers", ())):
        if identity and (deployment := router.get_deployment(model_id=identity)):
            params = deployment.litellm_params.model_dump(exclude_none=True)
            credential = params.get("litellm_credential_name")
            stored = (
                litellm.CredentialAccessor.get_credential_values(credential) if credential else {}
            )
            return {**stored, **params}
    return None
