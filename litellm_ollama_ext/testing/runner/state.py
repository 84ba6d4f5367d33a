"""What the routes share: the models, the script and the counters."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ..config import Config
from ..models import Model
from ..names import parse_name, split_source
from ..script import Fault, Reply, Step
from ..wire.exchange import ApiError, Exchange
from ..wire.go import Json
from .scheduler import Scheduler, Ticket

_CLOUD_CAPABILITIES = ("completion", "tools", "thinking")
_CACHE_BYTES_PER_TOKEN = 23040


@dataclass(frozen=True)
class Target:
    """The model that a request names."""

    model: Model
    echoed_name: str
    in_cloud: bool


def greet(body: Json) -> Step:
    # `calls` skips the parsers, so that every kind of model gives the greeting as content.
    return Reply("Hello from the stand-in.", calls=())


class State:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.scheduler = Scheduler(config)
        # Newest first. Replaced, never changed, so that readers need no lock.
        self.models: dict[str, Model] = {}
        self.registry: dict[str, Model] = {}
        self.steps: deque[Step] = deque()
        self.pull_scripts: deque[Sequence[Json | Fault]] = deque()
        self.respond: Callable[[Json], Step] = greet
        self.active: set[Exchange] = set()
        self.peak_active = 0
        self.disconnects = 0
        self._lock = threading.Lock()

    def install(self, model: Model) -> None:
        key = parse_name(model.name).key
        with self._lock:
            self.models = {key: model} | self._models_without(key)

    def uninstall(self, name: str) -> bool:
        key = parse_name(name).key
        with self._lock:
            model = self.models.get(key)
            self.models = self._models_without(key)
        if model:
            self.scheduler.unload(model)
        return model is not None

    def find(self, name: str) -> Target | None:
        bare, has_cloud_marker = split_source(name)
        model = self.models.get(parse_name(bare).key)
        if not has_cloud_marker:
            return Target(model, name, bool(model.remote_host)) if model else None
        self.require_cloud()
        listed = (each for each in self.models.values() if each.name.lower() == name.lower())
        model = next(listed, model) or Model(bare, capabilities=_CLOUD_CAPABILITIES)
        return Target(replace(model, name=bare), bare, in_cloud=True)

    def require_cloud(self) -> None:
        if not self.config.cloud:
            raise ApiError(403, "ollama cloud is disabled: remote model is unavailable")

    def next_step(self, body: Json) -> Reply | Fault:
        with self._lock:
            step = self.steps.popleft() if self.steps else None
        if step is None:
            step = self.respond(body)
        return as_action(step)

    def next_fault(self) -> Fault | None:
        with self._lock:
            step = self.steps[0] if self.steps else None
            if not isinstance(step, Fault):
                return None
            self.steps.popleft()
            return step

    def next_pull_script(self) -> Sequence[Json | Fault] | None:
        with self._lock:
            return self.pull_scripts.popleft() if self.pull_scripts else None

    @contextmanager
    def in_progress(self, exchange: Exchange) -> Iterator[None]:
        with self._lock:
            self.active.add(exchange)
            if len(self.active) > self.peak_active:
                # A client may cancel and send again before the first request's thread notices.
                wanted = sum(each is exchange or not each.is_abandoned for each in self.active)
                self.peak_active = max(self.peak_active, wanted)
        try:
            yield
        except ConnectionError:
            with self._lock:
                self.disconnects += 1
            raise
        finally:
            with self._lock:
                self.active.remove(exchange)

    @contextmanager
    def serving(self, ticket: Ticket, exchange: Exchange) -> Iterator[float]:
        """Wait for the ticket's model and slot. Gives the seconds that loading took."""
        load_seconds = 0.0

        def load() -> None:
            nonlocal load_seconds
            load_seconds = self.config.load_seconds
            exchange.pause(load_seconds)
            if not self.fits_in_memory(ticket):
                raise _out_of_memory(ticket.options.num_ctx * _CACHE_BYTES_PER_TOKEN)

        with self.scheduler.serve(ticket, exchange.wait_for, load):
            yield load_seconds

    def fits_in_memory(self, ticket: Ticket) -> bool:
        memory, max_ctx = self.config.memory, self.config.max_ctx_in_memory
        weights_fit = memory is None or ticket.model.size <= memory
        return weights_fit and (max_ctx is None or ticket.options.num_ctx <= max_ctx)

    def _models_without(self, key: str) -> dict[str, Model]:
        return {other: model for other, model in self.models.items() if other != key}


def as_action(step: object) -> Reply | Fault:
    if isinstance(step, Reply | Fault):
        return step
    if isinstance(step, str):
        return Reply(step)
    raise TypeError(f"a step is a str, a Reply or a Fault, not {type(step).__name__}")


def _out_of_memory(size: int) -> ApiError:
    return ApiError(
        500,
        "llama-server process has terminated: exit status 1: ggml_aligned_malloc: "
        f"insufficient memory (attempted to allocate {size / 2**20:.2f} MB)\n"
        f"ggml_backend_cpu_buffer_type_alloc_buffer: failed to allocate buffer of size {size}\n"
        f"alloc_tensor_range: failed to allocate CPU buffer of size {size}\n"
        "llama_init_from_model: failed to initialize the context: "
        "failed to allocate buffer for kv cache",
    )
