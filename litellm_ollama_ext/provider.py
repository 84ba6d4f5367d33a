"""The story of one request, from the caller's words to the last event. Each step is delegated."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from .chat.attempt import Attempt
from .chat.embedding import Embeddings, explain_overflow, read_embed_request, read_embeddings
from .chat.events import ChatEvent, Report, Sending, Summary
from .chat.request import read_chat_request
from .chat.turn import Turn
from .chat.values import whole
from .control.management import ModelManagement
from .control.reservations import Reservations
from .errors import ContextWindowError, CorvidOllamaError, RequestTimeoutError
from .fleet.destinations import Access
from .fleet.fleet import Claim
from .fleet.persistence import persist
from .fleet.route import Route, Stop
from .fleet.survey import describe, unless_hanging
from .ollama.faults import ConnectionLostError
from .ollama.names import parse_model_name
from .ollama.silence import Silence
from .ollama.wire import Json
from .runtime import Job

Result = TypeVar("Result")
_Work = Callable[[Route, Stop], Awaitable[Result]]


@dataclass(frozen=True, slots=True)
class Order:
    """What every kind of call brings along."""

    model: str
    params: Mapping[str, Any] = field(repr=False)
    access: Access
    timeout: float | None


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
        serve = self._server(order, *request.conversation.fingerprints())

        async def chat(emit: Callable[[ChatEvent], None]) -> Summary:
            turn = Turn(request, self.settings, emit, streamed=streamed)
            await serve(partial(self._converse, turn), turn.may_repeat, turn.summary.report)
            return turn.summary

        return Job(chat)

    def embed_job(self, order: Order, texts: object) -> Job[Sending, Embeddings]:
        body = read_embed_request(texts, order.params, self.settings)
        serve = self._server(order)

        async def embed(emit: Callable[[Sending], None]) -> Embeddings:
            report = Report()
            work = partial(self._embed, body, report, emit)
            embeddings: Embeddings = await serve(work, lambda: True, report)
            return embeddings

        return Job(embed)

    def _server(
        self, order: Order, conversation: tuple[int, ...] = (), continues: tuple[int, ...] = ()
    ) -> Callable[[_Work[Any], Callable[[], bool], Report], Awaitable[Any]]:
        """Settle, on the caller's thread, where the request may go and in whose slot."""
        model = parse_model_name(order.model)
        endpoints = self._destinations.for_model(model, order.access)
        priority = whole("slot_priority", order.params.get("slot_priority", 0))
        claim = Claim(priority, conversation, continues)
        hold = self._current_hold()
        seconds = min(self.settings.request_timeout_ms / 1000, order.timeout or float("inf"))

        async def serve(
            work: _Work[Result], may_repeat: Callable[[], bool], report: Report
        ) -> Result:
            with self._fleet.route(model, endpoints) as route:
                try:
                    async with asyncio.timeout(seconds):
                        return await persist(
                            route,
                            partial((hold or self._fleet).slot, route, claim),
                            partial(work, route),
                            may_repeat=may_repeat,
                            settings=self.settings,
                            deadline=time.monotonic() + seconds,
                        )
                except TimeoutError:
                    raise RequestTimeoutError(
                        f"{model.given} did not finish within {seconds:g} s, the wait for a slot "
                        "included. Raise `timeout` or OLLAMA_REQUEST_TIMEOUT (milliseconds)."
                    ) from None
                finally:
                    report.queue_wait = route.queue_seconds

        return serve

    async def _converse(self, turn: Turn, route: Route, stop: Stop) -> None:
        """In one slot, ask until the reply will do."""
        async with unless_hanging(route, stop, turn.may_repeat):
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
