"""Asking hosts what a request needs to know, without letting a silent host hold it up."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterable

from ..errors import HostUnreachableError
from ..ollama.models import ModelFacts, ServedModel
from ..runtime import interruptible
from .host import GRACE, is_silence
from .route import Route, Stop

_PULSE_EVERY = 0.5
_RELIST_AFTER = 1.0


async def survey(route: Route, patience: float) -> None:
    """Learn what it takes to choose a host and to weigh the model."""
    if route.has_choice:
        await _survey_fleet(route, patience)
    elif len(route.stops) == 1:
        (stop,) = route.stops.values()
        questions = _ask_about_model(stop)
        if stop.uses_gpu:  # Awaited even if only old, since a wrong window would cause a reload.
            questions.append(stop.host.catalogue.running.renew(stop.endpoint))
        await settle(questions, patience)


async def describe(route: Route, stop: Stop, patience: float) -> ServedModel:
    if len(route.stops) > 1:  # Otherwise the survey has asked.
        await settle(_ask_about_model(stop), patience)
    catalogue, key = stop.host.catalogue, stop.model.key
    return ServedModel(
        name=stop.wire_name,
        facts=catalogue.known_facts(key) or ModelFacts(),
        notes=catalogue.notes(key),
        is_cloud=not stop.uses_gpu,
        loaded_window=stop.host.residency.window(key),
        server=catalogue.server,
    )


async def list_installed(route: Route, patience: float) -> None:
    stops = route.stops.values()
    await settle([stop.host.catalogue.installed.renew(stop.endpoint) for stop in stops], patience)


async def settle(questions: Iterable[asyncio.Task[None] | None], patience: float) -> None:
    if pending := [task for task in questions if task]:
        await asyncio.wait(pending, timeout=patience)


@contextlib.asynccontextmanager
async def unless_hanging(
    route: Route, stop: Stop, is_silent: Callable[[], bool]
) -> AsyncIterator[None]:
    """Give up on a silent host that answers no probe either, if another one could serve.

    Silence alone says nothing: Ollama is silent while it loads a model and reads the prompt.
    """

    async def watch() -> None:
        while True:
            await asyncio.sleep(_PULSE_EVERY)
            is_hanging = is_silent() and is_silence(await stop.host.take_pulse(stop.endpoint))
            if is_hanging and is_silent() and route.has_spare(stop):
                stop.host.rest(stop.endpoint)
                return

    if len(route.stops) == 1:
        yield
        return
    try:
        async with interruptible(watch):
            yield
    except TimeoutError:
        raise HostUnreachableError(
            f"Ollama at {stop.endpoint.address.url} has stopped answering. Restart it."
        ) from None


def _ask_about_model(stop: Stop) -> list[asyncio.Task[None] | None]:
    """The questions worth waiting for: an old answer serves while the new one comes."""
    catalogue = stop.host.catalogue
    facts = catalogue.facts(stop.model.key, stop.wire_name)
    probes = (facts, catalogue.version) if stop.uses_gpu else (facts,)
    asked = [(probe.renew(stop.endpoint), probe.answer) for probe in probes]
    return [task for task, old_answer in asked if old_answer is None]


async def _survey_fleet(route: Route, patience: float) -> None:
    """Wait for the hosts' listings, but only briefly once one host can serve."""
    stops = [route.stops[host] for host in route.untried if not host.is_resting]
    is_unlisted = route.is_unlisted
    asked_at: dict[asyncio.Task[None], float] = {}
    for stop in stops:
        catalogue = stop.host.catalogue
        is_recent = catalogue.installed.pending or catalogue.installed.age < _RELIST_AFTER
        if is_unlisted and not is_recent:  # It may have been pulled since.
            catalogue.installed.expire()
        for probe in (catalogue.installed, catalogue.running):
            if task := probe.renew(stop.endpoint):
                asked_at[task] = probe.asked_at

    deadline = time.monotonic() + patience
    while pending := [task for task in asked_at if not task.done()]:
        if any(_can_serve(stop) for stop in stops):
            deadline = min(deadline, max(asked_at[task] for task in pending) + GRACE)
        if (left := deadline - time.monotonic()) <= 0:
            break
        await asyncio.wait(pending, timeout=left, return_when=asyncio.FIRST_COMPLETED)


def _can_serve(stop: Stop) -> bool:
    catalogue = stop.host.catalogue
    has_answered = not (catalogue.installed.pending or catalogue.running.pending)
    return has_answered and not catalogue.installed.error and bool(stop.host.lists(stop.model.key))
