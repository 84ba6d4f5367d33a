"""HTTP to Ollama. No httpx error gets past this file."""

import asyncio
import contextlib
import inspect
import json
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Callable
from functools import lru_cache
from typing import Literal

import httpx

from ..errors import HostError, InvalidRequestError, ReplyError, RequestTimeoutError
from ..settings import Settings
from . import faults
from .connections import Connections
from .endpoint import Endpoint
from .lines import LineReader
from .wire import Json

MAX_BODY_BYTES = 256 * 2**20
_MAX_ERROR_BYTES = 2**16
# Silence on a connection is timed by the callers, who know what it means.
_TIMEOUTS = httpx.Timeout(None, connect=5).as_dict()
_parse_url = lru_cache(maxsize=256)(httpx.URL)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class OllamaClient:
    def __init__(self, settings: Settings) -> None:
        self._connections = Connections(settings)
        self._hooks = settings.event_hooks

    async def fetch(
        self,
        endpoint: Endpoint,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        timeout: float,
    ) -> Json:
        """One request with one JSON object, or nothing, for an answer."""
        try:
            async with asyncio.timeout(timeout), self._open(endpoint, method, path, body) as answer:
                content = await _read_up_to(answer, MAX_BODY_BYTES)
        except TimeoutError:
            raise RequestTimeoutError(
                f"Ollama at {endpoint.address.url} did not answer {path} within {timeout:g} s."
            ) from None
        _check_size(path, len(content))
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(parsed := json.loads(content or b"{}"), dict):
                return _checked(endpoint, parsed)
        raise HostError(
            f"{endpoint.address.url} answered {path} with something other than JSON. "
            "Check that the address is an Ollama server."
        )

    async def stream(
        self, endpoint: Endpoint, path: str, body: Json, on_line: Callable[[Json], None]
    ) -> None:
        """POST, and hand over each line of the answer as it comes. An error line is raised."""
        reader, size = LineReader(), 0
        async with self._open(endpoint, "POST", path, body) as answer:
            async for data in _pieces(answer):
                size += len(data)
                _check_size(path, size)
                for line in reader.feed(data):
                    on_line(_checked(endpoint, line))
        for line in reader.finish():
            on_line(_checked(endpoint, line))

    async def aclose(self) -> None:
        await self._connections.aclose()

    @contextlib.asynccontextmanager
    async def _open(
        self, endpoint: Endpoint, method: str, path: str, body: Json | None
    ) -> AsyncIterator[httpx.Response]:
        try:
            request = _request(endpoint, method, path, body)
            await self._run_hooks("request", request)
            async with self._connections.lend(endpoint.address) as connection:
                response = await connection.handle_async_request(request)
                async with contextlib.aclosing(response):
                    response.request = request
                    await self._run_hooks("response", response)
                    if not response.is_success:
                        said = await _read_up_to(response, _MAX_ERROR_BYTES)
                        raise faults.refusal(endpoint, response, said)
                    yield response
        except httpx.InvalidURL:
            raise InvalidRequestError(f"{endpoint.address.url} is no usable address.") from None
        except (httpx.RequestError, ssl.SSLError) as error:
            raise faults.transport_failure(endpoint, error) from error

    async def _run_hooks(self, event: Literal["request", "response"], message: object) -> None:
        for hook in self._hooks.get(event, ()):
            if inspect.isawaitable(result := hook(message)):
                await result


def _request(endpoint: Endpoint, method: str, path: str, body: Json | None) -> httpx.Request:
    return httpx.Request(
        method,
        _parse_url(endpoint.address.url + path),
        headers={"content-type": "application/json", **endpoint.headers},
        content=None if body is None else _serialise(body),
        extensions={"timeout": _TIMEOUTS},
    )


def _serialise(body: Json) -> bytes:
    try:
        return _encode(body).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"The request cannot be written as JSON: {error}.") from error


def _check_size(path: str, size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise ReplyError(f"The answer to {path} is larger than {MAX_BODY_BYTES >> 20} MiB.")


def _checked(endpoint: Endpoint, body: Json) -> Json:
    if body.get("error"):
        raise faults.reported(endpoint, body)
    return body


def _pieces(response: httpx.Response) -> AsyncIterable[bytes]:
    """httpx's decoding costs something for every token, so it is used only where it is needed."""
    is_plain = not (response.is_stream_consumed or "content-encoding" in response.headers)
    if is_plain and isinstance(response.stream, httpx.AsyncByteStream):
        return response.stream
    return response.aiter_bytes()


async def _read_up_to(response: httpx.Response, limit: int) -> bytes:
    """The body, or its start once that has passed the limit."""
    content = bytearray()
    async for data in _pieces(response):
        content += data
        if len(content) > limit:
            break
    return bytes(content)
