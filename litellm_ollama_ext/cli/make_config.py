"""`config`: a LiteLLM proxy configuration for the installed models."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import typer
import yaml

from ..addresses import parse_address
from ..provider import OllamaProvider
from .common.arguments import Host, given_hosts, is_same_model, model_name, open_provider
from .common.terminal import CommandError, warn, write
from .hosted_names import doubt_about
from .offers import HOSTS_VARIABLE, Offer, deployment, installed_offers, proxy_config

_CLOUD_MODELS = ("kimi-k2.6:cloud", "gpt-oss:120b-cloud")
# Clients may still ask for a model that Ollama Cloud has retired.
_SUCCESSORS = {"kimi-k2.5:cloud": "kimi-k2.6:cloud"}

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


def config(
    context: typer.Context,
    only_validated: OnlyValidated = False,
    fallback_for: FallbackFor = None,
    host: Host = None,
) -> None:
    """Print a LiteLLM proxy configuration for the installed models."""
    provider, hosts = open_provider(context, host), given_hosts(context, host)
    configuration = build_config(provider, only_validated, fallback_for or ())
    if any(parse_address(host).basic_auth for host in hosts):
        warn(f"--host holds a password, so it is left out. Give the proxy {HOSTS_VARIABLE}.")
    elif hosts:
        # An `api_base` would name only one host, and send cloud models there too.
        urls = ",".join(parse_address(host).url for host in hosts)
        configuration["environment_variables"] = {HOSTS_VARIABLE: urls}
    write(yaml.safe_dump(configuration, sort_keys=False))


def build_config(
    provider: OllamaProvider, only_validated: bool, fallback_for: Sequence[str]
) -> dict[str, Any]:
    routes = _routes(provider, only_validated)
    hosted, fallbacks = _fallbacks(routes, fallback_for)
    # As with Ollama, a client may leave out `:latest`.
    aliases = {name.removesuffix(":latest"): name for name in routes if name.endswith(":latest")}
    ours = [deployment(name, offer, provider) for name, offer in routes.items()]
    return proxy_config([*ours, *hosted], model_group_alias=aliases, fallbacks=fallbacks)


def _routes(provider: OllamaProvider, only_validated: bool) -> dict[str, Offer]:
    """By the name that clients ask for."""
    routes = {o.name: o for o in installed_offers(provider, needs_results=only_validated)}
    for name in _CLOUD_MODELS if provider.settings.resolve_api_key() else ():
        if not any(is_same_model(name, listed) for listed in routes):
            routes[name] = Offer(name)
    for retired, successor in _SUCCESSORS.items():
        if retired in routes or successor in routes:
            routes[retired] = routes.setdefault(successor, Offer(successor))
    if not routes:
        raise CommandError("No model is installed. Get one with `corvid-ollama pull qwen3:8b`.")
    if only_validated:
        routes = {name: o for name, o in routes.items() if o.validation and o.validation.passed}
    if not routes:
        raise CommandError("No installed model has passed. Run `corvid-ollama validate MODEL`.")
    return routes


def _fallbacks(
    routes: dict[str, Offer], fallback_for: Sequence[str]
) -> tuple[list[dict[str, Any]], list[dict[str, list[str]]]]:
    """The deployments to add, and the Router's `fallbacks`."""
    hosted, fallbacks = [], []
    for given in dict.fromkeys(map(str.strip, fallback_for)):
        wanted = model_name(given)
        name = next((route for route in routes if is_same_model(route, wanted)), wanted)
        others = [offer for offer in routes.values() if offer.name != name and offer.chats_locally]
        if not others:
            raise CommandError(f"There is no local chat model for {name} to fall back to.")
        if name not in routes:
            hosted.append({"model_name": name, "litellm_params": {"model": given}})
            if doubt := doubt_about(given, routes):
                warn(f"--fallback-for {given} {doubt}")
        # The Router looks a chain up by the name that the client wrote.
        spellings = dict.fromkeys((name, name.removesuffix(":latest")))
        fallbacks += [{spelling: [max(others, key=_fallback_rank).name]} for spelling in spellings]
    return hosted, fallbacks


class _FallbackRank(NamedTuple):
    """How well a model can replace a hosted one, which agents call with tools. Highest is best."""

    has_not_failed_basic: bool
    has_passed_full: bool
    has_tool_mode: bool
    has_not_failed_tools: bool
    supports_tools: bool
    is_validated: bool
    size: int


def _fallback_rank(offer: Offer) -> _FallbackRank:
    model, validation = offer.installed, offer.validation
    return _FallbackRank(
        has_not_failed_basic=not validation or validation.basic.passed,
        has_passed_full=bool(validation and validation.full and validation.passed),
        has_tool_mode=bool(validation and validation.tool_mode),
        has_not_failed_tools=not (validation and validation.full and not validation.tool_mode),
        supports_tools=bool(model and "tools" in model.capabilities),
        is_validated=bool(validation),
        size=model.size if model else 0,
    )
