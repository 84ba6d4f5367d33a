"""Putting Ollama's own API on the proxy of this process."""

import contextlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import litellm
from litellm.proxy import proxy_server

from ..control.core import Core
from ..fleet.destinations import Access
from ..ollama_api.layer import OllamaApi
from ..ollama_api.targets import Target
from ..provider import core_of
from . import PROVIDER
from .caller.credentials import configured_access
from .caller.routers import deployments_in, names_with_fallbacks
from .caller.sender import name_this_proxy
from .model_names import our_model
from .registration import handler

_LOGIN_SETTINGS = (
    "custom_auth",
    "enable_jwt_auth",
    "enable_oauth2_auth",
    "enable_oauth2_proxy_auth",
)


def add_ollama_api(*, has_root: bool = False, secret: str | None = None) -> None:
    """Before the proxy starts, or from its start-up hook. A second call changes nothing."""
    app = proxy_server.app
    if getattr(app.state, "has_ollama_api", False):
        return
    app.state.has_ollama_api = True
    name_this_proxy()
    options: dict[str, Any] = {"proxy": _ThisProxy(), "has_root": has_root, "secret": secret}
    if app.middleware_stack is None:
        app.add_middleware(OllamaApi, **options)
    else:
        app.middleware_stack = OllamaApi(app.middleware_stack, **options)


class _ThisProxy:
    prefix = f"{PROVIDER}/"

    def core(self) -> Core:
        return core_of(handler.provider)

    def master_key(self) -> str | None:
        return proxy_server.master_key

    def has_other_logins(self) -> bool:
        return any(map(proxy_server.general_settings.get, _LOGIN_SETTINGS))

    def has_fallback(self, name: str) -> bool:
        return name in names_with_fallbacks(proxy_server.llm_router)

    def default_access(self) -> Access:
        return configured_access({})

    def targets(self) -> list[Target]:
        router = proxy_server.llm_router
        return list(map(_target, deployments_in(router))) if router else []


def _target(deployment: Mapping[str, Any]) -> Target:
    params = deployment["litellm_params"]
    model, access = our_model((), params), partial(configured_access, params)
    return Target(deployment["model_name"], model, access, partial(_facts, deployment))


def _facts(deployment: Mapping[str, Any]) -> dict[str, Any]:
    """From LiteLLM's price list, since `get_model_info` may ask a provider and wait for it."""
    model, facts = deployment["litellm_params"]["model"], {}
    with contextlib.suppress(KeyError):
        facts = litellm.model_cost[model.partition("/")[2]]
    known = (facts, litellm.model_cost.get(model, {}), deployment.get("model_info") or {})
    return {name: value for each in known for name, value in each.items() if value is not None}
