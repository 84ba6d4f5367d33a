"""Ollama's `options` and `keep_alive`. Ollama answers a mistyped option with 500, so we check."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ...ollama.models import ServedModel
from ...ollama.wire import DURATION_PART
from ...settings import Settings
from . import values

TOOL_TEMPERATURE = 0.3
OLLAMA_DEFAULTS = "ollama_defaults"
RUNNER_OPTIONS = frozenset(
    {"num_ctx", "num_batch", "num_gpu", "main_gpu", "num_thread", "draft_num_predict"}
    | {"use_mmap", "use_mlock", "numa", "low_vram", "shift"}
)
"""These decide how a model is loaded."""

_READERS: dict[Callable[[str, Any], object], str] = {
    values.integer: "seed top_k num_predict num_keep repeat_last_n num_gpu main_gpu num_thread "
    "num_batch draft_num_predict mirostat",
    values.positive: "num_ctx",
    values.number: "temperature top_p min_p typical_p tfs_z repeat_penalty frequency_penalty "
    "presence_penalty mirostat_tau mirostat_eta",
    values.boolean: "use_mmap use_mlock numa low_vram penalize_newline",
    values.strings: "stop",
}
OPTIONS = {name: read for read, names in _READERS.items() for name in names.split()}
_DURATION = re.compile(rf"[-+]?({DURATION_PART.pattern})+")
_DAYS = re.compile(r"(\d{1,5})d")


def read_options(params: Mapping[str, Any]) -> dict[str, Any]:
    """The options that a call gives, under OpenAI's names, as bare keys, or in `options`."""
    options: dict[str, Any] = {}
    for name in ("max_tokens", "max_completion_tokens"):
        if name in params:
            # To Ollama 0 means no limit, the opposite of what it says.
            limit = values.integer(name, params[name])
            options["num_predict"] = limit or values.refuse(name, params[name], "at least 1")
    bare = {name: value for name, value in params.items() if name in OPTIONS}
    for name, value in {**bare, **values.mapping("options", params.get("options", {}))}.items():
        if value is not None:
            options[name] = OPTIONS[name](name, value) if name in OPTIONS else value
    if "stop" in options:
        # An empty list would switch off the Modelfile's own stop strings.
        options["stop"] = [text for text in options["stop"] if text]
        if not options["stop"]:
            del options["stop"]
    return options


def has_ollamas_defaults(params: Mapping[str, Any]) -> bool:
    """So it is with a request to one of Ollama's own routes on the proxy."""
    return params.get(OLLAMA_DEFAULTS) is True


def read_keep_alive(value: object) -> float | str | None:
    if value is None or value == "":
        return None
    if isinstance(value, str):
        value = value.strip()
        if len(value) < 40 and _DURATION.fullmatch(value):
            return value
        if days := _DAYS.fullmatch(value):
            return f"{int(days[1]) * 24}h"
        if not re.fullmatch(r"-?\d+(\.\d+)?", value):
            values.refuse("keep_alive", value, 'seconds, -1 for ever, or a duration such as "10m"')
    seconds = values.number("keep_alive", value)
    return int(seconds) if seconds == int(seconds) else seconds


def runner_options(settings: Settings) -> dict[str, Any]:
    """Sent only when set, since a value that differs from the loaded one reloads the model."""
    chosen = {"num_gpu": settings.num_gpu, "num_batch": settings.num_batch}
    return {name: value for name, value in chosen.items() if value is not None}


def answer_limit(given: Mapping[str, Any], model: ServedModel, settings: Settings) -> int | None:
    """The `num_predict` that the call, the settings or the Modelfile chose, if any did."""
    standing = settings.num_predict if settings.is_set("num_predict") else model.facts.num_predict
    limit: int | None = given.get("num_predict", None if model.is_cloud else standing)
    return limit


def chat_options(
    given: Mapping[str, Any], model: ServedModel, settings: Settings, *, has_tools: bool
) -> dict[str, Any]:
    """Defaults, then settings, then the call. The window is sized elsewhere."""
    options: dict[str, Any] = {"temperature": TOOL_TEMPERATURE} if has_tools else {}
    if (limit := answer_limit(given, model, settings)) is not None:
        options["num_predict"] = limit
    if not model.is_cloud:
        options |= runner_options(settings)
    options |= given
    if "stop" in given:  # Ollama would put it in place of the strings that end the model's turn.
        options["stop"] = list(dict.fromkeys([*given["stop"], *model.facts.stop]))
    return options
