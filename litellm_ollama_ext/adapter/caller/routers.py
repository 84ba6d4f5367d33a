"""What can be told about the Router that a call came through."""

import contextlib
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

from litellm.types.router import Deployment

from ...ollama.wire import mapping_of
from ..model_names import our_model

CHANGED_INTERNALS = (AttributeError, LookupError, TypeError)
"""What reading LiteLLM's internals may raise on a release that we have not seen."""

_routers: weakref.WeakSet[Any] = weakref.WeakSet()


def remember_router(router: Any) -> None:
    """A handler is not told which Router called it."""
    _routers.add(router)


def router_metadata(call: Mapping[str, Any]) -> Mapping[str, Any]:
    """The Router's notes on the call. Empty if there was no Router.

    A proxy's client can write metadata under either name. But the Router puts one and the same
    `model_info` object into the call and into its notes, which no JSON can imitate.
    """
    params = mapping_of(call.get("litellm_params"))
    info = mapping_of(params.get("model_info"))
    for name in ("litellm_metadata", "metadata"):
        notes = mapping_of(params.get(name))
        if info.get("id") and notes.get("model_info") is info and "deployment" in notes:
            return notes
    return {}


def deployment_of(call: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
    """The call's Router, and its deployment as it was configured. Raises LookupError for none."""
    found = deployments_of(router_metadata(call))
    # Ids that are set by hand may recur in another Router.
    found.sort(key=lambda pair: pair[1].get("api_base") != call.get("api_base"))
    return found[0]


def router_defaults(router: Any) -> Mapping[str, Any]:
    return {k: v for k, v in _settings_of(router).default_litellm_params.items() if v is not None}


def names_with_fallbacks(router: Any) -> set[str]:
    with contextlib.suppress(*CHANGED_INTERNALS):
        return {name for entry in _settings_of(router).fallbacks for name in mapping_of(entry)}
    return set()


def _settings_of(router: Any) -> Any:
    """Newer releases keep these in `settings()`, and warn of the old place."""
    return router.settings() if hasattr(router, "settings") else router


def configured_params(call: Mapping[str, Any]) -> Mapping[str, Any]:
    """The parameters that the operator gave to the call, through its deployment and Router."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        router, params = deployment_of(call)
        return {**params, **router_defaults(router)}
    return {}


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


def deployments_among(values: Iterable[Any]) -> list[Mapping[str, Any]]:
    """The configured parameters of the first value that is a deployment, or the id of one."""
    for value in values:
        if isinstance(value, str):
            for _, params in deployments_of({"model_info": {"id": value}}):
                return [params]
        elif found := mapping_of(value).get("litellm_params"):
            return [dict(found)]
        elif isinstance(value, Deployment):
            return [dict(value.litellm_params)]
    return []


def our_deployments() -> list[Mapping[str, Any]]:
    """The configured parameters of all Routers' deployments that we serve, wildcards included."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        configured = [params for router in list(_routers) for params in group_of(router, None)]
        return [params for params in configured if our_model((), params)]
    return []


def is_group_name(name: str) -> bool:
    """Whether a Router offers deployments under exactly this name."""
    with contextlib.suppress(*CHANGED_INTERNALS):
        return any(each["model_name"] == name for r in list(_routers) for each in deployments_in(r))
    return False


def group_of(router: Any, name: str | None) -> list[Mapping[str, Any]]:
    """The configured parameters of the deployments that serve a model name, or of all."""
    return [deployment["litellm_params"] for deployment in deployments_in(router, name)]


def deployments_in(router: Any, name: str | None = None) -> list[Mapping[str, Any]]:
    """Without a name, all of them, and each once more under every alias."""
    return list(_look_up(router, "deployments", "get_model_list", name) or ())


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
            for router, params in deployments_of(router_metadata(call))
        )
    return False
