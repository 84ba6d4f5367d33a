"""One request, from the caller's arguments to the last event. Each step is delegated."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from .account import Account
from .chat.reply.outputs import ChatEvent, OfChoice, Sending
from .chat.reply.report import Report
from .chat.reply.summary import Summary
from .chat.request.parameters import read_chat_request
from .chat.request.values import integer
from .chat.turn import Turn
from .completion import Completion, is_plain_completion, read_completion
from .control.core import Core
from .control.reservations import enclosing_reservation
from .embedding import Embedding, Embeddings
from .errors import CorvidOllamaError
from .exchange import Exchange
from .fleet.destinations import NO_ACCESS, Access
from .fleet.retries import with_retries
from .fleet.slots.queue import SlotRequest
from .notices import Notice
from .ollama.names import parse_model_name
from .runtime import Job
from .time_limit import Emit, TimeLimit

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Request:
    """What the caller passed, besides the messages or texts."""

    model: str
    params: Mapping[str, Any] = field(default_factory=dict, repr=False)
    access: Access = NO_ACCESS
    timeout: float | None = None
    stream_timeout: float | None = None
    """The longest wait for the first output, and for each next one."""
    caller_retries: bool = False
    """LiteLLM sends it again if it fails, so we do not."""
    may_fall_back: bool = False
    """It came through a Router, for which an early refusal is better than a long wait."""
    is_text_completion: bool = False
    drops_params: bool = False
    client: str = ""
    """Stands for the proxy's key that sent it. Different clients take turns in the queue."""
    client_priority: int = 0
    """Orders it among that client's own requests, whereas `slot_priority` holds across clients."""
    warnings: Sequence[Notice] = ()
    """What the adapter changed, for the report."""


class Serving:
    """Checks a request on the caller's thread. Its job starts when it is first read."""

    def __init__(self, core: Core, request: Request, account: Account | None = None) -> None:
        self._core = core
        self._account = account or Account(core, request.model)
        self._request = request
        self._model = parse_model_name(request.model)
        self._endpoints = core.destinations.for_model(self._model, request.access)
        self._reservation = enclosing_reservation(core)
        priority = integer("slot_priority", request.params.get("slot_priority", 0))
        self._slot = SlotRequest(
            priority,
            may_fall_back=request.may_fall_back,
            client=request.client,
            client_priority=request.client_priority,
        )

    def chat(
        self, messages: object, images: Mapping[str, str], *, streamed: bool
    ) -> Job[ChatEvent, Summary]:
        given, settings, account = self._request.params, self._core.settings, self._account
        if account.recording:
            kind = {"text_completion": True} if self._request.is_text_completion else {}
            account.recording.add_request(
                given, settings, images, messages=messages, stream=streamed, **kind
            )
        is_plain = self._request.is_text_completion and is_plain_completion(given)
        params = {**given, "suffix": ""} if is_plain else given
        chat = read_chat_request(messages, params, settings, images)
        chat = replace(chat, warnings=[*self._request.warnings, *chat.warnings])
        make_turn: Callable[..., Turn] = Turn
        if is_plain:
            fields, drops = read_completion(chat, given), self._request.drops_params
            make_turn = partial(Completion, fields=fields, may_drop_suffix=drops)
        hashes, earlier_hashes = chat.conversation.hashes()
        slot = replace(self._slot, prompt_hashes=hashes, earlier_hashes=earlier_hashes)

        async def choice(index: int, emit: Emit) -> None:
            limit = self._time_limit()
            turn = make_turn(
                chat.for_choice(index), settings, limit.watching(emit), streamed=streamed
            )
            account.summaries.append(turn.summary)
            work = partial(Exchange.chat, turn=turn)
            own_slot = replace(slot, window_for=turn.window_for)
            try:
                await self._serve(work, own_slot, limit, turn.may_repeat, turn.summary.report)
            except CorvidOllamaError as error:
                turn.give_up(error)

        async def all_choices(emit: Emit) -> Summary:
            emit = account.recording.watching(emit) if account.recording else emit
            with account.closing():
                if chat.choices == 1:
                    await choice(0, emit)
                else:
                    indexes = range(chat.choices)
                    await _all_or_none(
                        [choice(at, partial(_for_choice, at, emit)) for at in indexes]
                    )
            return account.summary

        return Job(all_choices)

    def embed(self, texts: object) -> Job[Sending, Embeddings]:
        params, settings, account = self._request.params, self._core.settings, self._account
        if account.recording:
            account.recording.add_request(params, settings, {}, input=texts)
        embedding = Embedding(texts, params, settings)
        embedding.report.warn(*self._request.warnings)
        account.summaries.append(Summary(embedding.report))
        slot = replace(self._slot, window_for=embedding.window_for, is_embedding=True)

        async def embed(emit: Callable[[Sending], None]) -> Embeddings:
            work = partial(Exchange.embed, embedding=embedding, emit=emit)
            with account.closing():
                limit = self._time_limit()
                return await self._serve(work, slot, limit, lambda: True, embedding.report)

        return Job(embed)

    def _time_limit(self) -> TimeLimit:
        request = self._request
        return TimeLimit(
            request.model, request.timeout, request.stream_timeout, self._core.settings
        )

    async def _serve(
        self,
        work: Callable[[Exchange], Awaitable[Result]],
        slot: SlotRequest,
        limit: TimeLimit,
        may_repeat: Callable[[], bool],
        report: Report,
    ) -> Result:
        """Do the work in a slot on a suitable host, failing over and retrying while time lasts."""
        fleet, settings = self._core.fleet, self._core.settings
        with fleet.route(self._model, self._endpoints) as route:
            try:
                async with limit.guard() as deadline:
                    return await with_retries(
                        route,
                        partial((self._reservation or fleet).slot, route, slot),
                        lambda candidate: work(
                            Exchange(self._core, route, candidate, self._account)
                        ),
                        may_repeat=may_repeat,
                        retries=0 if self._request.caller_retries else settings.retries,
                        retry_base=settings.retry_base,
                        deadline=deadline,
                    )
            finally:
                report.queue_wait = route.queue_seconds


def _for_choice(index: int, emit: Emit, event: ChatEvent) -> None:
    emit(event if isinstance(event, Sending | OfChoice) else OfChoice(index, event))


async def _all_or_none(choices: list[Coroutine[Any, Any, None]]) -> None:
    try:
        async with asyncio.TaskGroup() as group:
            for choice in choices:
                group.create_task(choice)
    except BaseExceptionGroup as failures:
        raise failures.exceptions[0] from failures.exceptions[0].__cause__
