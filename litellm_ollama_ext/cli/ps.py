"""`ps`: what is in memory, and where."""

from dataclasses import asdict
from datetime import UTC, datetime

import typer
from rich.filesize import decimal

from ..control.inventory import RunningModel
from .common.arguments import AsJson, Host, from_all_hosts, open_provider
from .common.terminal import say, show_json, show_table

_CENTURY_IN_MINUTES = 100 * 365 * 24 * 60  # Ollama writes "for ever" as a date centuries ahead.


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


def processor(size: int, size_vram: int) -> str:
    if size_vram <= 0:
        return "CPU"
    if size_vram >= size:
        return "GPU"
    on_gpu = max(1, 100 * size_vram // size)
    return f"{on_gpu}% GPU, {100 - on_gpu}% CPU"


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
