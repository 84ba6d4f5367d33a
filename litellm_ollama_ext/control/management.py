"""Listing, pulling and deleting models."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..errors import AuthenticationError, CorvidOllamaError, ModelNotFoundError
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.connection.endpoint import Endpoint
from ..ollama.names import ModelName, parse_model_name
from ..ollama.progress import PullStatus
from ..runtime import Job, Work
from .core import Core
from .inventory import Inventory, outcome, outcomes

_DELETE_TIMEOUT = 60

OnProgress = Callable[[PullStatus], object]


@dataclass(frozen=True, slots=True)
class DeleteResult:
    """True if the model is gone from every host."""

    success: bool
    error: str | None = None

    def __bool__(self) -> bool:
        return self.success


class Management:
    """Each method resolves keys on the caller's thread, and returns work for the core loop."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._destinations = core.destinations

    def is_available(self) -> Work[bool]:
        return partial(self._is_available, self._destinations.for_listing())

    def names(self, *, force: bool) -> Work[list[str]]:
        return partial(self.inventory().names, force=force)

    def pull_status(self, model: str) -> Work[PullStatus | None]:
        return partial(self._core.process.pulls.status, parse_model_name(model))

    def delete(self, model: str) -> Work[DeleteResult]:
        return partial(self._delete, *self._storage_of(model))

    def pull(self, model: str) -> Job[PullStatus, PullStatus]:
        return Job(partial(self._core.process.pulls.join, *self._storage_of(model)))

    def inventory(self) -> Inventory:
        destinations = self._destinations
        relay = destinations.endpoint(destinations.local) if destinations.local_is_apart else None
        return Inventory(self._core.fleet, destinations.for_listing(), relay)

    def _storage_of(self, model: str) -> tuple[ModelName, list[Endpoint]]:
        """The servers that store the model. For a cloud model, its entry on the local Ollama."""
        name, destinations = parse_model_name(model), self._destinations
        hosts = [] if name.is_cloud else [e for e in destinations.for_listing() if not e.is_cloud]
        return name, hosts or [destinations.endpoint(destinations.local)]

    async def _is_available(self, endpoints: list[Endpoint]) -> bool:
        fetch = partial(self._core.fleet.client.fetch, timeout=PROBE_TIMEOUT)
        requests = [asyncio.create_task(fetch(e, "GET", "/api/tags")) for e in endpoints]
        refusal = None
        try:
            for request in asyncio.as_completed(requests):  # A hanging host delays no "yes".
                result = await outcome(request)
                if not isinstance(result, CorvidOllamaError):
                    return True
                if isinstance(result, AuthenticationError):
                    refusal = result
        finally:
            for task in requests:
                task.cancel()
            await asyncio.gather(*requests, return_exceptions=True)
        if refusal:
            raise refusal
        return False

    async def _delete(self, model: ModelName, endpoints: list[Endpoint]) -> DeleteResult:
        fetch = partial(self._core.fleet.client.fetch, timeout=_DELETE_TIMEOUT)
        body = {"model": model.given}
        results = await outcomes(fetch(e, "DELETE", "/api/delete", body) for e in endpoints)
        for endpoint in endpoints:
            self._core.fleet.ensure_host(endpoint.address).catalogue.forget(model.key)
        failures = [result for result in results if isinstance(result, CorvidOllamaError)]
        if len(failures) < len(results):  # A host that never had the model is no failure.
            failures = [error for error in failures if not isinstance(error, ModelNotFoundError)]
        return DeleteResult(not failures, " ".join(map(str, failures)) or None)
