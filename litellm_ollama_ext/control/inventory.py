"""The models of all hosts, merged. Runs on the core loop."""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..errors import CorvidOllamaError
from ..fleet.fleet import Fleet
from ..ollama.catalogue import Catalogue
from ..ollama.endpoint import Endpoint
from ..ollama.models import ListedModel, ModelFacts
from ..ollama.names import parse_model_name, with_cloud_marker

Answer = TypeVar("Answer")

_SHOWS_AT_ONCE = 4


@dataclass(frozen=True, slots=True)
class ModelDetails:
    name: str
    size: int
    family: str
    capabilities: tuple[str, ...]
    context_length: int | None
    loaded: bool
    hosts: tuple[str, ...]
    digest: str
    parameter_size: str
    quantization: str
    is_cloud: bool


@dataclass(frozen=True, slots=True)
class RunningModel:
    name: str
    host: str
    size: int
    size_vram: int
    """The part of `size` that is on GPUs."""
    context_length: int | None
    expires_at: str


@dataclass(frozen=True, slots=True)
class _Installed:
    name: str
    """As callers must write it."""
    model: ListedModel
    endpoints: list[Endpoint]


class Inventory:
    def __init__(self, fleet: Fleet, hosts: Sequence[Endpoint], relay: Endpoint | None) -> None:
        """`relay` is the local Ollama, if it is none of `hosts`. Only its cloud models count."""
        self._fleet = fleet
        self._hosts = hosts
        self._relay = relay

    async def names(self, *, force: bool) -> list[str]:
        return [installed.name for installed in await self._installed(force=force)]

    async def details(self) -> list[ModelDetails]:
        installed = await self._installed(force=False)
        try:
            loaded = {parse_model_name(model.name).key for model in await self.running()}
        except CorvidOllamaError:  # A gateway may offer no /api/ps.
            loaded = set()
        turns = asyncio.Semaphore(_SHOWS_AT_ONCE)
        return await asyncio.gather(*(self._detail(model, loaded, turns) for model in installed))

    async def running(self) -> list[RunningModel]:
        async def on_host(endpoint: Endpoint) -> list[RunningModel]:
            probe = self._catalogue(endpoint).running
            probe.expire()
            return [
                RunningModel(
                    m.name, endpoint.address.url, m.size, m.size_vram, m.window, m.expires_at
                )
                for m in (await probe.required(endpoint)).values()
            ]

        listings = await unless_all_fail(on_host(e) for e in self._hosts if not e.is_cloud)
        return [model for listing in listings for model in listing]

    async def _installed(self, *, force: bool) -> list[_Installed]:
        async def on_host(endpoint: Endpoint) -> list[_Installed]:
            probe = self._catalogue(endpoint).installed
            if force:
                probe.expire()
            models = (await probe.required(endpoint)).values()
            if endpoint is self._relay:
                return [
                    _Installed(m.name, m, [endpoint])
                    for m in models
                    if parse_model_name(m.name).is_cloud
                ]
            rename = with_cloud_marker if endpoint.is_cloud else str
            return [_Installed(rename(model.name), model, [endpoint]) for model in models]

        asked = [*self._hosts, self._relay] if self._relay else self._hosts
        merged: dict[str, _Installed] = {}
        for listing in await unless_all_fail(map(on_host, asked)):
            for found in listing:
                first = merged.setdefault(parse_model_name(found.name).key, found)
                if first is not found:
                    first.endpoints.extend(found.endpoints)
        return [merged[key] for key in sorted(merged)]

    async def _detail(
        self, installed: _Installed, loaded: set[str], turns: asyncio.Semaphore
    ) -> ModelDetails:
        model, endpoint = installed.model, installed.endpoints[0]
        key = parse_model_name(installed.name).key
        async with turns:
            probe = self._catalogue(endpoint).facts(key, model.name)
            facts = await probe.fresh(endpoint) or ModelFacts()
        return ModelDetails(
            name=installed.name,
            size=model.size,
            family=facts.family or model.family,
            capabilities=tuple(sorted(facts.capabilities or ())),
            context_length=facts.context_length,
            loaded=key in loaded,
            hosts=tuple(endpoint.address.url for endpoint in installed.endpoints),
            digest=model.digest,
            parameter_size=model.parameter_size,
            quantization=model.quantization,
            is_cloud=model.is_cloud or endpoint.is_cloud,
        )

    def _catalogue(self, endpoint: Endpoint) -> Catalogue:
        return self._fleet.host(endpoint.address).catalogue


async def outcomes(questions: Iterable[Awaitable[Answer]]) -> list[Answer | CorvidOllamaError]:
    async def outcome(question: Awaitable[Answer]) -> Answer | CorvidOllamaError:
        try:
            return await question
        except CorvidOllamaError as error:
            return error

    return await asyncio.gather(*map(outcome, questions))


async def unless_all_fail(questions: Iterable[Awaitable[Answer]]) -> list[Answer]:
    """The answers of the hosts that gave one. If none did, the first host's error is raised."""
    results = await outcomes(questions)
    answers = [result for result in results if not isinstance(result, CorvidOllamaError)]
    if results and not answers:
        raise next(result for result in results if isinstance(result, CorvidOllamaError))
    return answers
