"""A request to one of Ollama's routes, as one to the proxy's ordinary routes. No I/O."""

import base64
import contextlib
import itertools
import json
import re
from dataclasses import dataclass
from typing import Any

from ..chat.request import values
from ..errors import InvalidRequestError
from ..ollama.wire import Json

CHAT_ROUTE, EMBEDDING_ROUTE = "/v1/chat/completions", "/v1/embeddings"

_SURROGATE = re.compile(rb"\\ud[89a-f]", re.IGNORECASE)
_KINDS = {
    str: "a string",
    bool: "true or false",
    list: "a list",
    dict: "an object",
    int: "a whole number",
}
_ROLES = ("system", "developer", "user", "assistant", "tool", "control")
# These need Ollama's own templates or tokenizer.
_UNTRANSLATABLE = ("template", "context", "_debug_render_only")
_LOADING_FIELDS = ("keep_alive", "shift", "slot_priority")
_EMBEDDING_FIELDS = ("keep_alive", "slot_priority", "dimensions")
_CHAT_FIELDS = (
    *_LOADING_FIELDS,
    *("think", "format", "logprobs", "top_logprobs"),
    *("tool_mode", "corrective_retry", "drop_old_turns"),
)
_PORTABLE_OPTIONS = ("temperature", "top_p", "seed", "frequency_penalty", "presence_penalty")
_EFFORTS = {True: "medium", "low": "low", "medium": "medium", "high": "high", "max": "high"}
_IMAGE_TYPES = {b"\xff\xd8": "jpeg", b"GIF8": "gif", b"RIFF": "webp"}
# Ollama caches no reply, and the cache's key would lack the fields that go beside the request.
_ALWAYS = {"drop_params": True, "cache": {"no-cache": True, "no-store": True}}


class UntranslatableError(InvalidRequestError):
    """Only Ollama itself can serve the request."""

    def __init__(self, message: str, *, is_our_refusal: bool = False) -> None:
        super().__init__(message)
        self.is_our_refusal = is_our_refusal
        """The request was translated, but our handler does not take it."""


@dataclass(frozen=True, slots=True)
class Translation:
    route: str
    body: Json
    """What any provider understands, without the model."""
    fields: Json
    """What only ours does. It wins over `body`."""
    is_empty: bool = False
    """It asks only that the model be loaded, or unloaded."""


def read_body(content: bytes) -> Json:
    if not content.strip():
        raise InvalidRequestError("missing request body")
    try:
        body = json.loads(content.decode(errors="replace"))
        if _SURROGATE.search(content):  # Go reads half a pair as U+FFFD. The proxy refuses it.
            units = json.dumps(body, ensure_ascii=False).encode("utf-16", "surrogatepass")
            body = json.loads(units.decode("utf-16", "replace"))
    except (ValueError, RecursionError) as error:
        raise InvalidRequestError(f"The request is not valid JSON: {error}.") from None
    return _object("the request", body)


def read_model(body: Json) -> str:
    if not (name := str(_field(body, "model", str) or _field(body, "name", str)).strip()):
        raise InvalidRequestError("model is required")
    if "," in name:  # LiteLLM would call each of the names.
        raise InvalidRequestError("invalid model name")
    return name


def translate_chat(body: Json) -> Translation:
    messages = _History().translate(_field(body, "messages", list))
    if not messages:
        return _load(body)
    tools = [
        {"type": "function", "function": _object("function", tool.get("function", {}))}
        for tool in (_object("tools", tool) for tool in _field(body, "tools", list))
    ]
    return _conversation(body, {"messages": messages} | ({"tools": tools} if tools else {}), {})


def translate_generate(body: Json) -> Translation:
    prompt, system, suffix = (_field(body, name, str) for name in ("prompt", "system", "suffix"))
    if not prompt:
        return _load(body)
    images, is_raw = _field(body, "images", list), _field(body, "raw", bool)
    if (is_raw and system) or ((is_raw or suffix) and images):
        raise UntranslatableError("`raw` or `suffix` with `system` or `images`")
    # Ollama leaves the suffix out of a raw prompt, and the system message out beside a suffix.
    messages = [{"role": "system", "content": system}] if system and not suffix else []
    messages.append({"role": "user", "content": _content(prompt, images)})
    fields = {"raw": True} if is_raw else {"suffix": suffix}
    # A hosted fallback would ignore the suffix, and an editor would insert its chat into code.
    no_fallback = {"disable_fallbacks": True} if fields.get("suffix") else {}
    return _conversation(body, {"messages": messages, **no_fallback}, fields)


def translate_embed(body: Json) -> Translation:
    given = body.get("input") or []
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
        raise InvalidRequestError("invalid input type")
    portable = {"dimensions": body["dimensions"]} if _field(body, "dimensions", int) > 0 else {}
    fields = _fields({**body, "dimensions": portable.get("dimensions")}, _EMBEDDING_FIELDS)
    return Translation(EMBEDDING_ROUTE, {"input": texts, **portable, **_ALWAYS}, fields, not texts)


def translate_embeddings(body: Json) -> Translation:
    return translate_embed({**body, "input": _field(body, "prompt", str)})


def _load(body: Json) -> Translation:
    """It takes the ordinary path too, so the model is loaded as the next request will want it."""
    request = {"messages": [{"role": "user", "content": ""}], "disable_fallbacks": True}
    return Translation(CHAT_ROUTE, request | _ALWAYS, _fields(body, _LOADING_FIELDS), True)


