"""What `doctor` concludes from a checkup and from the settings. No I/O."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from ... import errors
from ...control.checkup import Checkup, HostCheckup
from ...fleet.hosts.weights import WEIGHTS_IN_WORDS, budget_for
from ...ollama.models import ListedModel, is_current
from ...settings import API_KEY_VARIABLE, VARIABLES, Settings
from ..ps import processor

Level = Literal["ok", "note", "warning", "problem"]

LITELLM, SETTINGS, CLOUD = "LiteLLM", "Settings", "Ollama Cloud"
OUR_VARIABLES = (API_KEY_VARIABLE, *(name for env in VARIABLES.values() for name in env.names))
_SHORTEST_LIKELY_TIMEOUT = 10
_GET_A_KEY = f"set {API_KEY_VARIABLE} (https://ollama.com/settings/keys)"


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    level: Level
    text: str
    fix: str | None = None


def from_error(subject: str, error: errors.CorvidOllamaError) -> Finding:
    """Where our errors say what to do next, that is the fix."""
    for separator in (" is not valid: ", "). ", ". "):
        text, has_separator, fix = str(error).partition(separator)
        if has_separator:
            text += separator.rstrip(" :.") + "."
            return Finding(subject, "problem", text, fix[:1].upper() + fix[1:])
    return Finding(subject, "problem", str(error), "Check the address, and restart Ollama.")


def about_litellm(version: str, lacks: list[str]) -> Iterator[Finding]:
    yield Finding(LITELLM, "ok", f"LiteLLM {version} is installed.")
    for lack in lacks:
        yield Finding(LITELLM, "note", lack, "Upgrade LiteLLM, if your framework allows it.")


def about_variables(environment: Mapping[str, str]) -> Iterator[Finding]:
    """Variables that look like ours, but are never read."""
    for name in sorted(environment):
        if name in OUR_VARIABLES or name.startswith("CORVID_OLLAMA_TEST_") or not environment[name]:
            continue
        swapped = name.removeprefix("CORVID_") if name.startswith("CORVID_") else f"CORVID_{name}"
        if swapped in OUR_VARIABLES or name.startswith("CORVID_OLLAMA_"):
            (closest,) = difflib.get_close_matches(name, OUR_VARIABLES, 1, 0)
            meant = swapped if swapped in OUR_VARIABLES else closest
            yield Finding(SETTINGS, "warning", f"{name} is not read.", f"Did you mean {meant}?")


def about_settings(settings: Settings) -> Iterator[Finding]:
    if (seconds := settings.request_timeout_ms / 1000) < _SHORTEST_LIKELY_TIMEOUT:
        yield Finding(
            SETTINGS,
            "warning",
            f"OLLAMA_REQUEST_TIMEOUT ends each call after {seconds:g} s.",
            "It counts milliseconds: 600000 is ten minutes.",
        )
    if settings.ssl_verify is False:
        yield Finding(
            SETTINGS,
            "warning",
            "SSL_VERIFY is off, so any server can pose as an https host.",
            "Unset it, or set it to the path of your CA file.",
        )


def about_host(host: HostCheckup, settings: Settings) -> Iterator[Finding]:
    url = host.endpoint.address.url
    if host.error:
        yield from_error(url, host.error)
        return
    if host.endpoint.is_cloud:
        yield Finding(url, "ok", "Ollama Cloud answers.")
        return
    yield _version(url, host.version)
    if host.installed:
        yield Finding(url, "ok", f"Models installed: {len(host.installed)}.")
    else:
        yield Finding(
            url, "warning", "No model is installed.", "Run `corvid-ollama pull qwen3:8b`."
        )
    if not host.running:
        yield Finding(
            url,
            "note",
            "No model is loaded, so it is not known whether a GPU or the CPU is used.",
            "Run `corvid-ollama chat MODEL Hi`, then this command again.",
        )
    for model in host.running:
        yield _placement(url, model, settings)
    yield Finding(url, "ok", _budget(host, settings))


def about_cloud(checkup: Checkup, has_key: bool) -> Finding:
    relay = checkup.relay
    url = relay.endpoint.address.url
    cloud = next((host.endpoint for host in checkup.hosts if host.endpoint.is_cloud), None)
    if cloud and not cloud.has_credentials:
        text = "It is a configured host, but there is no key."
        return Finding(CLOUD, "problem", text, f"To use it, {_GET_A_KEY}.")
    key = f"{API_KEY_VARIABLE} is {'set, and was not tried' if has_key else 'not set'}."
    if cloud or (relay.error and has_key):
        return Finding(CLOUD, "ok", f"{key} Cloud models go straight to Ollama Cloud.")
    if relay.error:
        text = (
            f"{key} No Ollama answers at {url} either. Only cloud models need a key or a sign-in."
        )
        fix = f"For cloud models, {_GET_A_KEY}, or run `ollama serve` and `ollama signin`."
        return Finding(CLOUD, "note", text, fix)
    if relay.is_cloud_disabled:
        text = f"{key} Cloud models go to {url}, where they are switched off."
        fix = "To use them, unset OLLAMA_NO_CLOUD on that server and run `ollama signin`."
        return Finding(CLOUD, "note", text, fix)
    when = "or straight to the cloud until `ollama signin`" if has_key else "after `ollama signin`"
    return Finding(CLOUD, "ok", f"{key} Cloud models go through {url}, {when}.")


def _version(url: str, version: str) -> Finding:
    if is_current(version):
        return Finding(url, "ok", f"Ollama {version} answers.")
    if not version:
        text = "It answers, but does not tell its version."
        return Finding(url, "note", text, "Let the gateway pass /api/version.")
    text = f"Ollama {version} is old: it may cut a long prompt without saying so."
    return Finding(url, "warning", text, "Upgrade Ollama.")


def _placement(url: str, model: ListedModel, settings: Settings) -> Finding:
    where = processor(model.size, model.size_vram)
    if where == "GPU":
        return Finding(url, "ok", f"{model.name} runs wholly on the GPU.")
    if where == "CPU":
        fix = "If the host has a GPU, see in Ollama's log why it is not used."
        if settings.num_gpu == 0:
            fix = "To use a GPU, unset OLLAMA_NUM_GPU."
        return Finding(url, "note", f"{model.name} runs on the CPU.", fix)
    return Finding(
        url,
        "warning",
        f"{model.name} is partly off the GPU ({where}), which is much slower.",
        "Lower OLLAMA_NUM_CTX, take a smaller model or quantization, or unload other models.",
    )


def _budget(host: HostCheckup, settings: Settings) -> str:
    if settings.max_parallel:
        return (
            f"The budget is {settings.max_parallel}, set by OLLAMA_MAX_PARALLEL. One request can "
            "always run, and more run while their models add up to no more than that. Any other "
            f"request waits. {WEIGHTS_IN_WORDS}"
        )
    budget = budget_for(sum(model.size_vram for model in host.running))
    reason = "for now, and grows when Ollama is seen to use more GPU memory"
    if settings.num_gpu == 0:
        budget, reason = 1, "while OLLAMA_NUM_GPU is 0"
    return (
        "If you use several models, one waits for the others unless together they fit this host's "
        f"budget. {WEIGHTS_IN_WORDS} The budget is {budget} {reason}."
    )
