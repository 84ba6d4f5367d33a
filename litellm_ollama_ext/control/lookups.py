"""Quick questions about models, which wait for no host longer than their `patience`."""

import asyncio
import contextlib
import time

from ..errors import ModelNotFoundError
from ..fleet.destinations import Access
from ..fleet.survey import describe, settle, survey
from ..ollama.models import ServedModel
from ..ollama.names import parse_model_name, with_cloud_marker
from ..ollama.probe import Probe
from ..runtime import run
from .core import Core


def describe_model(core: Core, model: str, access: Access, patience: float) -> ServedModel:
    """What a request for the model would learn about it."""
    name = parse_model_name(model)
    endpoints = core.destinations.for_model(name, access)

    async def look_up() -> ServedModel:
        with core.fleet.route(name, endpoints) as route:
            deadline = time.monotonic() + patience
            with contextlib.suppress(TimeoutError):  # It would spend its patience several times.
                async with asyncio.timeout(patience):
                    await survey(route, patience)
            candidate = route.candidates[route.suitable()[0]]
            served = await describe(route, candidate, deadline - time.monotonic())
            facts = candidate.host.catalogue.facts(name.key, candidate.wire_name)
            if isinstance(facts.error, ModelNotFoundError) and not facts.pending:
                facts.expire()  # The advice is to pull it, and the next question must see that.
                raise ModelNotFoundError(f"{facts.error} {route.advice_for_missing_model()}")
            return served

    return run(look_up)


def installed_names(core: Core, access: Access, patience: float) -> list[str]:
    endpoints = core.destinations.for_listing(access)

    async def look_up() -> list[str]:
        probes = [core.fleet.host(e.address).catalogue.installed for e in endpoints]
        await settle(map(Probe.renew, probes, endpoints), patience)
        names = {
            with_cloud_marker(model.name) if endpoint.is_cloud else model.name
            for probe, endpoint in zip(probes, endpoints, strict=True)
            for model in (probe.answer or {}).values()
        }
        return sorted(names)

    return run(look_up)
