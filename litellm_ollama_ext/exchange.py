"""What happens in a slot: a request's attempts on one host, each under its limits on silence."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator

from .account import Account
from .chat.reply.attempt import Attempt
from .chat.reply.outputs import Sending
from .chat.reply.report import Report
from .chat.reply.timeouts import allowed_silence, timeout_error
from .chat.turn import Turn
from .control.core import Core
from .embedding import Embedding, Embeddings
from .errors import CorvidOllamaError, InvalidRequestError, OutOfMemoryError, RequestTimeoutError
from .fleet.hosts.residency import SERVERS_DEFAULT
from .fleet.hosts.traffic import Flight
from .fleet.probing import fail_if_hanging, refresh_before_attempt
from .fleet.route import Candidate, Route
from .notices import Code, Notice
from .ollama.error_texts import ConnectionLostError
from .ollama.silence import Silence
from .ollama.wire import Json, read_counts
from .recording import as_recorded, without_constants


class _Disconnect(Exception):
    """Raised to stop reading a reply, which closes the connection and so stops Ollama."""


class Exchange:
    def __init__(self, core: Core, route: Route, candidate: Candidate, account: Account) -> None:
        self._fleet = core.fleet
        self._settings = core.settings
        self._account = account
        self._route = route
        self._candidate = candidate
        self._url = candidate.endpoint.address.url

    async def chat(self, turn: Turn) -> None:
        """Send attempts until the turn accepts a reply or gives up."""
        route, candidate, report = self._route, self._candidate, turn.summary.report
        async with fail_if_hanging(route, candidate, turn.may_repeat):
            while not turn.is_over:
                model = await refresh_before_attempt(route, candidate, self._fleet.probe_timeout)
                attempt = turn.start(model, self._url)
                plan, window = attempt.plan, attempt.window or SERVERS_DEFAULT
                try:
                    with self._sending(plan.path, plan.body, window, report) as (flight, lines):
                        await self._read_reply(attempt, flight, lines)
                except CorvidOllamaError as error:
                    attempt.fail(error)
                attempt.finish()
                await _read_backlog(attempt)
                attempt.unwrap_answer()
                self._account.log(
                    "got %d lines, %d tokens and %d calls; done_reason %s",
                    *(attempt.lines, attempt.counts.completion_tokens, len(attempt.calls.made)),
                    attempt.cut.name.lower() if attempt.cut else attempt.done_reason,
                )
                turn.advance(attempt)
        if spill := await candidate.host.memory.take_spill_warning(candidate.model.key):
            report.warn(Notice(Code.GPU_SPILL, spill))

    async def embed(self, embedding: Embedding, emit: Callable[[Sending], None]) -> Embeddings:
        """Send attempts until Ollama accepts the texts."""
        route, candidate = self._route, self._candidate
        async with fail_if_hanging(route, candidate, lambda: True):
            while True:
                model = await refresh_before_attempt(route, candidate, self._fleet.probe_timeout)
                body = embedding.begin(model, self._url)
                emit(Sending(f"{self._url}/api/embed", body))
                window = embedding.window_for(model)
                try:
                    with self._sending("/api/embed", body, window, embedding.report) as (flight, _):
                        answer = await self._fetch_embeddings(body, flight)
                except (InvalidRequestError, OutOfMemoryError) as error:
                    embedding.adapt_or_raise(error, model)
                else:
                    return embedding.read(answer, model)

    @contextlib.contextmanager
    def _sending(
        self, path: str, body: Json, window: int | None, report: Report
    ) -> Iterator[tuple[Flight, list[Json] | None]]:
        """Wraps an attempt. If the call is being recorded, also gives the list for its lines."""
        candidate, account, recording = self._candidate, self._account, self._account.recording
        account.log(
            "attempt %d (%s) goes to %s%s for %s, with a window of %s, after %.3f s in the queue",
            *(report.attempts, report.corrections[-1]["reason"] if report.corrections else "first"),
            *(self._url, path, candidate.wire_name, window, self._route.queue_seconds),
        )
        record = None
        if recording:
            server = candidate.host.catalogue.description(candidate.model.key)
            record = recording.add_attempt(path, body, server)
        with candidate.sending(window, body.get("keep_alive")) as flight:
            try:
                yield flight, record["lines"] if record else None
            except CorvidOllamaError as error:
                account.log("attempt %d failed: %s", report.attempts, type(error).__name__)
                if record:
                    record["error"] = as_recorded(error)
                raise
            finally:
                report.loads += flight.causes_load and flight.last_line_at is not None

    async def _read_reply(self, attempt: Attempt, flight: Flight, lines: list[Json] | None) -> None:
        candidate, plan = self._candidate, attempt.plan

        def longest_gap(lines_per_second: float | None) -> float:
            allowed = allowed_silence(attempt, self._settings, lines_per_second)
            return allowed + candidate.seconds_queued_in_ollama(flight)

        def on_line(line: Json) -> Awaitable[None] | None:
            silence.reset()
            if lines is not None:
                lines.append(without_constants(line))
            attempt.read(line)
            if attempt.must_disconnect:
                raise _Disconnect
            if attempt.done_reason:
                flight.counts = attempt.counts
                silence.check()  # The limit is shorter after the last line.
            flight.note_line()
            return _read_backlog(attempt) if attempt.has_unread_text else None

        silence = Silence(longest_gap, self._settings.idle_timeout)
        # Reading on after `done` keeps the connection, but the reply does not depend on it.
        try:
            async with silence.guard():
                await self._fleet.client.stream(candidate.endpoint, plan.path, plan.body, on_line)
        except TimeoutError:
            if not attempt.done_reason:
                raise timeout_error(attempt, self._settings, self._url) from None
        except (ConnectionLostError, _Disconnect):
            if not attempt.done_reason:
                raise

    async def _fetch_embeddings(self, body: Json, flight: Flight) -> Json:
        candidate, timeout = self._candidate, self._settings.first_token_timeout
        silence = Silence(lambda _: timeout + candidate.seconds_queued_in_ollama(flight), timeout)
        try:
            async with silence.guard():
                answer = await self._fleet.client.fetch(
                    candidate.endpoint, "POST", "/api/embed", body, timeout=None
                )
        except TimeoutError:
            raise RequestTimeoutError(
                f"Ollama at {self._url} did not answer /api/embed. If it is only slow, raise "
                f"CORVID_OLLAMA_FIRST_TOKEN_TIMEOUT (now {timeout:g} s)."
            ) from None
        flight.counts, flight.is_embedding = read_counts(answer), True
        flight.note_line()
        return answer


async def _read_backlog(attempt: Attempt) -> None:
    """A huge line is read in steps, between which other replies get their turn."""
    while attempt.has_unread_text:
        await asyncio.sleep(0)
        attempt.resume()
