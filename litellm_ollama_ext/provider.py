"""The story of one request, from the caller's words to the last event. Each step is delegated."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from .chat.completion import Completion, is_plain_completion, read_completion
from .chat.embedding import Embedding, Embeddings
from .chat.events import ChatEvent, OfChoice, Sending
from .chat.request import read_chat_request
from .chat.summary import Report, Summary
from .chat.turn import Turn
from .control.booking import Booking, Emit, Order, book
from .control.management import ModelManagement
from .control.reservations import Reservations
from .errors import CorvidOllamaError
from .exchange import Exchange
from .fleet.retries import persist
from .fleet.slots.queue import SlotRequest
from .runtime import Job

Result = TypeVar("Result")


class OllamaProvider(ModelManagement, Reservations):
    """Serves requests on one or several Ollama hosts, and manages their slots and models.

    It is safe to share between threads and event loops. Chat and embeddings go through LiteLLM:
    pass the provider to `register`. The `..._job` methods are the adapter's, and not public.
    """

    def chat_job(
        self, order: Order, messages: object, images: Mapping[str, str], *, streamed: bool
    ) -> Job[ChatEvent, Summary]:
        """Checks the request now. The job starts when it is first read."""
        params = order.params
        make_turn: Callable[..., Turn] = Turn
        if is_plain := order.is_text_completion and is_plain_completion(params):
            params = {name: value for name, value in params.items() if name != "suffix"}
        request = read_chat_request(messages, params, self.settings, images)
        if is_plain:
            fields = read_completion(request, order.params)
            make_turn = partial(Completion, fields=fields, may_drop_suffix=order.drops_params)
        conversation, continues = request.conversation.fingerprints()
        slot_request = SlotRequest(conversation=conversation, continues=continues)
        bookings = [self._book(order, slot_request) for _ in range(request.choices)]

        async def choice(index: int, emit: Emit) -> Summary:
            booking = bookings[index]
            emit = booking.limit.watching(emit)
            turn = make_turn(request.for_choice(index), self.settings, emit, streamed=streamed)
            booking = replace(booking, request=replace(booking.request, window_for=turn.window_for))
            work = partial(Exchange.chat, turn=turn)
            try:
                await self._serve(booking, work, turn.may_repeat, turn.summary.report)
            except CorvidOllamaError as error:
                if not turn.settles_after(error):
                    raise
            return turn.summary

        async def chat(emit: Emit) -> Summary:
            if request.choices == 1:
                return await choice(0, emit)
            choices = [choice(at, partial(_for_choice, at, emit)) for at in range(request.choices)]
            return Summary.of_choices(await _all_or_none(choices))

        return Job(chat, is_urgent=lambda event: streamed or isinstance(event, Sending))

    def embed_job(self, order: Order, texts: object) -> Job[Sending, Embeddings]:
        embedding = Embedding(texts, order.params, self.settings)
        booking = self._book(order, SlotRequest(window_for=embedding.window_for, is_embedding=True))

        async def embed(emit: Callable[[Sending], None]) -> Embeddings:
            work = partial(Exchange.embed, embedding=embedding, emit=emit)
            return await self._serve(booking, work, lambda: True, embedding.report)

        return Job(embed)

    def _book(self, order: Order, request: SlotRequest) -> Booking:
        return book(order, self.settings, self._destinations, self._current_hold(), request)

    async def _serve(
        self,
        booking: Booking,
        work: Callable[[Exchange], Awaitable[Result]],
        may_repeat: Callable[[], bool],
        report: Report,
    ) -> Result:
        """Do the work in a slot on a suitable host, failing over and retrying while time lasts."""
        with self._fleet.route(booking.model, booking.endpoints) as route:
            try:
                async with booking.limit.guard() as deadline:
                    return await persist(
                        route,
                        partial((booking.hold or self._fleet).slot, route, booking.request),
                        lambda candidate: work(
                            Exchange(self._fleet, self.settings, route, candidate)
                        ),
                        may_repeat=may_repeat,
                        retries=booking.retries,
                        retry_base=self.settings.retry_base,
                        deadline=deadline,
                    )
            finally:
                report.queue_wait = route.queue_seconds


def _for_choice(index: int, emit: Emit, event: ChatEvent) -> None:
    emit(event if isinstance(event, Sending | OfChoice) else OfChoice(index, event))


async def _all_or_none(choices: list[Coroutine[Any, Any, Summary]]) -> list[Summary]:
    try:
        async with asyncio.TaskGroup() as group:
            tasks = list(map(group.create_task, choices))
    except BaseExceptionGroup as failures:
        raise failures.exceptions[0] from failures.exceptions[0].__cause__
    return [task.result() for task in tasks]
