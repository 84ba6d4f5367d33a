"""Slots that the caller takes and gives back."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Protocol

from ..chat.values import whole
from ..fleet.destinations import NO_ACCESS
from ..fleet.reservation import Reservation
from ..fleet.slots.queue import SlotRequest
from ..ollama.names import ModelName, parse_model_name
from ..runtime import Job, arun, core_loop, interruptible, run
from .base import ProviderBase

logger = logging.getLogger(__name__)

_CANCEL_POLL_SECONDS = 0.05
_enclosing: ContextVar[tuple[Reservation, ...]] = ContextVar("corvid_ollama_holds", default=())


class Flag(Protocol):
    """A `threading.Event` or an `asyncio.Event`."""

    def is_set(self) -> bool: ...


OnStatus = Callable[[int], object]


class Reservations(ProviderBase):
    def acquire_slot(
        self,
        model: str,
        cancel: Flag | None = None,
        on_status: OnStatus | None = None,
        *,
        priority: int = 0,
    ) -> bool:
        """Wait for a slot, telling `on_status` each new place in the queue, counted from 1.

        Returns False, having changed nothing, if `cancel` is set first. Raises QueueError.
        """
        with self._taking(model, priority, cancel, on_status, is_reserved=True) as (_, job):
            return job.wait(on_status)

    async def aacquire_slot(
        self,
        model: str,
        cancel: Flag | None = None,
        on_status: OnStatus | None = None,
        *,
        priority: int = 0,
    ) -> bool:
        with self._taking(model, priority, cancel, on_status, is_reserved=True) as (_, job):
            return await job.await_result(on_status)

    def release_slot(self, model: str) -> None:
        """Give back a slot that `acquire_slot` gave for this model."""
        run(partial(self._release_reserved, parse_model_name(model)))

    async def arelease_slot(self, model: str) -> None:
        await arun(partial(self._release_reserved, parse_model_name(model)))

    def slot(self, model: str, *, priority: int = 0) -> "SlotBlock":
        """Reservation a slot for a `with` or `async with` block. Calls in the block use it."""
        return SlotBlock(self, model, priority)

    def _current_hold(self) -> Reservation | None:
        holds = (h for h in _enclosing.get() if h.fleet is self._fleet and not h.is_released)
        return next(holds, None)

    @contextlib.contextmanager
    def _taking(
        self,
        model: str,
        priority: int,
        cancel: Flag | None = None,
        on_status: OnStatus | None = None,
        *,
        is_reserved: bool = False,
    ) -> Iterator[tuple[Reservation, Job[int, bool]]]:
        name, hold = parse_model_name(model), Reservation(self._fleet)
        priority = whole("priority", priority)
        endpoints = self._destinations.for_model(name, NO_ACCESS)
        reserved = self._process.reserved

        async def take(emit: Callable[[int], None]) -> bool:
            request = SlotRequest(priority, on_position=emit if on_status else None)
            with hold.fleet.route(name, endpoints) as route:
                if not await _unless_cancelled(partial(hold.take, route, request), cancel):
                    hold.release()
            if is_reserved and not hold.is_released:
                reserved[hold] = name.key
            return not hold.is_released

        def undo() -> None:
            reserved.pop(hold, None)
            hold.release()

        try:
            yield hold, Job(take)
        except BaseException:
            core_loop().call_soon_threadsafe(undo)  # The grant may have just missed the caller.
            raise

    async def _release_reserved(self, model: ModelName) -> None:
        reserved = self._process.reserved
        hold = next((hold for hold, key in reserved.items() if key == model.key), None)
        if not hold:
            logger.warning("release_slot(%r) pairs with no acquire_slot; ignored.", model.given)
            return
        del reserved[hold]
        await _release(hold)


class SlotBlock:
    """Inside another block of the same provider, it shares that block's slot."""

    def __init__(self, provider: Reservations, model: str, priority: int) -> None:
        self._provider = provider
        self._taking = partial(provider._taking, model, priority)
        self._hold: Reservation | None = None

    def __enter__(self) -> None:
        if not self._provider._current_hold():
            with self._taking() as (hold, job):
                job.wait()
            self._enter(hold)

    async def __aenter__(self) -> None:
        if not self._provider._current_hold():
            with self._taking() as (hold, job):
                await job.await_result()
            self._enter(hold)

    def __exit__(self, *exception: object) -> None:
        if hold := self._leave():
            run(partial(_release, hold))

    async def __aexit__(self, *exception: object) -> None:
        if hold := self._leave():
            await arun(partial(_release, hold))

    def _enter(self, hold: Reservation) -> None:
        self._hold = hold
        _enclosing.set((*_enclosing.get(), hold))

    def _leave(self) -> Reservation | None:
        hold, self._hold = self._hold, None
        _enclosing.set(tuple(other for other in _enclosing.get() if other is not hold))
        # After a fork or `close`, the slot is not this process's to give back.
        return hold if hold and hold.fleet is self._provider._fleet else None


async def _release(hold: Reservation) -> None:
    await hold.fleet.finish_release(hold.release())


async def _unless_cancelled(work: Callable[[], Awaitable[None]], cancel: Flag | None) -> bool:
    """Whether the work ended before `cancel` was set. Polls, as a flag cannot wake our loop."""
    if cancel is None:
        await work()
        return True

    async def watch() -> None:
        while not cancel.is_set():
            await asyncio.sleep(_CANCEL_POLL_SECONDS)

    if cancel.is_set():
        return False
    try:
        async with interruptible(watch):
            await work()
    except TimeoutError:
        return False
    return not cancel.is_set()
