"""Slots that the caller takes and gives back."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Protocol

from ..chat.request.values import integer
from ..fleet.destinations import NO_ACCESS
from ..fleet.reservation import Reservation
from ..fleet.slots.queue import SlotRequest
from ..ollama.names import ModelName, parse_model_name
from ..runtime import Job, Work, arun, core_loop, interruptible, run
from .core import Core

logger = logging.getLogger(__name__)

_CANCEL_POLL_SECONDS = 0.05
_entries: ContextVar[tuple[tuple["SlotBlock", Reservation | None], ...]] = ContextVar(
    "corvid_ollama_reservations", default=()
)
"""The blocks that the caller is in. One that shares an outer block's slot has no reservation."""


class Flag(Protocol):
    """A `threading.Event` or an `asyncio.Event`."""

    def is_set(self) -> bool: ...


OnStatus = Callable[[int], object]


def enclosing_reservation(core: Core) -> Reservation | None:
    """The reservation of the `with provider.slot(...)` block that the caller is in."""
    ours = (each for _, each in _entries.get() if each and each.fleet is core.fleet)
    return next((each for each in ours if not each.is_released), None)


class Reservations:
    def __init__(self, core: Core) -> None:
        self.core = core

    def release(self, model: str) -> Work[None]:
        return partial(self._release_reserved, parse_model_name(model))

    @contextlib.contextmanager
    def taking(
        self,
        model: str,
        priority: int,
        cancel: Flag | None = None,
        on_status: OnStatus | None = None,
        *,
        is_for_block: bool = False,
    ) -> Iterator[tuple[Reservation, Job[int, bool]]]:
        name, reservation = parse_model_name(model), Reservation(self.core.fleet)
        priority = integer("priority", priority)
        endpoints = self.core.destinations.for_model(name, NO_ACCESS)
        reserved = self.core.process.reserved

        async def take(emit: Callable[[int], None]) -> bool:
            request = SlotRequest(priority, on_position=emit if on_status else None)
            with reservation.fleet.route(name, endpoints) as route:
                if not await _unless_cancelled(partial(reservation.take, route, request), cancel):
                    reservation.release()
            if not (is_for_block or reservation.is_released):
                reserved[reservation] = name.key
            return not reservation.is_released

        def undo() -> None:
            reserved.pop(reservation, None)
            reservation.release()

        try:
            yield reservation, Job(take)
        except BaseException:
            core_loop().call_soon_threadsafe(undo)  # The slot may have just been granted.
            raise

    async def _release_reserved(self, model: ModelName) -> None:
        reserved = self.core.process.reserved
        reservation = next(
            (reservation for reservation, key in reserved.items() if key == model.key), None
        )
        if not reservation:
            logger.warning("release_slot(%r) pairs with no acquire_slot; ignored.", model.given)
            return
        del reserved[reservation]
        await _release(reservation)


class SlotBlock:
    """Inside another block of the same provider, it shares that block's slot."""

    def __init__(self, reservations: Reservations, model: str, priority: int) -> None:
        self._core = reservations.core
        self._taking = partial(reservations.taking, model, priority, is_for_block=True)
        self._taken: list[Reservation] = []
        """Several tasks or threads may be in one block, each with a slot of its own."""

    def __enter__(self) -> None:
        reservation = None
        if not enclosing_reservation(self._core):
            with self._taking() as (reservation, job):
                job.wait()
        self._enter(reservation)

    async def __aenter__(self) -> None:
        reservation = None
        if not enclosing_reservation(self._core):
            with self._taking() as (reservation, job):
                await job.await_result()
        self._enter(reservation)

    def __exit__(self, *exception: object) -> None:
        if reservation := self._leave():
            run(partial(_release, reservation))

    async def __aexit__(self, *exception: object) -> None:
        if reservation := self._leave():
            await arun(partial(_release, reservation))

    def _enter(self, reservation: Reservation | None) -> None:
        self._taken += [reservation] if reservation else []
        _entries.set((*_entries.get(), (self, reservation)))

    def _leave(self) -> Reservation | None:
        entries = list(_entries.get())
        if own := [at for at, (block, _) in enumerate(entries) if block is self]:
            _, reservation = entries.pop(own[-1])
            _entries.set(tuple(entries))
        else:  # It was entered in another context.
            reservation = next(iter(self._taken), None)
        if reservation and reservation in self._taken:
            self._taken.remove(reservation)
        # After a fork or `close`, the slot is not this process's to give back.
        return reservation if reservation and reservation.fleet is self._core.fleet else None


async def _release(reservation: Reservation) -> None:
    await reservation.fleet.finish_release(reservation.release())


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
