"""A completion, on /api/generate: raw, filling in before a suffix, or only loading the model.

It shares a chat's windows, limits and attempts. But its prompt is not rendered, and its text is
passed on as it is: code may well hold what looks like reasoning or a call.

An ordinary prompt to the proxy's own /api/generate is a chat in all but its route, which it keeps
since only that one returns a `context`.
"""

from collections.abc import Callable, Mapping
from typing import Any

from .chat.prompt.plan import Plan
from .chat.reply.outputs import ChatEvent
from .chat.request import values
from .chat.request.messages import Conversation
from .chat.request.options import has_ollamas_defaults
from .chat.request.parameters import ChatRequest
from .chat.turn import Turn
from .errors import InvalidRequestError
from .ollama.models import ServedModel
from .ollama.wire import Json
from .settings import Settings


def is_plain_completion(params: Mapping[str, Any]) -> bool:
    return _is_verbatim(params) or has_ollamas_defaults(params)


def _is_verbatim(params: Mapping[str, Any]) -> bool:
    return bool(params.get("suffix")) or values.boolean("raw", params.get("raw", False))


def read_completion(request: ChatRequest, params: Mapping[str, Any]) -> Json:
    """The fields that stand in the place of `messages`. Empty if those are to be rendered."""
    messages, suffix = request.conversation.messages, params.get("suffix", "")
    if not _is_verbatim(params):
        return {} if any(message.content for message in messages) else {"prompt": ""}
    if len(messages) != 1 or request.tools:
        raise InvalidRequestError("With `suffix` or `raw`, send one prompt and no tools.")
    if not isinstance(suffix, str):
        raise InvalidRequestError(f"`suffix` must be a string, not {type(suffix).__name__}.")
    # To Ollama, an empty prompt asks only for a load.
    prompt = messages[0].content or "\n"
    if not suffix:
        return {"prompt": prompt, "raw": True}
    if values.boolean("raw", params.get("raw", False)):
        raise InvalidRequestError("Ollama ignores `suffix` in a `raw` prompt. Leave one out.")
    return {"prompt": prompt, "suffix": suffix}


class Completion(Turn):
    def __init__(
        self,
        request: ChatRequest,
        settings: Settings,
        emit: Callable[[ChatEvent], None],
        *,
        streamed: bool,
        fields: Json,
        may_drop_suffix: bool,
    ) -> None:
        super().__init__(request, settings, emit, streamed=streamed)
        self._fields = fields
        self._may_drop_suffix = may_drop_suffix

    def _plan(self, model: ServedModel, conversation: Conversation) -> Plan:
        plan = super()._plan(model, conversation)
        body = plan.body
        if not (fields := self._fields or _as_prompt(body["messages"])):
            return plan
        del body["messages"]
        body |= fields
        plan.is_completion = bool(self._fields)
        if "suffix" in body and not model.can("insert"):
            if not self._may_drop_suffix:
                raise InvalidRequestError(
                    f"{model.name} cannot fill in before a `suffix`. Use a model with `insert`."
                )
            del body["suffix"]
        wish = self._request.think
        if plan.is_completion and not (wish.value or wish.is_left_to_ollama):
            body["think"] = False
        return plan


def _as_prompt(messages: list[Json]) -> Json:
    """Empty if a correction has added turns, which only a chat can hold."""
    roles = [message["role"] for message in messages]
    if roles not in (["user"], ["system", "user"]):
        return {}
    system, last = messages[0]["content"] if len(roles) == 2 else "", messages[-1]
    fields = {"system": system, "prompt": last["content"], "images": last.get("images")}
    return {name: value for name, value in fields.items() if value}
