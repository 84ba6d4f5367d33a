"""The arguments that LiteLLM passes to a handler, as a request for the provider."""

from collections.abc import Mapping
from typing import Any

import httpx
import litellm
from litellm.litellm_core_utils.prompt_templates import image_handling

from ...chat.request.locks import apply_locks
from ...chat.request.media import remote_images
from ...chat.request.parameters import flatten, without_unsupported
from ...chat.request.values import integer, number
from ...notices import Notice
from ...ollama.wire import mapping_of
from ...serving import Request
from ...settings import Settings
from ..caller.credentials import read_access
from ..caller.ollama_route import model_to_serve, ollama_api_context, with_route_fields
from ..caller.proxy_clients import is_from_proxy, proxy_client
from ..caller.routers import configured_params, is_stream_timeout, router_metadata
from ..caller.who_retries import litellm_retries

# What LiteLLM passes when the caller gave none. Obeying it would make our own limit pointless.
_LITELLM_DEFAULT_TIMEOUT = 600


def read_request(call: Mapping[str, Any], settings: Settings) -> Request:
    params, client = flatten(call.get("optional_params") or {}), proxy_client()
    warnings: list[Notice] = []
    if client and (budget := mapping_of(client.thinking).get("budget_tokens")):
        params.setdefault("think_budget", budget)
    client_priority = 0
    if is_from_proxy(call):
        params = with_route_fields(params, call)
        # A health check calls a deployment without the Router, and has only the operator's values.
        if client or router_metadata(call):
            configured = flatten(configured_params(call))
            params, warnings = apply_locks(params, configured, settings)
            params["slot_priority"], client_priority = _priorities(params, configured)
    elif settings.locked:
        params, warnings = apply_locks(params, flatten(configured_params(call)), settings)
    if "messages" in call:
        params = _with_class_defaults(params)
    litellm_params = mapping_of(call.get("litellm_params"))
    is_text_completion = bool(litellm_params.get("text_completion"))
    drops_params = bool(litellm.drop_params or litellm_params.get("drop_params") is True)
    if (route := ollama_api_context(call)) and route.fields:
        # The route's `drop_params` is for hosted models.
        is_text_completion, drops_params = route.is_generate, False
    if drops_params:
        params, left_out = without_unsupported(params, is_text_completion=is_text_completion)
        warnings += left_out
    timeout = call.get("timeout")
    if isinstance(timeout, httpx.Timeout):
        timeout = timeout.read
    seconds = number("timeout", timeout or 0)
    is_given = seconds > 0 and seconds != _LITELLM_DEFAULT_TIMEOUT
    is_for_gaps = is_given and is_stream_timeout(call, seconds)
    return Request(
        model_to_serve(call),
        params,
        read_access(call),
        timeout=seconds if is_given and not is_for_gaps else None,
        stream_timeout=seconds if is_for_gaps else None,
        caller_retries=litellm_retries(call),
        may_fall_back=bool(router_metadata(call)),
        is_text_completion=is_text_completion,
        drops_params=drops_params,
        client=client.key if client else "",
        client_priority=client_priority,
        warnings=warnings,
    )


def _priorities(params: Mapping[str, Any], configured: Mapping[str, Any]) -> tuple[int, int]:
    """The priority among all clients, which one can only lower, and among its own requests."""
    operators = integer("slot_priority", configured.get("slot_priority", 0))
    clients = integer("slot_priority", params.get("slot_priority", operators))
    return (min(operators, clients) if clients < 0 else operators), clients


def _with_class_defaults(params: dict[str, Any]) -> dict[str, Any]:
    """`litellm.OllamaChatConfig(...)` sets options for all calls."""
    defaults = dict(litellm.OllamaChatConfig.get_config())
    if "max_tokens" in params or "max_completion_tokens" in params:
        defaults.pop("num_predict", None)
    return {**defaults, **params}


def fetch_images(messages: object) -> dict[str, str]:
    """Through LiteLLM's fetch, which guards against private addresses and large files."""
    return {url: image_handling.convert_url_to_base64(url) for url in set(remote_images(messages))}


async def afetch_images(messages: object) -> dict[str, str]:
    fetch = image_handling.async_convert_url_to_base64
    return {url: await fetch(url) for url in set(remote_images(messages))}
