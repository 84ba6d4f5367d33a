"""The models that `config`, `serve` and `run` offer through a proxy, in LiteLLM's terms."""

import contextlib
from dataclasses import dataclass
from typing import Any

from ..adapter import PROVIDER
from ..adapter.capabilities import GUESS, model_entry
from ..control.inventory import ModelDetails
from ..control.lookups import describe_model, is_described
from ..errors import ModelNotFoundError
from ..fleet.destinations import Access
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.models import ServedModel
from ..provider import OllamaProvider, core_of
from ..settings import VARIABLES
from .common.arguments import from_all_hosts, is_local_chat_model
from .common.terminal import warn
from .validate.results import ResultsError, Validation, load_results

MASTER_KEY_VARIABLE = "LITELLM_MASTER_KEY"
HOSTS_VARIABLE = VARIABLES["hosts"].name
_FROM_ENVIRONMENT = "os.environ/"
_PING_SECONDS = 15
_ABILITIES = ("supports_function_calling", "supports_vision", "supports_reasoning")


@dataclass(frozen=True, slots=True)
class Offer:
    name: str
    installed: ModelDetails | None = None
    """A cloud model works without being installed."""
    validation: Validation | None = None

    @property
    def chats_locally(self) -> bool:
        return bool(self.installed and is_local_chat_model(self.installed))


def installed_offers(provider: OllamaProvider, *, needs_results: bool = False) -> list[Offer]:
    models = from_all_hosts(provider, provider.get_model_details)
    try:
        validations = load_results()
    except ResultsError as error:
        if needs_results:
            raise
        warn(f"Validated tool modes are left out. {error}")
        validations = {}
    return [
        Offer(model.name, model, validations.get(model.digest))
        for model in models
        # The proxy would replace such a name with a variable's value, and show that to its clients.
        if not model.name.startswith(_FROM_ENVIRONMENT)
    ]


def deployment(route: str, offer: Offer, provider: OllamaProvider) -> dict[str, Any]:
    params = {"model": f"{PROVIDER}/{offer.name}"}
    if offer.validation and offer.validation.tool_mode:
        params["tool_mode"] = offer.validation.tool_mode
    info = _model_info(offer.name, provider)
    return {"model_name": route, "litellm_params": params, "model_info": info}


def proxy_config(deployments: list[dict[str, Any]], **routing: object) -> dict[str, Any]:
    handler = {"provider": PROVIDER, "custom_handler": "litellm_ollama_ext.handler"}
    sections = {
        "model_list": deployments,
        "router_settings": {name: value for name, value in routing.items() if value},
        "litellm_settings": {
            "custom_provider_map": [handler],
            "sse_keepalive_ping_interval_seconds": _PING_SECONDS,
            "enable_caching_on_provider_specific_optional_params": True,
        },
        "general_settings": {
            "master_key": _FROM_ENVIRONMENT + MASTER_KEY_VARIABLE,
            "cancel_on_disconnect": True,
        },
    }
    return {name: section for name, section in sections.items() if section}


def describe(name: str, provider: OllamaProvider) -> ServedModel:
    """If the local Ollama does not describe a cloud model, Ollama Cloud itself is asked."""
    settings = provider.settings
    served = describe_model(core_of(provider), name, Access(), PROBE_TIMEOUT)
    if served.is_cloud and not served.facts.context_length and settings.resolve_api_key():
        return describe_model(core_of(provider), name, Access(settings.cloud_url), PROBE_TIMEOUT)
    return served


def _model_info(name: str, provider: OllamaProvider) -> dict[str, Any]:
    """What Ollama does not report now is left out, since a guess would stay in the file."""
    entry = GUESS
    with contextlib.suppress(ModelNotFoundError):
        if is_described(served := describe(name, provider)):
            entry = model_entry(served, provider.settings)
    shown = ("mode", *(_ABILITIES if entry["mode"] == "chat" else ()), "max_input_tokens")
    return {key: entry[key] for key in shown if key in entry}
