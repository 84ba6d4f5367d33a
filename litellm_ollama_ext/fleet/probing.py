"""The probes that a request waits for, with timeouts so that a silent host cannot block it."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterable

from ..errors import HostUnreachableError
from ..ollama.lessons import NO_LESSONS
from ..ollama.models import ServedModel
from ..runtime import interruptible
from .hosts.host import SLOW_PROBE_SECONDS, is_unanswered
from .route import Candidate, Route

_PING_EVERY = 0.5
_RECENT_SECONDS = 2.0
_RELIST_AFTER = 1.0
_SHORT_TIMEOUT = 0.5  # Beyond it, Ollama is loading a model, and will not answer before it is done.


async def probe_hosts(route: Route, timeout: float) -> None:
    """Learn what it takes to choose a host and to weigh the model."""
    if route.has_choice:
        await _probe_fleet(route, timeout)
    elif len(route.candidates) == 1:
        (candidate,) = route.candidates.values()
        running = candidate.host.catalogue.running
        # Awaited even if only old, since a wrong window would cause a reload.
        ps_task = _refresh_running_if_due(candidate) if candidate.runs_on_host else None
        await wait_for_tasks([_check_digest_if_due(candidate)], min(_SHORT_TIMEOUT, timeout))
        await wait_for_tasks(_probe_model(candidate), timeout)
        waited = 0 if running.answer is None else running.age
        await wait_for_tasks([ps_task], min(_SHORT_TIMEOUT, timeout) - waited)
        await wait_for_tasks(_probe_loaded_models(candidate), min(_SHORT_TIMEOUT, timeout))


async def probe_and_describe(route: Route, candidate: Candidate, timeout: float) -> ServedModel:
    if len(route.candidates) > 1:  # Otherwise `probe_hosts` has done this.
        await wait_for_tasks([*_probe_model(candidate), *_probe_loaded_models(candidate)], timeout)
    return candidate.describe()


async def refresh_before_attempt(route: Route, candidate: Candidate, timeout: float) -> ServedModel:
    """Describe the model just before an attempt, with what is in memory up to date."""
    await probe_and_describe(route, candidate, timeout)
    residency, running = candidate.host.memory.residency, candidate.host.catalogue.running
    load = residency.load
    if load and load.is_planned and load.runner == candidate.runner:
        if len(residency.windows) > 1 and not running.error:
            # What has expired before the load must not be taken for its victim.
            ps_task = running.pending or running.refresh(candidate.endpoint)
            await wait_for_tasks([ps_task], min(_SHORT_TIMEOUT, timeout))
        residency.withdraw_plan(candidate.runner)
    return candidate.describe()


async def refresh_listings(route: Route, timeout: float) -> None:
    candidates = route.candidates.values()
    tasks = [each.host.catalogue.installed.refresh_if_stale(each.endpoint) for each in candidates]
    await wait_for_tasks(tasks, timeout)


async def wait_for_tasks(tasks: Iterable[asyncio.Task[None] | None], timeout: float) -> None:
    if timeout > 0 and (pending := [task for task in tasks if task and not task.done()]):
        await asyncio.wait(pending, timeout=timeout)


@contextlib.asynccontextmanager
async def fail_if_hanging(
    route: Route, candidate: Candidate, is_silent: Callable[[], bool]
) -> AsyncIterator[None]:
    """Give up on a silent host that answers no probe either, if another one could serve.

    Silence alone says nothing: Ollama is silent while it loads a model and reads the prompt.
    """

    def has_no_output() -> bool:
        return is_silent() and not candidate.host.memory.traffic.had_line_within(_RECENT_SECONDS)

    async def watch() -> None:
        while True:
            await asyncio.sleep(_PING_EVERY)
            is_hanging = has_no_output() and is_unanswered(
                await candidate.host.ping(candidate.endpoint)
            )
            if is_hanging and has_no_output() and route.has_alternative(candidate):
                candidate.host.start_cooldown(candidate.endpoint)
                return

    if len(route.candidates) == 1:
        yield
        return
    try:
        async with interruptible(watch):
            yield
    except TimeoutError:
        raise HostUnreachableError(
            f"Ollama at {candidate.endpoint.address.url} has stopped answering. Restart it."
        ) from None


def _probe_model(candidate: Candidate) -> list[asyncio.Task[None] | None]:
    """Returns only the probes with no answer yet. A stale answer is used while it refreshes."""
    catalogue = candidate.host.catalogue
    facts = catalogue.facts(candidate.model.key, candidate.wire_name)
    probes = (facts, catalogue.version) if candidate.runs_on_host else (facts,)
    asked = [(probe.refresh_if_stale(candidate.endpoint), probe.answer) for probe in probes]
    return [task for task, old_answer in asked if old_answer is None]


def _probe_loaded_models(candidate: Candidate) -> list[asyncio.Task[None] | None]:
    """Ask about the loaded models: one of them may be this model under another name."""
    host = candidate.host
    if not candidate.runs_on_host or candidate.runner in host.memory.residency.windows:
        return []
    listed = (host.catalogue.running.answer or {}).items()
    probes = [host.catalogue.facts(key, model.name) for key, model in listed]
    return [probe.refresh_if_stale(candidate.endpoint) for probe in probes if not probe.answer]


def _check_digest_if_due(candidate: Candidate) -> asyncio.Task[None] | None:
    """What we learned about a model must not be applied to one that has replaced it."""
    catalogue = candidate.host.catalogue
    if catalogue.notes(candidate.model.key).sightings.lessons() == NO_LESSONS:
        return None
    return catalogue.installed.refresh_if_stale(candidate.endpoint)


def _refresh_running_if_due(candidate: Candidate) -> asyncio.Task[None] | None:
    """Returns the /api/ps request to wait for. None during our own load, which would block it."""
    memory, running = candidate.host.memory, candidate.host.catalogue.running
    if memory.residency.load:
        return None
    # If the model has been unloaded, its grown window must not be loaded again for a short prompt.
    grown = candidate.host.catalogue.notes(candidate.model.key).grown_window
    is_idle_and_grown = (
        grown
        and grown == memory.residency.windows.get(candidate.runner)
        and not memory.traffic.flights
    )
    if (memory.has_other_client or is_idle_and_grown) and not (running.pending or running.error):
        running.expire()
    return running.refresh_if_stale(candidate.endpoint)


async def _probe_fleet(route: Route, timeout: float) -> None:
    """Wait for the hosts' listings, but only briefly once one host can serve."""
    candidates = [route.candidates[host] for host in route.untried if not host.is_cooling_down]
    is_unlisted = route.is_unlisted
    asked_at: dict[asyncio.Task[None], float] = {}
    for candidate in candidates:
        catalogue = candidate.host.catalogue
        is_recent = catalogue.installed.pending or catalogue.installed.age < _RELIST_AFTER
        if is_unlisted and not is_recent:  # The model may have been pulled since.
            catalogue.installed.expire()
        if task := catalogue.installed.refresh_if_stale(candidate.endpoint):
            asked_at[task] = catalogue.installed.asked_at
        if task := _refresh_running_if_due(candidate):
            asked_at[task] = catalogue.running.asked_at

    deadline = time.monotonic() + timeout
    while pending := [task for task in asked_at if not task.done()]:
        if any(map(_can_serve, candidates)):
            deadline = min(deadline, max(asked_at[task] for task in pending) + SLOW_PROBE_SECONDS)
        if (left := deadline - time.monotonic()) <= 0:
            break
        await asyncio.wait(
            pending, timeout=min(left, _SHORT_TIMEOUT), return_when=asyncio.FIRST_COMPLETED
        )


def _can_serve(candidate: Candidate) -> bool:
    catalogue = candidate.host.catalogue
    awaits_ps = catalogue.running.pending and catalogue.running.age < _SHORT_TIMEOUT
    has_answered = not (catalogue.installed.pending or awaits_ps)
    return (
        has_answered
        and not catalogue.installed.error
        and bool(candidate.host.has_model(candidate.model.key))
    )
