"""A request for a model's work: down the proxy's ordinary path, and back in Ollama's shape."""

from collections.abc import Callable, Sequence

from .. import errors
from ..chat.request.options import read_keep_alive
from ..ollama.wire import Json, keep_alive_seconds
from . import failures, translation
from .asgi import Client
from .context import RouteContext, route_context
from .failures import RouteError
from .reply_lines import ReplyLines
from .targets import Target
from .translation import Translation, UntranslatableError

TRANSLATORS: dict[str, Callable[[Json], Translation]] = {
    "/api/chat": translation.translate_chat,
    "/api/generate": translation.translate_generate,
    "/api/embed": translation.translate_embed,
    "/api/embeddings": translation.translate_embeddings,
}


class Inference:
    def __init__(
        self, client: Client, body: Json, group: Sequence[Target], *, serves_as_named: bool
    ) -> None:
        """`group` is what serves the model. Only the proxy can say for sure that nothing does."""
        self._client, self._group = client, group
        self._name = translation.read_model(body)
        self._request = TRANSLATORS[client.path](body)
        self._is_embedding = self._request.route == translation.EMBEDDING_ROUTE
        is_generate = client.path == "/api/generate" or self._request.is_empty
        self._context = RouteContext(serves_as_named, self._request.fields, is_generate)
        self._lines = ReplyLines(
            self._name, group, self._context, is_chat=client.path == "/api/chat"
        )
        self._late_failure: RouteError | None = None

    @property
    def has_nothing_to_do(self) -> bool:
        """A hosted model is neither loaded nor unloaded."""
        return self._request.is_empty and not all(target.model for target in self._group)

    async def serve(self) -> None:
        client, request = self._client, self._request
        if request.fields.get("suffix") and self._group and not any(t.model for t in self._group):
            raise RouteError(400, f"{self._name} does not support insert")
        body = {"model": self._group[0].name if self._group else self._name, **request.body}
        is_stream = bool(body.get("stream"))
        token = route_context.set(self._context)
        try:
            answer = await client.ask_proxy(request.route, body, self._send if is_stream else None)
        finally:
            route_context.reset(token)
        if answer.status != 200 or self._late_failure:
            raise self._explained(self._late_failure or failures.of_answer(answer))
        if not is_stream:
            await self.answer(answer.json())
        elif not self._lines.has_ended:
            raise errors.IncompleteReplyError("The reply ended before the model was done.")
        else:
            for line in self._lines.last_lines():
                await client.write_line(line, is_last=line["done"])

    async def answer(self, reply: Json) -> None:
        if self._is_embedding:
            body = self._lines.of_embeddings(reply)
            if self._client.path == "/api/embeddings":
                body = {"embedding": next(iter(body["embeddings"]), []), **self._context.for_client}
        elif self._request.is_empty:
            body = self._lines.of_load(self._load_reason())
        else:
            body = self._lines.of_whole(reply)
        await self._client.answer(body)

    def _load_reason(self) -> str:
        if said := self._context.summary.report.stop_reason:  # `keep_alive` may be locked.
            return "unload" if said == "unload" else "load"
        wish = read_keep_alive(self._request.fields.get("keep_alive"))
        return "unload" if wish is not None and not keep_alive_seconds(wish) else "load"

    async def _send(self, event: Json) -> None:
        if event.get("error"):
            self._late_failure = self._late_failure or failures.of_event(event)
            return
        for line in self._lines.of_chunk(event):
            await self._client.write_line(line)

    def _explained(self, failure: RouteError) -> Exception:
        cause, status = self._context.error, failure.status
        is_own_name = not any(target.is_alias for target in self._group)
        is_unknown = not (self._group or cause) and status in (400, 404)
        is_missing = isinstance(cause, errors.ModelNotFoundError) and status == 404
        if is_unknown or (is_own_name and is_missing):
            return failures.not_found(self._name, is_embedding=self._is_embedding)
        said = failures.in_ollamas_words(failure, cause, is_embedding=self._is_embedding)
        # We read a request more strictly than Ollama does, and no program may fail for that.
        is_refused = type(cause) is errors.InvalidRequestError and status == 400
        is_ollamas = all(target.model for target in self._group)
        if is_refused and is_ollamas and not self._context.summary.report.attempts:
            return UntranslatableError(str(said), is_our_refusal=True)
        return said
