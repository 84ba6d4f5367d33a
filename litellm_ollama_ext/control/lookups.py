"""Quick lookups of models, which wait for no host longer than their `timeout`."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from functools import partial

from ..errors import ModelNotFoundError
from ..fleet.destinations import Access
from ..fleet.fleet import Fleet
from ..fleet.probing import probe_and_describe, probe_hosts, wait_for_tasks
from ..ollama.catalogue import PROBE_TIMEOUT
from ..ollama.connection.endpoint import Endpoint
from ..ollama.models import ServedModel
from ..ollama.names import ModelName, parse_model_name, with_cloud_marker
from ..ollama.probe import Probe
from ..runtime import run
from .answers import Question
from .core import Core

MISSING = "missing"
"""The answer of a host that lacks the model."""


def describe_model(core: Core, model: str, access: Access, timeout: float) -> ServedModel:
    """What a request for the model would learn about it."""
    name = parse_model_name(model)
    endpoints = core.destinations.for_model(name, access)
    return run(partial(_describe, core.fleet, name, endpoints, timeout))


def installed_names(core: Core, access: Access, timeout: float) -> list[str]:
    return run(partial(_list, core.fleet, core.destinations.for_listing(access), timeout))


def model_question(core: Core, model: str, access: Access) -> Question:
    """Its answer is a `ServedModel`, or `MISSING`."""
    name, fleet = parse_model_name(model), core.fleet
    endpoints = core.destinations.for_model(name, access)

    async def ask() -> ServedModel | str | None:
        try:
            for timeout in (0, PROBE_TIMEOUT):  # Cached facts need not wait for the other probes.
                if is_described(served := await _describe(fleet, name, endpoints, timeout)):
                    return served
        except ModelNotFoundError:
            return MISSING
        return None

    return ask


def listing_question(core: Core, access: Access) -> Question:
    """Its answer is a list of names."""
    endpoints, fleet = core.destinations.for_listing(access), core.fleet

    async def ask() -> list[str] | None:
        names = await _list(fleet, endpoints, PROBE_TIMEOUT)
        has_failed = all(fleet.ensure_host(e.address).catalogue.installed.error for e in endpoints)
        return None if has_failed else names

    return ask


def is_described(served: ServedModel) -> bool:
    facts = served.facts
    return bool(facts.family or facts.capabilities or facts.context_length)


async def _describe(
    fleet: Fleet, name: ModelName, endpoints: Sequence[Endpoint], timeout: float
) -> ServedModel:
    with fleet.route(name, endpoints) as route:
        deadline = time.monotonic() + timeout
        with contextlib.suppress(TimeoutError):  # The timeout applies to each probe in turn.
            async with asyncio.timeout(timeout):
                await probe_hosts(route, timeout)
        candidate = route.candidates[route.suitable()[0]]
        served = await probe_and_describe(route, candidate, deadline - time.monotonic())
        facts = candidate.host.catalogue.facts(name.key, candidate.wire_name)
        if isinstance(facts.error, ModelNotFoundError) and not facts.pending:
            facts.expire()  # The user may pull the model now; the next lookup must see it.
            raise ModelNotFoundError(f"{facts.error} {route.advice_for_missing_model()}")
        return served


async def _list(fleet: Fleet, endpoints: Sequence[Endpoint], timeout: float) -> list[str]:
    probes = [fleet.ensure_host(e.address).catalogue.installed for e in endpoints]
    await wait_for_tasks(map(Probe.refresh_if_stale, probes, endpoints), timeout)
    names = {
        with_cloud_marker(model.name) if endpoint.is_cloud else model.name
        for probe, endpoint in zip(probes, endpoints, strict=True)
        for model in (probe.answer or {}).values()
    }
    return sorted(names)
