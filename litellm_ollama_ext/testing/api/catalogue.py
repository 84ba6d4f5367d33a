"""The routes that list, describe, fetch and remove models."""

import hashlib
from collections.abc import Iterator

from ..models import Model, show_body, tags_entry
from ..names import parse_name, split_source
from ..runner.state import State
from ..script import Fault, enact
from ..wire.exchange import (
    BARE_JSON,
    ApiError,
    Exchange,
    Response,
    json_response,
    last_line,
    text_response,
)
from ..wire.go import Json, omit_empty
from .decoding import DELETE_REQUEST, PULL_REQUEST, SHOW_REQUEST, decode_body

_SUCCESS = {"status": "success"}


def tags(state: State, exchange: Exchange) -> Response:
    is_recent = state.config.is_at_least(0, 30)
    models = [tags_entry(model, with_capabilities=is_recent) for model in state.models.values()]
    return json_response({"models": models})


def ps(state: State, exchange: Exchange) -> Response:
    return json_response({"models": state.scheduler.running()})


def show(state: State, exchange: Exchange) -> Response:
    name = _named(decode_body(exchange.request.content, SHOW_REQUEST))
    target = state.find(name)
    if not target:
        raise ApiError(404, f"model '{parse_name(split_source(name)[0]).short}' not found")
    return json_response(show_body(target.model))


def delete(state: State, exchange: Exchange) -> Response:
    name = _named(decode_body(exchange.request.content, DELETE_REQUEST))
    if not state.uninstall(name):
        raise ApiError(404, f"model '{name}' not found")
    return text_response(200)


def pull(state: State, exchange: Exchange) -> Response:
    body = decode_body(exchange.request.content, PULL_REQUEST)
    streamed = body.get("stream", True)
    key = parse_name(_named(body)).key
    offered = state.registry.copy().items()
    model = next((model for name, model in offered if parse_name(name).key == key), None)
    exchange.error_type = BARE_JSON
    script = state.next_pull_script()
    lines = list(_pull_lines(model) if script is None else script)
    for number, line in enumerate(lines, 1):
        if isinstance(line, Fault):
            return enact(line, exchange, streamed=streamed)
        if line == _SUCCESS and model:
            state.install(model)
        if "error" in line and not streamed:
            raise ApiError(500, line["error"])
        if number == len(lines):
            return last_line(line) if streamed else json_response(line, BARE_JSON)
        if streamed:
            exchange.send_line(line)
        exchange.pause(state.config.pull_seconds / (len(lines) - 1))
    return Response()


def _named(body: Json) -> str:
    return str(body.get("model") or body.get("name", ""))


def _pull_lines(model: Model | None) -> Iterator[Json]:
    yield {"status": "pulling manifest"}
    if not model:
        yield {"error": "pull model manifest: file does not exist"}
        return
    small = model.size // 20
    for index, total in enumerate([model.size - 2 * small, small, small]):
        digest = hashlib.sha256(f"{model.digest}{index}".encode()).hexdigest()
        layer = {"status": f"pulling {digest[:12]}", "digest": f"sha256:{digest}", "total": total}
        for quarters in range(5):
            yield layer | omit_empty(completed=total * quarters // 4)
    yield {"status": "verifying sha256 digest"}
    yield {"status": "writing manifest"}
    yield _SUCCESS
