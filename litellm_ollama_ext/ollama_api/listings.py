"""The proxy's models as /api/tags, /api/ps and /api/show describe them.

Ollama is asked each time, so that what was pulled or loaded a moment ago is there.
"""

import hashlib
from collections.abc import Sequence
from functools import partial

from ..control.core import Core
from ..control.inventory import outcomes
from ..errors import CorvidOllamaError, ModelNotFoundError, RequestTimeoutError
from ..fleet.destinations import Access
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.connection.endpoint import Endpoint
from ..ollama.names import parse_model_name, with_cloud_marker
from ..ollama.wire import Json, mapping_of, objects_of, text_of
from ..runtime import arun
from .failures import LOOP
from .targets import Target, key_of, starred_part

API_VERSION = "0.33.0"
"""The release whose API this is, for when no Ollama says its own."""
_NEVER_MODIFIED = "2000-01-01T00:00:00Z"
_SILENT_HOST_TIMEOUT = 0.3
_SHOW_TIMEOUT = 30  # A verbose answer holds the whole vocabulary.
_CAPABILITIES = {
    "supports_function_calling": "tools",
    "supports_vision": "vision",
    "supports_reasoning": "thinking",
}


async def version(core: Core, access: Access) -> Json:
    answers = await _ask_all(core, core.destinations.for_listing(access), "/api/version")
    said = (text_of(mapping_of(answer).get("version")) for answer in answers)
    return {"version": next(filter(None, said), API_VERSION)}


async def tags(core: Core, targets: Sequence[Target]) -> Json:
    """A name whose model Ollama does not list is there too, since it may have a fallback."""
    listings = await _listings(core, targets, "/api/tags")
    # Where every model is served under its own name, one that was deleted is gone.
    mirrors_ollama = any(target.name == target.model == "*" for target in targets)
    models: dict[str, Json] = {}
    for target, listing in zip(targets, listings, strict=True):
        entries = _entries(target, listing)
        is_deleted = mirrors_ollama and not (target.is_alias or _may_be_unlisted(target, listing))
        if not (entries or "*" in target.name or is_deleted):
            entries = [_renamed(_unlisted(target), target.name)]
        for entry in entries:
            models.setdefault(key_of(entry["name"]), _renamed(entry, entry["name"]))
    if not models and (failure := next((x for x in listings if isinstance(x, Exception)), None)):
        raise failure
    return {"models": list(models.values())}


async def running(core: Core, targets: Sequence[Target]) -> Json:
    """Each loaded model once: under its own name if it is offered under that."""
    ours = sorted((target for target in targets if target.model), key=lambda t: t.is_alias)
    listings = await _listings(core, ours, "/api/ps")
    models: dict[str, Json] = {}
    for target, listing in zip(ours, listings, strict=True):
        for entry in _entries(target, listing):
            models.setdefault(key_of(entry["model"]), entry)
    return {"models": [_renamed(entry, entry["name"]) for entry in models.values()]}


async def show(core: Core, target: Target, request: Json) -> Json:
    if not target.model:
        return described_by_litellm(target)
    name, failures = parse_model_name(target.model), []
    for endpoint in core.destinations.for_model(name, target.access()):
        body = request | {"model": name.wire_name(to_cloud=endpoint.is_cloud)}
        fetch = partial(core.fleet.client.fetch, timeout=_SHOW_TIMEOUT)
        try:
            return await arun(partial(fetch, endpoint, "POST", "/api/show", body))
        except CorvidOllamaError as error:
            failures.append(error)
    raise min(failures, key=lambda error: isinstance(error, ModelNotFoundError))


Listing = list[Json] | CorvidOllamaError


async def _listings(core: Core, targets: Sequence[Target], path: str) -> list[Listing]:
    """For each target, the models of its hosts. Each host is asked once."""
    hosts = [core.destinations.for_listing(t.access()) if t.model else [] for t in targets]
    endpoints = {_identity(endpoint): endpoint for each in hosts for endpoint in each}
    answers = dict(zip(endpoints, await _ask_all(core, [*endpoints.values()], path), strict=True))

    def listing(endpoints: list[Endpoint]) -> Listing:
        given = [(endpoint, answers[_identity(endpoint)]) for endpoint in endpoints]
        failures = [answer for _, answer in given if isinstance(answer, CorvidOllamaError)]
        if failures and len(failures) == len(given):
            return failures[0]
        return [
            _renamed(entry, with_cloud_marker(name) if endpoint.is_cloud else name)
            for endpoint, answer in given
            for entry in objects_of(mapping_of(answer).get("models"))
            if (name := text_of(entry.get("name") or entry.get("model")))
        ]

    return list(map(listing, hosts))


def _identity(endpoint: Endpoint) -> object:
    return endpoint.address.identity, frozenset(endpoint.headers.items())


async def _ask_all(
    core: Core, endpoints: Sequence[Endpoint], path: str
) -> list[Json | CorvidOllamaError]:
    async def ask(endpoint: Endpoint) -> Json:
        host = core.fleet.ensure_host(endpoint.address)
        is_silent = host.is_hanging or isinstance(
            host.catalogue.installed.error, RequestTimeoutError
        )
        timeout = _SILENT_HOST_TIMEOUT if is_silent else PROBE_TIMEOUT
        return await core.fleet.client.fetch(endpoint, "GET", path, timeout=timeout)

    answers = await arun(lambda: outcomes(map(ask, endpoints)))
    for answer in answers:
        if isinstance(answer, CorvidOllamaError) and LOOP in str(answer):
            raise answer
    return answers


def _entries(target: Target, listing: Listing) -> list[Json]:
    """Those that the target serves. Their `name` is the proxy's, and their `model` Ollama's."""
    if not target.model or isinstance(listing, Exception):
        return []
    if "*" in target.name:
        parts = ((entry, starred_part(target.model, entry["name"])) for entry in listing)
        return [entry | {"name": target.name.replace("*", part)} for entry, part in parts if part]
    same = (entry for entry in listing if key_of(entry["name"]) == key_of(target.model))
    return [entry | {"name": target.name} if target.is_alias else entry for entry in same]


def _may_be_unlisted(target: Target, listing: Listing) -> bool:
    return isinstance(listing, Exception) or key_of(target.name).endswith(":cloud")


def _renamed(entry: Json, name: str) -> Json:
    return entry | {"name": name, "model": name}


def _unlisted(target: Target) -> Json:
    described = described_by_litellm(target)
    # Clients tell models apart by their digests, and `ollama list` prints the start of one.
    digest = hashlib.sha256(target.name.encode()).hexdigest()
    entry = {name: described[name] for name in ("modified_at", "details", "capabilities")}
    return entry | {"size": 0, "digest": digest}


def described_by_litellm(target: Target) -> Json:
    facts = target.facts()
    family, length = facts.get("litellm_provider") or "unknown", facts.get("max_input_tokens")
    # A model that LiteLLM does not know is worth trying with tools.
    able = [word for name, word in _CAPABILITIES.items() if facts.get(name, word == "tools")]
    details = dict.fromkeys(("parent_model", "format", "parameter_size", "quantization_level"), "")
    return {
        **dict.fromkeys(("modelfile", "template"), ""),
        "details": details
        | {"family": family, "families": [family]}
        | ({"context_length": length} if length else {}),
        "model_info": {"general.architecture": family}
        | ({f"{family}.context_length": length} if length else {}),
        "capabilities": ["embedding"]
        if facts.get("mode") == "embedding"
        else ["completion", *able],
        "modified_at": _NEVER_MODIFIED,
    }
