"""What is settled on the caller's thread: where a request may go, in whose slot, for how long."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..chat.events import ChatEvent, Sending
from ..chat.values import whole
from ..errors import RequestTimeoutError
from ..fleet.destinations import Access, Destinations
from ..fleet.reservation import Reservation
from ..fleet.slots.queue import SlotRequest
from ..ollama.endpoint import Endpoint
from ..ollama.names import ModelName, parse_model_name
from ..ollama.silence import Silence
from ..settings import Settings

Emit = Callable[[ChatEvent], None]


@dataclass(frozen=True, slots=True)
class Order:
    """What every kind of call brings along."""

    model: str
    params: Mapping[str, Any] = field(repr=False)
    access: Access
    timeout: float | None
    stream_timeout: float | None = None
    """The longest wait for the first output, and for each next one."""
    caller_retries: bool = False
    """The caller has other servers to try, which beats our waiting for this one."""
    may_fall_back: bool = False
    """It came through a Router, for which an early refusal is better than a long wait."""
    is_text_completion: bool = False
    drops_params: bool = False


class TimeLimit:
    def __init__(self, order: Order, settings: Settings) -> None:
        self._model = order.model
        self._seconds = min(settings.request_timeout_ms / 1000, order.timeout or math.inf)
        self._gap = order.stream_timeout
        self._silence: Silence | None = None

    def watching(self, emit: Emit) -> Emit:
        def watched(event: ChatEvent) -> None:
            if self._silence and not isinstance(event, Sending):
                self._silence.broken()
            emit(event)

        return watched if self._gap else emit

    @contextlib.asynccontextmanager
    async def guard(self) -> AsyncIterator[float]:
        """Gives the deadline of the whole call."""
        if gap := self._gap:
            self._silence = Silence(lambda _: gap, gap)
        gaps = self._silence.guard() if self._silence else contextlib.nullcontext()
        try:
            async with asyncio.timeout(self._seconds) as whole_call, gaps:
                yield time.monotonic() + self._seconds
        except TimeoutError:
            if whole_call.expired():
                raise RequestTimeoutError(
                    f"{self._model} did not finish within {self._seconds:g} s, the wait for a slot "
                    "included. Raise `timeout` or OLLAMA_REQUEST_TIMEOUT (milliseconds)."
                ) from None
            raise RequestTimeoutError(
                f"{self._model} gave no output for {gap:g} s. Raise `stream_timeout`."
            ) from None


@dataclass(frozen=True, slots=True)
class Booking:
    model: ModelName
    endpoints: Sequence[Endpoint]
    request: SlotRequest
    hold: Reservation | None
    limit: TimeLimit
    retries: int


def book(
    order: Order,
    settings: Settings,
    destinations: Destinations,
    hold: Reservation | None,
    request: SlotRequest,
) -> Booking:
    model = parse_model_name(order.model)
    priority = whole("slot_priority", order.params.get("slot_priority", 0))
    return Booking(
        model,
        destinations.for_model(model, order.access),
        replace(request, priority=priority, may_fall_back=order.may_fall_back),
        hold,
        TimeLimit(order, settings),
        0 if order.caller_retries else settings.retries,
    )
