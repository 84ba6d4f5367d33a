"""Listing, pulling and deleting models. Each method has an async twin, named with an `a`."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..errors import AuthenticationError, CorvidOllamaError, ModelNotFoundError
from ..fleet.destinations import Access
from ..fleet.survey import describe, settle, survey
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.endpoint import Endpoint
from ..ollama.models import ServedModel
from ..ollama.names import ModelName, parse_model_name
from ..ollama.probe import Probe
from ..ollama.progress import PullStatus
from ..runtime import Job, arun, run
from .base import ProviderBase
from .inventory import Inventory, ModelDetails, RunningModel, outcome, outcomes

_DELETE_TIMEOUT = 60

OnProgress = Callable[[PullStatus], object]


@dataclass(frozen=True, slots=True)
class DeleteResult:
    """True if the model is gone from every host."""

    success: bool
    error: str | None = None

    def __bool__(self) -> bool:
        return self.success


class ModelManagement(ProviderBase):
    def is_available(self) -> bool:
        """Whether any host answers. If none does and one refuses us, AuthenticationError."""
        return run(partial(self._is_available, self._configured()))

    async def ais_available(self) -> bool:
        return await arun(partial(self._is_available, self._configured()))

    def refresh_models(self, *, force: bool = False) -> list[str]:
        """The names of all hosts' models, at most 30 s old. Raises only if no host answers."""
        return run(partial(self._inventory().names, force=force))

    async def arefresh_models(self, *, force: bool = False) -> list[str]:
        return await arun(partial(self._inventory().names, force=force))

    def get_model_details(self) -> list[ModelDetails]:
        return run(self._inventory().details)

    async def aget_model_details(self) -> list[ModelDetails]:
        return await arun(self._inventory().details)

    def get_running_models(self) -> list[RunningModel]:
        return run(self._inventory().running)

    async def aget_running_models(self) -> list[RunningModel]:
        return await arun(self._inventory().running)

    def pull_model(self, model: str, on_progress: OnProgress | None = None) -> PullStatus:
        """Download a model to every host. A failure is in the status, not raised."""
        return self._pull(model).wait(on_progress)

    async def apull_model(self, model: str, on_progress: OnProgress | None = None) -> PullStatus:
        return await self._pull(model).await_result(on_progress)

    def get_pull_status(self, model: str) -> PullStatus | None:
        """The download under way, or one that ended in the last 60 s."""
        return run(partial(self._process.pulls.status, parse_model_name(model)))

    async def aget_pull_status(self, model: str) -> PullStatus | None:
        return await arun(partial(self._process.pulls.status, parse_model_name(model)))

    def get_active_pulls(self) -> list[PullStatus]:
        return run(self._process.pulls.active)

    async def aget_active_pulls(self) -> list[PullStatus]:
        return await arun(self._process.pulls.active)

    def delete_model(self, model: str) -> DeleteResult:
        """Delete a model from every host that has it."""
        return run(partial(self._delete, *self._homes(model)))

    async def adelete_model(self, model: str) -> DeleteResult:
        return await arun(partial(self._delete, *self._homes(model)))

    def describe_job(self, model: str, access: Access, patience: float) -> Job[None, ServedModel]:
        """What a request for the model would learn about it, waiting no longer than `patience`."""
        name = parse_model_name(model)
        endpoints = self._destinations.for_model(name, access)

        async def look_up(_: object) -> ServedModel:
            with self._fleet.route(name, endpoints) as route:
                await survey(route, patience)
                candidate = route.candidates[route.suitable()[0]]
                model = await describe(route, candidate, patience)
                error = candidate.host.catalogue.facts(name.key, candidate.wire_name).error
                if isinstance(error, ModelNotFoundError):
                    raise ModelNotFoundError(f"{error} {route.advice_for_missing_model()}")
                return model

        return Job(look_up)

    def installed_job(self, access: Access, patience: float) -> Job[None, list[str]]:
        """The names that the call's hosts list within `patience`."""
        endpoints = self._destinations.for_listing(access)

        async def look_up(_: object) -> list[str]:
            probes = [self._fleet.host(e.address).catalogue.installed for e in endpoints]
            await settle(map(Probe.renew, probes, endpoints), patience)
            return sorted({m.name for probe in probes for m in (probe.answer or {}).values()})

        return Job(look_up)

    def _configured(self) -> list[Endpoint]:
        return [self._destinations.endpoint(address) for address in self._destinations.configured]

    def _inventory(self) -> Inventory:
        places = self._destinations
        relay = places.endpoint(places.local) if places.local_is_apart else None
        return Inventory(self._fleet, self._configured(), relay)

    def _homes(self, model: str) -> tuple[ModelName, list[Endpoint]]:
        """The servers that store the model. For a cloud model, its entry on the local Ollama."""
        name = parse_model_name(model)
        hosts = [] if name.is_cloud else [e for e in self._configured() if not e.is_cloud]
        return name, hosts or [self._destinations.endpoint(self._destinations.local)]

    def _pull(self, model: str) -> Job[PullStatus, PullStatus]:
        return Job(partial(self._process.pulls.join, *self._homes(model)))

    async def _is_available(self, endpoints: list[Endpoint]) -> bool:
        fetch = partial(self._fleet.client.fetch, timeout=PROBE_TIMEOUT)
        questions = [asyncio.create_task(fetch(e, "GET", "/api/tags")) for e in endpoints]
        refusal = None
        try:
            for question in asyncio.as_completed(questions):  # A hanging host delays no "yes".
                result = await outcome(question)
                if not isinstance(result, CorvidOllamaError):
                    return True
                if isinstance(result, AuthenticationError):
                    refusal = result
        finally:
            for task in questions:
                task.cancel()
            await asyncio.gather(*questions, return_exceptions=True)
        if refusal:
            raise refusal
        return False

    async def _delete(self, model: ModelName, endpoints: list[Endpoint]) -> DeleteResult:
        fetch = partial(self._fleet.client.fetch, timeout=_DELETE_TIMEOUT)
        body = {"model": model.given}
        results = await outcomes(fetch(e, "DELETE", "/api/delete", body) for e in endpoints)
        for endpoint in endpoints:
            self._fleet.host(endpoint.address).catalogue.forget(model.key)
        failures = [result for result in results if isinstance(result, CorvidOllamaError)]
        if len(failures) < len(results):  # A host that never had the model is no failure.
            failures = [error for error in failures if not isinstance(error, ModelNotFoundError)]
        return DeleteResult(not failures, " ".join(map(str, failures)) or None)
