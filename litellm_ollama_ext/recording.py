"""A call's content, for a journal that keeps it: all that it takes to show and to replay the call.

Only what is named here is kept, so no key or header can come along.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .chat.reply.outputs import ChatEvent, OfChoice
from .chat.request.hosted_tools import is_hosted
from .chat.request.parameters import PARAMETERS
from .errors import CorvidOllamaError
from .ollama.wire import Json
from .settings import Settings
from .time_limit import Emit
from .toolcalls.events import Call, Reasoning, Text

# Settings that a call can pass under the same name, which is how a replay gets them.
_SETTINGS = ("corrective_retry", "drop_old_turns", "stop_repeats", "on_loop", "num_predict")
_ON_EVERY_LINE = ("model", "created_at", "context")


class Recording:
    def __init__(self) -> None:
        self._request: Json = {}
        self._images: Mapping[str, str] = {}
        self._server: Json = {}
        self._attempts: list[Json] = []
        self._outputs: defaultdict[int, list[object]] = defaultdict(list)

    def add_request(
        self, params: Mapping[str, Any], settings: Settings, images: Mapping[str, str], **given: Any
    ) -> None:
        standing = {name: getattr(settings, name) for name in _SETTINGS if settings.is_set(name)}
        if "max_tokens" in params or "max_completion_tokens" in params:
            standing.pop("num_predict", None)
        known = {name: value for name, value in params.items() if name in PARAMETERS}
        if isinstance(tools := known.get("tools"), list | tuple):
            known["tools"] = list(map(_without_secrets, tools))
        # The entry is written later, and by then the caller may have added to its lists.
        self._request = {
            name: list(value) if isinstance(value, list) else value
            for name, value in (standing | known | given).items()
        }
        self._images = images

    def watching(self, emit: Emit) -> Emit:
        def watched(event: ChatEvent) -> None:
            index, output = (
                (event.index, event.output) if isinstance(event, OfChoice) else (0, event)
            )
            self._outputs[index].append(output)
            emit(event)

        return watched

    def add_attempt(self, path: str, body: Json, server: Json) -> Json:
        """Returns the attempt's record, to which its `lines` and its `error` are added."""
        self._server = server
        self._attempts.append({"path": path, "body": body, "lines": []})
        return self._attempts[-1]

    def content(self, error: Exception | None) -> Json:
        return {
            "request": self._request,
            "images": self._images,
            "server": self._server,
            "attempts": self._attempts,
            "reply": [_message(self._outputs[index]) for index in sorted(self._outputs)],
            "error": str(error) if isinstance(error, CorvidOllamaError) else None,
        }


def without_constants(line: Json) -> Json:
    return {key: value for key, value in line.items() if key not in _ON_EVERY_LINE}


def as_recorded(error: CorvidOllamaError) -> Json:
    """Without a status, the connection failed or fell silent."""
    status, text = error.ollamas_answer or (None, type(error).__name__)
    return {"status": status, "text": text}


def _without_secrets(tool: Any) -> Any:
    """A hosted tool, such as `mcp`, may hold a key. We use only its type and its name."""
    return {key: tool[key] for key in ("type", "name") if key in tool} if is_hosted(tool) else tool


def _message(outputs: list[object]) -> Json:
    return {
        "thinking": "".join(each.text for each in outputs if isinstance(each, Reasoning)),
        "content": "".join(each.text for each in outputs if isinstance(each, Text)),
        "tool_calls": [
            {"name": each.name, "arguments": each.arguments}
            for each in outputs
            if isinstance(each, Call)
        ],
    }
