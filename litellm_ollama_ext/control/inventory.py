"""The models of all hosts, merged. Runs on the core loop."""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..errors import CorvidOllamaError, ModelNotFoundError
from ..fleet.fleet import Fleet
from ..ollama.catalogue import Catalogue
from ..ollama.connection.endpoint import Endpoint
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
        limiter = asyncio.Semaphore(_SHOWS_AT_ONCE)
        return await asyncio.gather(*(self._detail(model, loaded, limiter) for model in installed))

    async def running(self) -> list[RunningModel]:
        async def on_host(endpoint: Endpoint) -> list[RunningModel]:
            probe = self._catalogue(endpoint).running
            probe.expire()
            return [
                RunningModel(
                    m.name, endpoint.address.url, m.size, m.size_vram, m.window, m.expires_at
                )
                for m in (await probe.get_or_raise(endpoint)).values()
            ]

        listings = await unless_all_fail(map(on_host, self._hosts_to_ask(with_cloud=False)))
        return [model for listing in listings for model in listing]

    async def _installed(self, *, force: bool) -> list[_Installed]:
        async def on_host(endpoint: Endpoint) -> list[_Installed]:
            probe = self._catalogue(endpoint).installed
            if force:
                probe.expire()
            models = (await probe.get_or_raise(endpoint)).values()
            rename = with_cloud_marker if endpoint.is_cloud else str
            return [_Installed(rename(model.name), model, [endpoint]) for model in models]

        async def on_relay(endpoint: Endpoint) -> list[_Installed]:
            found = [m for m in await on_host(endpoint) if parse_model_name(m.name).is_cloud]
            if not found:  # An empty answer must not hide that every configured host failed.
                raise ModelNotFoundError(f"{endpoint.address.url} lists no cloud model.")
            return found

        requests = [*map(on_host, self._hosts_to_ask(with_cloud=True))]
        if self._relay:
            requests.append(on_relay(self._relay))
        merged: dict[str, _Installed] = {}
        for listing in await unless_all_fail(requests):
            for found in listing:
                first = merged.setdefault(parse_model_name(found.name).key, found)
                if first is not found:
                    first.endpoints.extend(found.endpoints)
        return [merged[key] for key in sorted(merged)]

    def _hosts_to_ask(self, *, with_cloud: bool) -> list[Endpoint]:
        hosts = [host for host in self._hosts if with_cloud or not host.is_cloud]
        return [
            host for host in hosts if not self._fleet.ensure_host(host.address).is_hanging
        ] or hosts

    async def _detail(
        self, installed: _Installed, loaded: set[str], limiter: asyncio.Semaphore
    ) -> ModelDetails:
        model, endpoint = installed.model, installed.endpoints[0]
        key = parse_model_name(installed.name).key
        async with limiter:
            probe = self._catalogue(endpoint).facts(key, model.name)
            facts = await probe.get(endpoint) or ModelFacts()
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
        return self._fleet.ensure_host(endpoint.address).catalogue


async def outcome(request: Awaitable[Answer]) -> Answer | CorvidOllamaError:
    try:
        return await request
    except CorvidOllamaError as error:
        return error


async def outcomes(requests: Iterable[Awaitable[Answer]]) -> list[Answer | CorvidOllamaError]:
    return await asyncio.gather(*map(outcome, requests))


async def unless_all_fail(requests: Iterable[Awaitable[Answer]]) -> list[Answer]:
    """The answers of the hosts that gave one. If none did, the first host's error is raised."""
    results = await outcomes(requests)
    answers = [result for result in results if not isinstance(result, CorvidOllamaError)]
    if results and not answers:
        raise next(result for result in results if isinstance(result, CorvidOllamaError))
    return answers
