"""HTTP to Ollama. No httpx error gets past this file."""

import asyncio
import contextlib
import inspect
import json
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import httpx

from ..errors import (
    ConfigurationError,
    HostError,
    InvalidRequestError,
    ReplyError,
    RequestTimeoutError,
)
from ..settings import Settings
from . import faults
from .endpoint import Endpoint
from .lines import LineReader
from .wire import Json

MAX_BODY_BYTES = 256 * 2**20
_MAX_ERROR_BYTES = 2**16
# Silence on a connection is timed by the callers, who know what it means.
_TIMEOUTS = httpx.Timeout(None, connect=5).as_dict()
# The slots limit concurrency; a second limit here would only hide a queue.
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=32, keepalive_expiry=120)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class OllamaClient:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clients: dict[tuple[bool, bool], httpx.AsyncClient] = {}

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
        if len(content) > MAX_BODY_BYTES:
            raise ReplyError(f"The answer to {path} is larger than {MAX_BODY_BYTES >> 20} MiB.")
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
        reader = LineReader()
        async with self._open(endpoint, "POST", path, body) as answer:
            async for data in answer.aiter_bytes():
                for line in reader.feed(data):
                    on_line(_checked(endpoint, line))
        for line in reader.finish():
            on_line(_checked(endpoint, line))

    async def aclose(self) -> None:
        while self._clients:
            await self._clients.popitem()[1].aclose()

    @contextlib.asynccontextmanager
    async def _open(
        self, endpoint: Endpoint, method: str, path: str, body: Json | None
    ) -> AsyncIterator[httpx.Response]:
        content = None if body is None else _serialise(body)
        try:
            request = httpx.Request(
                method,
                endpoint.address.url + path,
                headers={"content-type": "application/json", **endpoint.headers},
                content=content,
                extensions={"timeout": _TIMEOUTS},
            )
            response = await self._client_for(endpoint).send(request, stream=True)
            try:
                if not response.is_success:
                    said = await _read_up_to(response, _MAX_ERROR_BYTES)
                    raise faults.refusal(endpoint, response, said)
                yield response
            finally:
                await response.aclose()
        except httpx.InvalidURL:
            raise InvalidRequestError(f"{endpoint.address.url} is no usable address.") from None
        except (httpx.RequestError, ssl.SSLError) as error:
            raise faults.transport_failure(endpoint, error) from error

    def _client_for(self, endpoint: Endpoint) -> httpx.AsyncClient:
        address, settings = endpoint.address, self._settings
        # HTTP_PROXY is not meant for this machine, and plain HTTP there needs no certificates.
        may_use_proxy = not address.is_this_machine
        may_use_tls = may_use_proxy or address.url.startswith("https:")
        if (may_use_proxy, may_use_tls) not in self._clients:
            self._clients[may_use_proxy, may_use_tls] = httpx.AsyncClient(
                verify=may_use_tls and _tls_trust(settings.ssl_verify),
                trust_env=may_use_proxy,
                limits=_LIMITS,
                transport=settings.transport,
                event_hooks={
                    event: [_awaitable(hook) for hook in hooks]
                    for event, hooks in settings.event_hooks.items()
                },
            )
        return self._clients[may_use_proxy, may_use_tls]


def _serialise(body: Json) -> bytes:
    try:
        return _encode(body).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"The request cannot be written as JSON: {error}.") from error


def _checked(endpoint: Endpoint, body: Json) -> Json:
    if body.get("error"):
        raise faults.reported(endpoint, body)
    return body


async def _read_up_to(response: httpx.Response, limit: int) -> bytes:
    """The body, or its start once that has passed the limit."""
    content = bytearray()
    async for data in response.aiter_bytes():
        content += data
        if len(content) > limit:
            break
    return bytes(content)


def _tls_trust(ssl_verify: bool | str) -> ssl.SSLContext | bool:
    if isinstance(ssl_verify, bool):
        return ssl_verify and httpx.create_ssl_context()
    try:
        return ssl.create_default_context(cafile=ssl_verify)
    except OSError as error:
        raise ConfigurationError(
            f"SSL_VERIFY={ssl_verify!r} is not valid: use true, false or the path of a CA file."
        ) from error


def _awaitable(hook: Callable[[Any], object]) -> Callable[[Any], Awaitable[None]]:
    async def call(message: Any) -> None:
        if inspect.isawaitable(result := hook(message)):
            await result

    return call
