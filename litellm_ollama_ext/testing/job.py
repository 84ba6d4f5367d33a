"""A chat request, checked in Ollama's order and made ready to run."""

import base64
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .config import Config
from .exchange import ApiError
from .go import Json, compact
from .models import Model
from .names import parse_name
from .options import resolve_options, runner_options
from .prompts import Prompt, build_prompt
from .scheduler import Ticket
from .state import Target

_SCHEMA_TYPES = ("object", "array", "string", "number", "integer", "boolean", "null")
_AUDIO = re.compile(rb"RIFF.{4}WAVE|ID3|\xff[\xe0-\xff]", re.DOTALL)
_KEPT_TOKENS = 4
_MAX_WINDOWS_OF_OUTPUT = 10


@dataclass(frozen=True)
class Job:
    body: Json
    target: Target
    ticket: Ticket
    prompt_tokens: int
    output_limit: float
    stop: list[str]
    # What the runner will refuse, which Ollama learns only after it has loaded the model.
    refusal: ApiError | None

    @property
    def streamed(self) -> bool:
        return bool(self.body.get("stream", True))

    @property
    def thinks(self) -> bool:
        return "thinking" in self.target.model.capabilities and bool(self.body.get("think", True))

    @property
    def applies_format_after_thinking(self) -> bool:
        has_two_passes = self.target.model.kind != "jinja" and not _is_generate(self.body)
        return bool(self.body.get("format")) and self.thinks and has_two_passes

    @property
    def functions(self) -> list[Json]:
        return [tool.get("function", {}) for tool in self.body.get("tools", [])]


def plan(body: Json, target: Target, config: Config) -> Job:
    model = target.model
    _check_capabilities(body, target)
    options = resolve_options(model, body.get("options", {}), config.default_ctx)
    is_recent = config.is_at_least(0, 12, 4)
    truncate = body.get("truncate", True) or not is_recent
    shift = body.get("shift", True) or not is_recent
    window = model.context_length if target.in_cloud else options["num_ctx"]
    prompt = build_prompt(
        body, model.system, config.chars_per_token, window if truncate else math.inf
    )
    # /api/generate renders the prompt itself, whatever the kind of model.
    runner_renders = model.kind == "jinja" and not _is_generate(body)
    refusals = [
        *_media_refusals(body, model, runner_renders),
        *_format_refusals(body.get("format")),
        *(_jinja_refusals(body) if runner_renders else ()),
        *_overflow_refusals(prompt, window, truncate and not runner_renders, shift),
    ]
    cut_length = _KEPT_TOKENS + (window - _KEPT_TOKENS) // 2
    prompt_tokens = prompt.tokens if prompt.tokens < window else cut_length
    room = _MAX_WINDOWS_OF_OUTPUT * window if shift else window - prompt_tokens
    num_predict = options.get("num_predict", 0)
    refusal = refusals[0] if refusals else None
    runs = body.get("messages") and not refusal
    return Job(
        body,
        target,
        Ticket(
            model,
            runner_options(options, shift=shift),
            body.get("keep_alive"),
            prompt.text if runs else None,
        ),
        prompt_tokens,
        output_limit=min(num_predict, room) if num_predict > 0 else room,
        stop=_stop_strings(options.get("stop", [])),
        refusal=refusal,
    )


def runner_error(status: int, message: str, kind: str = "", **details: int) -> ApiError:
    """Ollama passes the runner's JSON on as the text of its own error."""
    kind = kind or ("server_error" if status >= 500 else "invalid_request_error")
    error = {"code": status, "message": message, "type": kind, **details}
    return ApiError(status, compact({"error": error}))


def _stop_strings(stop: str | list[str]) -> list[str]:
    return [text for text in ([stop] if isinstance(stop, str) else stop) if text]


def _is_generate(body: Json) -> bool:
    return "prompt" in body


def _check_capabilities(body: Json, target: Target) -> None:
    capabilities = target.model.capabilities
    if body.get("raw") and any(body.get(name) for name in ("template", "system", "context")):
        raise ApiError(400, "raw mode does not support template, system, or context")
    if body.get("think") and "thinking" not in capabilities:
        raise ApiError(400, f'"{target.echoed_name}" does not support thinking')
    if "completion" not in capabilities:
        route = "generate" if _is_generate(body) else "chat"
        raise ApiError(400, f'"{target.echoed_name}" does not support {route}')
    for field, needed in (("tools", "tools"), ("suffix", "insert")):
        if body.get(field) and needed not in capabilities:
            raise ApiError(400, f"{parse_name(target.model.name).full} does not support {needed}")


def _media_refusals(body: Json, model: Model, runner_renders: bool) -> Iterator[ApiError]:
    """Audio travels in `images`, and is known by its first bytes."""
    for message in body.get("messages", []):
        for encoded in message.get("images") or []:
            is_audio = _AUDIO.match(base64.b64decode(encoded))
            medium, needed = ("audio", "audio") if is_audio else ("image", "vision")
            if needed in model.capabilities:
                continue
            if runner_renders:
                hint = "hint: if this is unexpected, you may need to provide the mmproj"
                yield runner_error(500, f"{medium} input is not supported - {hint}")
            else:
                problem = "model does not support multimodal requests."
                yield runner_error(400, f"Multimodal data provided, but {problem}")


def _format_refusals(format_: object) -> Iterator[ApiError]:
    if isinstance(format_, dict):
        for problem in _schema_problems(format_):
            yield runner_error(400, f"Field 'json_schema': \"json_schema\": {problem}")
    elif format_ not in (None, "", "json"):
        quoted = compact(compact(format_))
        yield ApiError(
            500, f'invalid format: {quoted}; expected "json" or a valid JSON Schema object'
        )


def _jinja_refusals(body: Json) -> Iterator[ApiError]:
    for tool in body.get("tools", []):
        if tool.get("type") != "function":
            yield runner_error(
                500, f"Failed to parse tools: Unsupported tool type: {compact(tool)}"
            )
        as_go_writes_it = {"type": "", "properties": None}
        parameters = as_go_writes_it | tool.get("function", {}).get("parameters", {})
        for problem in _schema_problems(parameters):
            failure = "Unable to generate parser for this template. Automatic parser generation"
            yield runner_error(400, f"{failure} failed: {problem}")
    if body.get("tools") and body.get("logprobs"):
        yield runner_error(400, "logprobs is not supported with tools + stream")


def _schema_problems(schema: object) -> Iterator[str]:
    if not isinstance(schema, dict):
        return
    if isinstance(schema.get("type"), str) and schema["type"] not in _SCHEMA_TYPES:
        yield f"JSON schema conversion failed:\nUnrecognized schema: {compact(schema)}"
    children = [schema.get("items")]
    for keyword in ("properties", "anyOf", "oneOf"):
        group = schema.get(keyword)
        if isinstance(group, dict | list):
            children += group.values() if isinstance(group, dict) else group
    for child in children:
        yield from _schema_problems(child)


def _overflow_refusals(
    prompt: Prompt, window: int, may_cut: bool, shift: bool
) -> Iterator[ApiError]:
    if prompt.tokens < window:
        return
    if not may_cut:
        yield runner_error(
            400,
            f"request ({prompt.tokens} tokens) exceeds the available context size "
            f"({window} tokens), try increasing it",
            "exceed_context_size_error",
            n_prompt_tokens=prompt.tokens,
            n_ctx=window,
        )
    elif not shift:
        yield ApiError(
            400,
            "the prompt is longer than the context length currently available to the model; "
            "shorten the prompt, adjust the context length in settings, or use a model with a "
            "longer context length",
        )
