"""HTTP to Ollama. No httpx error gets past this file."""

import asyncio
import contextlib
import inspect
import json
import os
import ssl
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Literal

import httpx

from ..addresses import parse_address
from ..errors import (
    CorvidOllamaError,
    HostError,
    InvalidRequestError,
    ReplyError,
    RequestTimeoutError,
)
from ..settings import Settings
from . import error_texts
from .connection.endpoint import Endpoint
from .connection.tls import handshake_failure
from .connection.transports import CONNECT_TIMEOUT, Transports
from .lines import LineReader
from .wire import Json, number_of

MAX_BODY_BYTES = 256 * 2**20
_MAX_ERROR_BYTES = 2**16
_MAX_REDIRECTS = 5
# There is no read timeout: each caller limits the gaps between lines itself.
_TIMEOUTS = httpx.Timeout(None, connect=CONNECT_TIMEOUT).as_dict()
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class OllamaClient:
    def __init__(self, settings: Settings) -> None:
        self._transports = Transports(settings)
        self._hooks = settings.event_hooks

    async def fetch(
        self,
        endpoint: Endpoint,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        timeout: float | None,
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
        self,
        endpoint: Endpoint,
        path: str,
        body: Json,
        on_line: Callable[[Json], Awaitable[None] | None],
    ) -> None:
        """POST, and hand over each line of the answer as it comes. An error line is raised."""
        reader, size = LineReader(), 0
        async with self._open(endpoint, "POST", path, body) as answer:
            async for data in _pieces(answer):
                size += len(data)
                _check_size(path, size)
                for line in reader.feed(data):
                    if rest := on_line(_checked(endpoint, line)):
                        await rest
        for line in reader.finish():
            if rest := on_line(_checked(endpoint, line)):
                await rest

    async def aclose(self) -> None:
        await self._transports.aclose()

    @contextlib.asynccontextmanager
    async def _open(
        self, endpoint: Endpoint, method: str, path: str, body: Json | None
    ) -> AsyncIterator[httpx.Response]:
        hop = endpoint
        try:
            url = httpx.URL(endpoint.address.url + path)
            content = None if body is None else _serialise(body)
            for redirects_left in reversed(range(_MAX_REDIRECTS + 1)):
                request = _request(method, url, hop.headers, content)
                await self._run_hooks("request", request)
                async with self._transports.send(hop, request) as response:
                    response.request = request
                    await self._run_hooks("response", response)
                    if response.is_success:
                        yield response
                        return
                    error_body = await _read_up_to(response, _MAX_ERROR_BYTES)
                if not (redirects_left and (moved := _redirected(hop, response))):
                    refusal = error_texts.refusal(endpoint, response, error_body)
                    raise _with_answer(
                        refusal, endpoint, response.status_code, error_body.decode(errors="replace")
                    )
                hop, url = moved
        except httpx.InvalidURL:
            raise InvalidRequestError(f"{endpoint.address.url} is no usable address.") from None
        except (httpx.RequestError, ssl.SSLError) as error:
            refused = handshake_failure(hop.address.url, error)
            raise refused or error_texts.transport_failure(endpoint, error) from error

    async def _run_hooks(self, event: Literal["request", "response"], message: object) -> None:
        for hook in self._hooks.get(event, ()):
            if inspect.isawaitable(result := hook(message)):
                await result


def _request(
    method: str, url: httpx.URL, headers: Mapping[str, str], content: bytes | None
) -> httpx.Request:
    agent = os.environ.get("LITELLM_USER_AGENT") or _own_user_agent()
    return httpx.Request(
        method,
        url,
        headers={"content-type": "application/json", "user-agent": agent, **headers},
        content=content,
        extensions={"timeout": _TIMEOUTS},
    )


def _redirected(endpoint: Endpoint, response: httpx.Response) -> tuple[Endpoint, httpx.URL] | None:
    """Where to send the same request next. Headers are dropped if the server changes."""
    request = response.request
    keeps_method = response.status_code in (307, 308) or request.method == "GET"
    if not (response.has_redirect_location and keeps_method):
        return None
    try:
        url = request.url.join(response.headers["location"])
        address = parse_address(f"{url.scheme}://{url.netloc.decode()}")
    except (ValueError, httpx.InvalidURL):
        return None
    before = request.url
    is_same = url.netloc == before.netloc and url.scheme in (before.scheme, "https")
    return replace(endpoint, address=address, headers=endpoint.headers if is_same else {}), url


@cache
def _own_user_agent() -> str:
    """Names LiteLLM first, as its own providers do: a gateway's rules may depend on that."""
    products = []
    for name in ("litellm", "litellm-ollama-ext"):
        try:
            products.append(f"{name}/{metadata.version(name)}")
        except metadata.PackageNotFoundError:
            products.append(name)
    return " ".join(products)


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
        # An error line that passes on the runner's refusal has the status that it would have had.
        status = number_of(body.get("status"))
        error = error_texts.reported(endpoint, body, status if status >= 400 else 500)
        raise _with_answer(error, endpoint, 200, json.dumps(body, ensure_ascii=False))
    return body


def _with_answer(
    error: CorvidOllamaError, endpoint: Endpoint, status: int, text: str
) -> CorvidOllamaError:
    error.ollamas_answer = status, endpoint.redact(text)
    return error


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
