"""Whether a call came by one of Ollama's own routes on the proxy, and what it brings from there."""

from collections.abc import Mapping
from typing import Any

from ...chat.request.options import OLLAMA_DEFAULTS
from ...ollama.wire import mapping_of
from ...ollama_api.context import RouteContext, route_context
from ..model_names import original_name
from .proxy_clients import proxy_client


def ollama_api_context(call: Mapping[str, Any]) -> RouteContext | None:
    """None also for a call that a guardrail or a hook makes during such a request."""
    is_clients_own = mapping_of(call.get("litellm_params")).get("proxy_server_request")
    return route_context.get() if is_clients_own else None


def model_to_serve(call: Mapping[str, Any]) -> str:
    route, client = ollama_api_context(call), proxy_client()
    named = client.requested_model if client and route and route.serves_as_named else None
    return original_name(named or call["model"])


def with_route_fields(params: Mapping[str, Any], call: Mapping[str, Any]) -> dict[str, Any]:
    """For a call from the proxy. The client's fields win over the deployment's."""
    route, kept = ollama_api_context(call), dict(params)
    kept.pop(OLLAMA_DEFAULTS, None)  # On another route it would get around a locked `truncate`.
    if model_to_serve(call) != original_name(call["model"]):
        kept.pop("tool_mode", None)  # It was validated for another model.
    if not (route and (fields := route.fields)):
        return kept
    options = mapping_of(kept.get("options")) | fields["options"]
    drops = {"drop_old_turns": fields["truncate"]} if "truncate" in fields else {}
    return {**kept, **drops, **fields, "options": options, OLLAMA_DEFAULTS: True}
