"""The story of one request, from the caller's words to the last event. Each step is delegated."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TypeVar

from .chat.attempt import Attempt
from .chat.embedding import Embeddings, explain_overflow, read_embed_request, read_embeddings
from .chat.events import ChatEvent, Sending
from .chat.request import read_chat_request
from .chat.summary import Report, Summary
from .chat.turn import Turn
from .control.booking import Booking, Order, book
from .control.management import ModelManagement
from .control.reservations import Reservations
from .errors import ContextWindowError, CorvidOllamaError
from .fleet.persistence import persist
from .fleet.route import Route, Stop
from .fleet.survey import describe, unless_hanging
from .ollama.faults import ConnectionLostError
from .ollama.silence import Silence
from .ollama.wire import Json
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
        request = read_chat_request(messages, order.params, self.settings, images)
        booking = self._book(order, *request.conversation.fingerprints())

        async def chat(emit: Callable[[ChatEvent], None]) -> Summary:
            turn = Turn(request, self.settings, booking.limit.watching(emit), streamed=streamed)
            work = partial(self._converse, turn)
            try:
                await self._serve(booking, work, turn.may_repeat, turn.summary.report)
            except CorvidOllamaError as error:
                if not turn.settles_after(error):
                    raise
            return turn.summary

        return Job(chat, is_urgent=lambda event: streamed or isinstance(event, Sending))

    def embed_job(self, order: Order, texts: object) -> Job[Sending, Embeddings]:
        body = read_embed_request(texts, order.params, self.settings)
        booking, report = self._book(order), Report()
        return Job(
            lambda emit: self._serve(
                booking, partial(self._embed, body, report, emit), lambda: True, report
            )
        )

    def _book(self, order: Order, *conversation: tuple[int, ...]) -> Booking:
        return book(order, self.settings, self._destinations, self._current_hold(), *conversation)

    async def _serve(
        self,
        booking: Booking,
        work: Callable[[Route, Stop], Awaitable[Result]],
        may_repeat: Callable[[], bool],
        report: Report,
    ) -> Result:
        """Do the work in a slot on a suitable host, failing over and retrying while time lasts."""
        with self._fleet.route(booking.model, booking.endpoints) as route:
            try:
                async with booking.limit.guard() as deadline:
                    return await persist(
                        route,
                        partial((booking.hold or self._fleet).slot, route, booking.claim),
                        partial(work, route),
                        may_repeat=may_repeat,
                        retries=booking.retries,
                        retry_base=self.settings.retry_base,
                        deadline=deadline,
                    )
            finally:
                report.queue_wait = route.queue_seconds

    async def _converse(self, turn: Turn, route: Route, stop: Stop) -> None:
        """In one slot, ask until the reply will do."""
        async with unless_hanging(route, stop, turn.is_stalled):
            while True:
                model = await describe(route, stop, self._fleet.patience)
                attempt = turn.begin(model, stop.endpoint.address.url)
                try:
                    with stop.host.residency.expecting(stop.model.key, attempt.window):
                        await self._exchange(stop, attempt)
                except CorvidOllamaError as error:
                    if not turn.adapts_to(attempt, error):
                        raise
                else:
                    if turn.accepts(attempt):
                        return

    async def _exchange(self, stop: Stop, attempt: Attempt) -> None:
        silence = Silence(attempt.allowed_silence, self.settings.idle_timeout)

        def on_line(line: Json) -> None:
            silence.broken()
            attempt.read(line)
            if attempt.done_reason:
                silence.look_in()

        # Reading on after `done` keeps the connection, but the reply does not depend on it.
        try:
            async with silence.guard():
                await self._fleet.client.stream(
                    stop.endpoint, "/api/chat", attempt.plan.body, on_line
                )
        except TimeoutError:
            if not attempt.done_reason:
                raise attempt.timeout_error(stop.endpoint.address.url) from None
        except ConnectionLostError:
            if not attempt.done_reason:
                raise
        attempt.finish()

    async def _embed(
        self, body: Json, report: Report, emit: Callable[[Sending], None], route: Route, stop: Stop
    ) -> Embeddings:
        report.host = stop.endpoint.address.url
        report.attempts += 1
        body = {"model": stop.wire_name, **body}
        emit(Sending(report.host, body))
        fetch = partial(self._fleet.client.fetch, timeout=self.settings.first_token_timeout)
        async with unless_hanging(route, stop, lambda: True):
            model = await describe(route, stop, self._fleet.patience)
            try:
                with stop.host.residency.expecting(stop.model.key, None):
                    answer = await fetch(stop.endpoint, "POST", "/api/embed", body)
            except ContextWindowError as error:
                raise explain_overflow(error) from None
        return read_embeddings(answer, len(body["input"]), report, model)
