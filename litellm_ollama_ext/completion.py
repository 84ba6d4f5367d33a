"""A plain completion, on /api/generate: raw, or filling in before a suffix.

It shares a chat's windows, limits and attempts. But its prompt is not rendered, and its text is
passed on as it is: code may well hold what looks like a trace or a call.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .chat.prompt.plan import Plan
from .chat.reply.outputs import ChatEvent
from .chat.request import values
from .chat.request.messages import Conversation
from .chat.request.parameters import ChatRequest
from .chat.turn import Turn
from .errors import InvalidRequestError
from .ollama.models import ServedModel
from .ollama.wire import Json
from .settings import Settings


def is_plain_completion(params: Mapping[str, Any]) -> bool:
    return bool(params.get("suffix")) or values.switch("raw", params.get("raw", False))


def read_completion(request: ChatRequest, params: Mapping[str, Any]) -> Json:
    """The fields that stand in the place of `messages`."""
    messages, suffix = request.conversation.messages, params.get("suffix", "")
    if len(messages) != 1 or request.tools:
        raise InvalidRequestError("With `suffix` or `raw`, send one prompt and no tools.")
    if not isinstance(suffix, str):
        raise InvalidRequestError(f"`suffix` must be a string, not {type(suffix).__name__}.")
    # To Ollama, an empty prompt asks only for a load.
    prompt = messages[0].content or "\n"
    if not suffix:
        return {"prompt": prompt, "raw": True}
    if values.switch("raw", params.get("raw", False)):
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
        body = {name: value for name, value in plan.body.items() if name != "messages"}
        body |= self._fields
        if "suffix" in body and not model.can("insert"):
            if not self._may_drop_suffix:
                raise InvalidRequestError(
                    f"{model.name} cannot fill in before a `suffix`. Use a model with `insert`."
                )
            del body["suffix"]
        if not self._request.think.value:
            body["think"] = False
        return replace(plan, body=body, is_completion=True)
