"""`config`: a LiteLLM proxy configuration for the installed models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer
import yaml

from ..adapter import PROVIDER
from ..addresses import parse_address
from ..control.inventory import ModelDetails
from ..provider import OllamaProvider
from ..settings import VARIABLES
from .common.arguments import (
    Host,
    from_all_hosts,
    given_hosts,
    is_local_chat_model,
    is_same_model,
    model_name,
    only_embeds,
    open_provider,
)
from .common.terminal import CommandError, warn, write
from .validate.results import ResultsError, Validation, load_results

MASTER_KEY_VARIABLE = "LITELLM_MASTER_KEY"
HOSTS_VARIABLE = VARIABLES["hosts"].name
_FROM_ENVIRONMENT = "os.environ/"

OnlyValidated = Annotated[
    bool, typer.Option("--only-validated", help="Only models that have passed `validate`.")
]
FallbackFor = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODEL",
        help="Add this hosted model, with a local one as its fallback. May be repeated.",
    ),
]


def _cloud_model(name: str, context_length: int, *more_capabilities: str) -> ModelDetails:
    return ModelDetails(
        name=name,
        size=0,
        family="",
        capabilities=("completion", "tools", "thinking", *more_capabilities),
        context_length=context_length,
        loaded=False,
        hosts=(),
        digest="",
        parameter_size="",
        quantization="",
        is_cloud=True,
    )


_CLOUD_MODELS = (
    _cloud_model("kimi-k2.5:cloud", 262144, "vision"),
    _cloud_model("gpt-oss:120b-cloud", 131072),
)


@dataclass(frozen=True, slots=True)
class _Offer:
    model: ModelDetails
    validation: Validation | None


def config(
    context: typer.Context,
    only_validated: OnlyValidated = False,
    fallback_for: FallbackFor = None,
    host: Host = None,
) -> None:
    """Print a LiteLLM proxy configuration for the installed models."""
    provider, hosts = open_provider(context, host), given_hosts(context, host)
    configuration = build_config(provider, hosts, only_validated, fallback_for or ())
    if has_password(hosts):
        warn(f"--host holds a password, so it is left out. Give the proxy {HOSTS_VARIABLE}.")
    write(as_yaml(configuration))


def build_config(
    provider: OllamaProvider,
    hosts: Sequence[str],
    only_validated: bool,
    fallback_for: Sequence[str],
) -> dict[str, Any]:
    offers = _offers(provider, only_validated)
    hosted, fallbacks = _fallbacks(offers, fallback_for)
    routing = {"model_group_alias": _short_names(offers), "fallbacks": fallbacks}
    sections = {
        "model_list": [*map(_deployment, offers), *hosted],
        "router_settings": {name: value for name, value in routing.items() if value},
        "litellm_settings": {
            "custom_provider_map": [
                {"provider": PROVIDER, "custom_handler": "litellm_ollama_ext.handler"}
            ]
        },
        "general_settings": {
            "master_key": _FROM_ENVIRONMENT + MASTER_KEY_VARIABLE,
            "cancel_on_disconnect": True,
        },
    }
    if hosts and not has_password(hosts):
        # An `api_base` would name only one host, and send cloud models there too.
        urls = ",".join(parse_address(host).url for host in hosts)
        sections["environment_variables"] = {HOSTS_VARIABLE: urls}
    return {name: section for name, section in sections.items() if section}


def as_yaml(configuration: dict[str, Any]) -> str:
    return yaml.safe_dump(configuration, sort_keys=False)


def has_password(hosts: Sequence[str]) -> bool:
    return any(parse_address(host).basic_auth for host in hosts)


def _offers(provider: OllamaProvider, only_validated: bool) -> list[_Offer]:
    listed = from_all_hosts(provider, provider.get_model_details)
    # The proxy would replace such a name with a variable's value, and show that to its clients.
    models = [model for model in listed if not model.name.startswith(_FROM_ENVIRONMENT)]
    if provider.settings.resolve_api_key():
        models += [
            c for c in _CLOUD_MODELS if not any(is_same_model(c.name, m.name) for m in models)
        ]
    if not models:
        raise CommandError("No model is installed. Get one with `corvid-ollama pull qwen3:8b`.")
    validations = _validations(are_needed=only_validated)
    offers = [_Offer(model, validations.get(model.digest)) for model in models]
    if only_validated:
        offers = [offer for offer in offers if offer.validation and offer.validation.passed]
    if not offers:
        raise CommandError("No installed model has passed. Run `corvid-ollama validate MODEL`.")
    return offers


def _validations(*, are_needed: bool) -> dict[str, Validation]:
    try:
        return load_results()
    except ResultsError as error:
        if are_needed:
            raise
        warn(f"Validated tool modes are left out. {error}")
        return {}


def _deployment(offer: _Offer) -> dict[str, Any]:
    model = offer.model
    params = {"model": f"{PROVIDER}/{model.name}"}
    if offer.validation and offer.validation.tool_mode:
        params["tool_mode"] = offer.validation.tool_mode
    info: dict[str, Any] = {"mode": "embedding"}
    if not only_embeds(model):
        info = {
            "mode": "chat",
            "supports_function_calling": True,  # In text, if not natively.
            "supports_vision": "vision" in model.capabilities,
            "supports_reasoning": "thinking" in model.capabilities,
        }
    if model.context_length:
        info["max_input_tokens"] = model.context_length
    return {"model_name": model.name, "litellm_params": params, "model_info": info}


def _short_names(offers: list[_Offer]) -> dict[str, str]:
    """As with Ollama, a client may leave out `:latest`."""
    names = [offer.model.name for offer in offers]
    return {name.removesuffix(":latest"): name for name in names if name.endswith(":latest")}


def _fallbacks(
    offers: list[_Offer], fallback_for: Sequence[str]
) -> tuple[list[dict[str, Any]], list[dict[str, list[str]]]]:
    """The deployments to add, and the Router's `fallbacks`."""
    hosted, fallbacks = [], []
    for given in dict.fromkeys(map(str.strip, fallback_for)):
        name = model_name(given)
        if ours := next((o for o in offers if is_same_model(o.model.name, name)), None):
            name = ours.model.name
        else:
            hosted.append({"model_name": name, "litellm_params": {"model": given}})
        others = [o for o in offers if o is not ours and is_local_chat_model(o.model)]
        if not others:
            raise CommandError(f"There is no local chat model for {name} to fall back to.")
        fallbacks.append({name: [max(others, key=_merit).model.name]})
    return hosted, fallbacks


def _merit(offer: _Offer) -> tuple[int, ...]:
    """How well a model can stand in for a hosted one, which agents call with tools."""
    model, validation = offer.model, offer.validation
    return (
        not validation or validation.basic.passed,
        bool(validation and validation.full and validation.passed),
        bool(validation and validation.tool_mode),
        not (validation and validation.full and not validation.tool_mode),
        "tools" in model.capabilities,
        bool(validation),
        model.size,
    )
