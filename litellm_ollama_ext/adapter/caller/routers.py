"""What can be told about the Router that a call came through."""

import contextlib
import sys
import weakref
from collections.abc import Callable, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from litellm.types.router import Deployment

from ...ollama.wire import mapping_of

CHANGED_INTERNALS = (AttributeError, LookupError, TypeError)
"""What reading LiteLLM's internals may raise on a release that we have not seen."""

_routers: weakref.WeakSet[Any] = weakref.WeakSet()


def remember_router(
    initialise: Callable[..., None], router: Any, /, *args: Any, **kwargs: Any
) -> None:
    """Wraps `Router.__init__`, since a handler is not told which Router called it."""
    initialise(router, *args, **kwargs)
    _routers.add(router)


def routing_of(call: Mapping[str, Any]) -> Mapping[str, Any]:
    """The Router's notes on the call. Empty if there was no Router."""
    params = mapping_of(call.get("litellm_params"))
    found = (mapping_of(params.get(name)) for name in ("litellm_metadata", "metadata"))
    return next((metadata for metadata in found if "deployment" in metadata), {})


def is_from_proxy(call: Mapping[str, Any]) -> bool:
    """Also asks the process, since a client's `fallbacks` can overwrite the proxy's notes."""
    server = sys.modules.get("litellm.proxy.proxy_server")
    return bool(
        mapping_of(call.get("litellm_params")).get("proxy_server_request")
        or getattr(server, "llm_router", None)
        or getattr(server, "user_config_file_path", None)
        or getattr(server, "user_model", None)
    )


def deployments_of(routing: Mapping[str, Any]) -> list[tuple[Any, Mapping[str, Any]]]:
    """Each Router that has the call's deployment, with its parameters as they were configured."""
    info = mapping_of(routing.get("model_info"))
    identity = info.get("original_model_id") or info.get("id")
    return [
        (router, deployment["litellm_params"])
        for router in list(_routers)
        if identity
        and (deployment := _look_up(router, "deployment_dict", "get_model_info", identity))
    ]


def deployment_among(values: Iterable[Any]) -> Mapping[str, Any]:
    """The configured parameters of the first value that is a deployment, or the id of one."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        for value in values:
            if isinstance(value, str):
                for _, params in deployments_of({"model_info": {"id": value}}):
                    return params
            elif found := mapping_of(value).get("litellm_params"):
                return dict(found)
            elif isinstance(value, Deployment):
                return dict(value.litellm_params)
    return {}


def sole_deployment(router: Any, name: str | None) -> Mapping[str, Any]:
    """The configured parameters of the deployment that serves a model name, if just one does."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        if len(group := group_of(router, name)) == 1:
            return group[0]
    return {}


def deployments_serving(model: str) -> list[Mapping[str, Any]]:
    """The configured parameters of all Routers' deployments of a model, wildcards included."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        everyones = [params for router in list(_routers) for params in group_of(router, None)]
        return [params for params in everyones if fnmatchcase(model, params["model"])]
    return []


def group_of(router: Any, name: str | None) -> list[Mapping[str, Any]]:
    """The configured parameters of the deployments that serve a model name, or of all."""
    deployments = _look_up(router, "deployments", "get_model_list", name)
    return [deployment["litellm_params"] for deployment in deployments or ()]


def _look_up(router: Any, method: str, older_method: str, key: str | None) -> Any:
    """Newer releases have moved the Router's look-ups to its registry."""
    if hasattr(router, "registry"):
        return getattr(router.registry(), method)(key)
    return getattr(router, older_method)(key)


def is_stream_timeout(call: Mapping[str, Any], seconds: float) -> bool:
    """A Router passes its `stream_timeout` on as `timeout`."""
    if not mapping_of(call.get("optional_params")).get("stream"):
        return False
    with contextlib.suppress(*CHANGED_INTERNALS):
        return any(
            seconds == (params.get("stream_timeout") or router.stream_timeout)
            for router, params in deployments_of(routing_of(call))
        )
    return False
