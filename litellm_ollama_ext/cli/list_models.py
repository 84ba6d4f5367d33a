"""`models`: what is installed."""

from dataclasses import asdict

import typer
from rich.filesize import decimal

from ..control.inventory import ModelDetails
from .common.arguments import AsJson, Host, from_all_hosts, open_provider
from .common.terminal import say, show_json, show_table


def models(context: typer.Context, host: Host = None, as_json: AsJson = False) -> None:
    """List the installed models."""
    provider = open_provider(context, host)
    installed = from_all_hosts(provider, provider.get_model_details)
    if as_json:
        show_json([asdict(model) for model in installed])
    elif not installed:
        say("No model is installed. Get one with `corvid-ollama pull qwen3:8b`.")
    else:
        headings = ["NAME", "SIZE", "FAMILY", "CONTEXT", "CAPABILITIES", "LOADED", "HOSTS"]
        if len({url for model in installed for url in model.hosts}) == 1:
            headings.pop()
        show_table(headings, (_installed_row(model)[: len(headings)] for model in installed))


def _installed_row(model: ModelDetails) -> list[str]:
    return [
        model.name,
        "cloud" if model.is_cloud else decimal(model.size),
        model.family,
        str(model.context_length or ""),
        ", ".join(model.capabilities),
        "yes" if model.loaded else "no",
        ", ".join(model.hosts),
    ]
