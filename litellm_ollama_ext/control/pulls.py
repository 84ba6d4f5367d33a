"""Downloads under way. Callers who want the same model share one."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..errors import CorvidOllamaError
from ..fleet.fleet import Fleet
from ..ollama.connection.endpoint import Endpoint
from ..ollama.names import ModelName
from ..ollama.progress import PullProgress, PullStatus
from ..ollama.silence import Silence
from ..ollama.wire import Json
from ..recent import Recent
from ..runtime import spawn
from ..settings import Settings

_KEPT_SECONDS = 60
_MAX_FINISHED = 256

Watcher = Callable[[PullStatus], None]


@dataclass
class _Pull:
    progress: PullProgress
    watchers: list[Watcher] = field(default_factory=list)
    task: asyncio.Task[None] = field(init=False)

    def notify_watchers(self) -> None:
        for watcher in self.watchers:
            watcher(self.progress.current)


class Pulls:
    def __init__(self, fleet: Fleet, settings: Settings) -> None:
        self._fleet = fleet
        self._longest_silence = settings.first_token_timeout  # Verifying a large file is silent.
        self._active: dict[str, _Pull] = {}
        self._finished: Recent[str, tuple[float, PullStatus]] = Recent(_MAX_FINISHED)

    async def join(
        self, model: ModelName, endpoints: Sequence[Endpoint], watcher: Watcher
    ) -> PullStatus:
        """Start or join the download. It stops when its last watcher leaves."""
        if not (pull := self._active.get(model.key)):
            pull = self._active[model.key] = _Pull(PullProgress(model.given))
            pull.task = spawn(self._download(model, endpoints, pull))
        pull.watchers.append(watcher)
        try:
            await asyncio.shield(pull.task)
        finally:
            pull.watchers.remove(watcher)
            if not pull.watchers and not pull.progress.current.done:
                pull.task.cancel()
                self._finish(model, pull, "The download was interrupted. Pull again to resume it.")
        return pull.progress.current

    async def status(self, model: ModelName) -> PullStatus | None:
        if model.key in self._active:
            return self._active[model.key].progress.current
        finished_at, status = self._finished.get(model.key) or (0, None)
        return status if time.monotonic() - finished_at < _KEPT_SECONDS else None

    async def active(self) -> list[PullStatus]:
        return [pull.progress.current for pull in self._active.values()]

    async def _download(self, model: ModelName, endpoints: Sequence[Endpoint], pull: _Pull) -> None:
        problems = await asyncio.gather(*(self._on_host(model, e, pull) for e in endpoints))
        self._finish(model, pull, " ".join(filter(None, problems)) or None)

    async def _on_host(self, model: ModelName, endpoint: Endpoint, pull: _Pull) -> str | None:
        url = endpoint.address.url
        silence = Silence(lambda _: self._longest_silence, self._longest_silence)

        def on_line(line: Json) -> None:
            silence.reset()
            before = pull.progress.current
            pull.progress.read(url, line)
            if pull.progress.current != before:
                pull.notify_watchers()

        problem = f"Ollama at {url} ended the download without finishing it. Pull again."
        try:
            async with silence.guard():
                await self._fleet.client.stream(
                    endpoint, "/api/pull", {"model": model.given}, on_line
                )
        except TimeoutError:
            problem = f"The download on {url} has stalled. Pull again to resume it."
        except CorvidOllamaError as error:
            problem = str(error)
        self._fleet.ensure_host(endpoint.address).catalogue.forget(model.key)
        return None if url in pull.progress.succeeded_on else problem

    def _finish(self, model: ModelName, pull: _Pull, error: str | None) -> None:
        pull.progress.finish(error)
        del self._active[model.key]
        self._finished.put(model.key, (time.monotonic(), pull.progress.current))
        pull.notify_watchers()