def _conversation(body: Json, request: Json, fields: Json) -> Translation:
    for name in _UNTRANSLATABLE:
        if body.get(name):
            raise UntranslatableError(f"`{name}`")
    if "stream" not in body or _field(body, "stream", bool):
        request |= {"stream": True, "stream_options": {"include_usage": True}}
    fields = _fields(body, _CHAT_FIELDS) | fields
    return Translation(CHAT_ROUTE, request | _portable(fields) | _ALWAYS, fields)


def _fields(body: Json, names: tuple[str, ...]) -> Json:
    options = {k: v for k, v in _field(body, "options", dict).items() if v is not None}
    if values.integer("num_ctx", options.get("num_ctx", 1)) < 1:  # Clients send that for "any".
        del options["num_ctx"]
    fields = {name: body[name] for name in names if body.get(name) is not None}
    if "truncate" in body:
        fields["truncate"] = _field(body, "truncate", bool)
    return fields | {"options": options}


def _portable(fields: Json) -> Json:
    """Those of Ollama's fields that mean something to a hosted model, under OpenAI's names."""
    options, wanted, think = fields["options"], fields.get("format"), fields.get("think")
    portable: Json = {
        name: values.number(name, options[name]) for name in _PORTABLE_OPTIONS if name in options
    }
    portable |= {name: fields[name] for name in ("logprobs", "top_logprobs") if fields.get(name)}
    if options.get("stop"):
        portable["stop"] = values.strings("stop", options["stop"])
    if (limit := values.integer("num_predict", options.get("num_predict", 0))) > 0:
        portable["max_tokens"] = limit
    if isinstance(think, bool | str) and think in _EFFORTS:
        portable["reasoning_effort"] = _EFFORTS[think]
    if wanted and isinstance(wanted, dict):
        schema = {"name": "answer", "schema": wanted}
        portable["response_format"] = {"type": "json_schema", "json_schema": schema}
    elif wanted == "json":
        portable["response_format"] = {"type": "json_object"}
    return portable


class _History:
    """Hosted models pair a result with its call by an id, which Ollama's clients may leave out."""

    def __init__(self) -> None:
        self._calls = 0
        self._unanswered: list[Json] = []

    def translate(self, given: list[Any]) -> list[Json]:
        messages: list[Json] = []
        read = (self._message(_object("messages", message)) for message in given)
        for role, group in itertools.groupby(read, lambda message: message["role"]):
            run = list(group)
            if role == "tool":
                self._pair(run)
            elif calls := [call for message in run for call in message.pop("tool_calls", ())]:
                # A client of a stream may keep each line that had a call as a message.
                run = [m for m in run[:-1] if m["content"] or "reasoning_content" in m] + run[-1:]
                run[-1]["tool_calls"], self._unanswered = calls, list(calls)
            messages += run
        return messages

    def _message(self, given: Json) -> Json:
        role, images = _field(given, "role", str).lower(), _field(given, "images", list)
        if role not in _ROLES:
            raise UntranslatableError(f"the role {role[:40]!r}")
        message = {"role": role, "content": _content(_field(given, "content", str), images)}
        if role == "tool":
            name = _field(given, "tool_name", str) or _field(given, "name", str)
            pairing = {"tool_call_id": _field(given, "tool_call_id", str), "name": name}
            return message | {key: value for key, value in pairing.items() if value}
        if thinking := _field(given, "thinking", str):
            message["reasoning_content"] = thinking
        if calls := [self._call(call) for call in _field(given, "tool_calls", list)]:
            message["tool_calls"] = calls
        return message

    def _call(self, given: object) -> Json:
        call = _object("tool_calls", given)
        function = _object("function", call.get("function", {}))
        arguments = json.dumps(_field(function, "arguments", dict), ensure_ascii=False)
        self._calls += 1
        return {
            # The same in every turn, for the prompt cache. Mistral wants nine letters and digits.
            "id": _field(call, "id", str) or f"call{self._calls:05}",
            "type": "function",
            "function": {"name": _field(function, "name", str), "arguments": arguments},
        }

    def _pair(self, results: list[Json]) -> None:
        """Results with an id choose first, then those with a name. The rest go by order."""
        for result in sorted(results, key=lambda r: ("tool_call_id" not in r, "name" not in r)):
            calls, name = self._unanswered, result.get("name")
            by_id = (call for call in calls if call["id"] == result.get("tool_call_id"))
            by_name = (call for call in calls if name in (None, call["function"]["name"]))
            if call := next(itertools.chain(by_id, by_name), None):
                calls.remove(call)
                result |= {"tool_call_id": call["id"], "name": name or call["function"]["name"]}


def _content(text: str, images: list[Any]) -> Any:
    if not images:
        return text
    parts = [{"type": "image_url", "image_url": {"url": _data_url(image)}} for image in images]
    return [{"type": "text", "text": text}, *parts] if text else parts


def _data_url(image: object) -> str:
    if not isinstance(image, str):
        raise UntranslatableError("an image that is no string")  # Go takes a list of bytes too.
    start = b""
    with contextlib.suppress(ValueError):
        start = base64.b64decode(image[:8])
    kind = next((kind for mark, kind in _IMAGE_TYPES.items() if start.startswith(mark)), "png")
    return f"data:image/{kind};base64,{image}"


def _object(name: str, value: object) -> Json:
    """As Go reads it: the case of a field's name does not count, and null is as good as absent."""
    fields = values.mapping(name, {} if value is None else value).items()
    return {key.lower(): item for key, item in fields if item is not None}


def _field(holder: Json, name: str, kind: type) -> Any:
    if not isinstance(value := holder.get(name, kind()), kind):
        raise InvalidRequestError(f"`{name}` must be {_KINDS[kind]}, not {type(value).__name__}.")
    return value
