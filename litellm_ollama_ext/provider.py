"""The story of one request, from the caller's words to the last event. Each step is delegated."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

from .chat.attempt import Attempt
from .chat.embedding import Embedding, Embeddings
from .chat.events import ChatEvent, Sending
from .chat.request import read_chat_request
from .chat.summary import Report, Summary
from .chat.turn import Turn
from .control.booking import Booking, Order, book
from .control.management import ModelManagement
from .control.reservations import Reservations
from .errors import ContextWindowError, CorvidOllamaError, RequestTimeoutError
from .fleet.residency import SERVERS_DEFAULT
from .fleet.retries import persist
from .fleet.route import Candidate, Route
from .fleet.slots.queue import SlotRequest
from .fleet.survey import prepare, unless_hanging
from .fleet.traffic import Flight
from .ollama.faults import ConnectionLostError
from .ollama.silence import Silence
from .ollama.wire import Json, read_counts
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
        conversation, continues = request.conversation.fingerprints()
        booking = self._book(order, SlotRequest(conversation=conversation, continues=continues))

        async def chat(emit: Callable[[ChatEvent], None]) -> Summary:
            turn = Turn(request, self.settings, booking.limit.watching(emit), streamed=streamed)
            booked = replace(booking, request=replace(booking.request, window_for=turn.window_for))
            work = partial(self._converse, turn)
            try:
                await self._serve(booked, work, turn.may_repeat, turn.summary.report)
            except CorvidOllamaError as error:
                if not turn.settles_after(error):
                    raise
            return turn.summary

        return Job(chat, is_urgent=lambda event: streamed or isinstance(event, Sending))

    def embed_job(self, order: Order, texts: object) -> Job[Sending, Embeddings]:
        embedding = Embedding(texts, order.params, self.settings)
        booking = self._book(order, SlotRequest(window_for=embedding.window_for, is_embedding=True))
        return Job(
            lambda emit: self._serve(
                booking, partial(self._embed, embedding, emit), lambda: True, embedding.report
            )
        )

    def _book(self, order: Order, request: SlotRequest) -> Booking:
        return book(order, self.settings, self._destinations, self._current_hold(), request)

    async def _serve(
        self,
        booking: Booking,
        work: Callable[[Route, Candidate], Awaitable[Result]],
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
                        partial(work, route),
                        may_repeat=may_repeat,
                        retries=booking.retries,
                        retry_base=self.settings.retry_base,
                        deadline=deadline,
                    )
            finally:
                report.queue_wait = route.queue_seconds

    async def _converse(self, turn: Turn, route: Route, candidate: Candidate) -> None:
        """In one slot, ask until the reply will do."""
        async with unless_hanging(route, candidate, turn.is_stalled):
            while True:
                model = await prepare(route, candidate, self._fleet.patience)
                attempt = turn.begin(model, candidate.endpoint.address.url)
                try:
                    await self._exchange(candidate, attempt)
                except CorvidOllamaError as error:
                    if not turn.adapts_to(attempt, error):
                        raise
                else:
                    if turn.accepts(attempt):
                        break
        turn.summary.warn(await candidate.host.memory.spill_warning(candidate.model.key))

    async def _exchange(self, candidate: Candidate, attempt: Attempt) -> None:
        def allowance(lines_per_second: float | None) -> float:
            return attempt.allowed_silence(lines_per_second) + candidate.time_behind(flight)

        def on_line(line: Json) -> None:
            silence.broken()
            attempt.read(line)
            if attempt.done_reason:
                flight.counts = attempt.counts
                silence.look_in()
            flight.hear()

        silence = Silence(allowance, self.settings.idle_timeout)
        with candidate.sending(attempt.window or SERVERS_DEFAULT) as flight:
            # Reading on after `done` keeps the connection, but the reply does not depend on it.
            try:
                async with silence.guard():
                    await self._fleet.client.stream(
                        candidate.endpoint, "/api/chat", attempt.plan.body, on_line
                    )
            except TimeoutError:
                if not attempt.done_reason:
                    raise attempt.timeout_error(candidate.endpoint.address.url) from None
            except ConnectionLostError:
                if not attempt.done_reason:
                    raise
        attempt.finish()

    async def _embed(
        self,
        embedding: Embedding,
        emit: Callable[[Sending], None],
        route: Route,
        candidate: Candidate,
    ) -> Embeddings:
        """In one slot, ask until the texts fit."""
        url = candidate.endpoint.address.url
        async with unless_hanging(route, candidate, lambda: True):
            while True:
                model = await prepare(route, candidate, self._fleet.patience)
                body = embedding.begin(model, url)
                emit(Sending(url, body))
                try:
                    with candidate.sending(embedding.window_for(model)) as flight:
                        answer = await self._fetch_embeddings(candidate, flight, body)
                except ContextWindowError as error:
                    embedding.grow(model, error)
                else:
                    return embedding.read(answer, model)

    async def _fetch_embeddings(self, candidate: Candidate, flight: Flight, body: Json) -> Json:
        patience, endpoint = self.settings.first_token_timeout, candidate.endpoint
        try:
            async with Silence(
                lambda _: patience + candidate.time_behind(flight), patience
            ).guard():
                answer = await self._fleet.client.fetch(
                    endpoint, "POST", "/api/embed", body, timeout=None
                )
        except TimeoutError:
            raise RequestTimeoutError(
                f"Ollama at {endpoint.address.url} did not answer /api/embed. If it is only slow, "
                f"raise CORVID_OLLAMA_FIRST_TOKEN_TIMEOUT (now {patience:g} s)."
            ) from None
        flight.counts = read_counts(answer)
        flight.hear()
        return answer
