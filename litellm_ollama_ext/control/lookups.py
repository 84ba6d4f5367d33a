"""Quick questions about models, which wait for no host longer than their `patience`."""

from ..errors import ModelNotFoundError
from ..fleet.destinations import Access
from ..fleet.survey import describe, settle, survey
from ..ollama.models import ServedModel
from ..ollama.names import parse_model_name
from ..ollama.probe import Probe
from ..runtime import run
from .core import Core


def describe_model(core: Core, model: str, access: Access, patience: float) -> ServedModel:
    """What a request for the model would learn about it."""
    name = parse_model_name(model)
    endpoints = core.destinations.for_model(name, access)

    async def look_up() -> ServedModel:
        with core.fleet.route(name, endpoints) as route:
            await survey(route, patience)
            candidate = route.candidates[route.suitable()[0]]
            served = await describe(route, candidate, patience)
            error = candidate.host.catalogue.facts(name.key, candidate.wire_name).error
            if isinstance(error, ModelNotFoundError):
                raise ModelNotFoundError(f"{error} {route.advice_for_missing_model()}")
            return served

    return run(look_up)


def installed_names(core: Core, access: Access, patience: float) -> list[str]:
    endpoints = core.destinations.for_listing(access)

    async def look_up() -> list[str]:
        probes = [core.fleet.host(e.address).catalogue.installed for e in endpoints]
        await settle(map(Probe.renew, probes, endpoints), patience)
        return sorted({m.name for probe in probes for m in (probe.answer or {}).values()})

    return run(look_up)
