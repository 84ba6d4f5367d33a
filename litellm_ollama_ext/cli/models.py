"""`models`, `ps` and `rm`."""

from dataclasses import asdict
from datetime import UTC, datetime

import typer
from rich.filesize import decimal

from ..control.inventory import ModelDetails, RunningModel
from .options import AsJson, Host, Models, for_each_model, from_all_hosts, open_provider
from .output import say, show_json, show_table

_CENTURY_IN_MINUTES = 100 * 365 * 24 * 60  # Ollama writes "for ever" as a date centuries ahead.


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


def ps(context: typer.Context, host: Host = None, as_json: AsJson = False) -> None:
    """List the loaded models."""
    provider = open_provider(context, host)
    running = from_all_hosts(provider, provider.get_running_models)
    if as_json:
        show_json([asdict(model) for model in running])
    elif not running:
        say("No model is loaded.")
    else:
        headings = ["NAME", "SIZE", "PROCESSOR", "CONTEXT", "UNLOADS", "HOST"]
        show_table(headings, map(_running_row, running))


def rm(context: typer.Context, names: Models, host: Host = None) -> None:
    """Delete models from every host."""
    provider = open_provider(context, host)

    def delete(name: str) -> str | None:
        result = provider.delete_model(name)
        return None if result else f"Could not delete {name}. {result.error}"

    for_each_model(names, delete, "Deleted")


def processor(size: int, size_vram: int) -> str:
    if size_vram <= 0:
        return "CPU"
    if size_vram >= size:
        return "GPU"
    on_gpu = max(1, 100 * size_vram // size)
    return f"{on_gpu}% GPU, {100 - on_gpu}% CPU"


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


def _running_row(model: RunningModel) -> list[str]:
    return [
        model.name,
        decimal(model.size),
        processor(model.size, model.size_vram),
        str(model.context_length or ""),
        _time_left(model.expires_at),
        model.host,
    ]


def _time_left(expires_at: str) -> str:
    try:
        left = datetime.fromisoformat(expires_at) - datetime.now(UTC)
    except (ValueError, TypeError):
        return ""
    minutes = round(left.total_seconds() / 60)
    if minutes > _CENTURY_IN_MINUTES:
        return "never"
    if minutes < 1:
        return "soon"
    return f"in {minutes} min" if minutes < 120 else f"in {round(minutes / 60)} h"
