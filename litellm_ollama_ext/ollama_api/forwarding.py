"""Passing a request on to Ollama unchanged, and its answer back."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from urllib.parse import quote

import httpx

from ..control.core import Core
from ..errors import HostError
from ..fleet.destinations import Access
from ..fleet.probing import probe_hosts
from ..ollama.connection.endpoint import Endpoint
from ..ollama.connection.tls import DEFAULT_TLS
from ..ollama.connection.transports import CONNECT_TIMEOUT
from ..ollama.error_texts import transport_failure
from ..ollama.names import ModelName
from ..runtime import arun
from .asgi import Client

# Not the client's key, which is the proxy's. With `origin`, Ollama keeps web pages out by itself.
_SENT_HEADERS = ("content-type", "content-length", "accept", "user-agent", "origin")
_RETURNED_HEADERS = (b"content-type", b"retry-after")


async def host_for(core: Core, model: ModelName, access: Access) -> Endpoint:
    """Among several hosts, a healthy one that has the model."""
    endpoints = core.destinations.for_model(model, access)

    async def choose() -> Endpoint:
        with core.fleet.route(model, endpoints) as route:
            if route.has_choice:
                await probe_hosts(route, core.fleet.probe_timeout)
            return route.candidates[route.suitable()[0]].endpoint

    return await arun(choose)


async def forward(client: Client, endpoint: Endpoint, content: bytes | None = None) -> None:
    """`content` is the request's body, if that has been read. A blob is too large to be held."""
    is_read = asyncio.Event()

    async def pieces() -> AsyncIterator[bytes]:
        if content is None:
            async for piece in client.pieces():
                yield piece
        else:
            yield content
        is_read.set()

    async def until_client_leaves() -> None:
        await is_read.wait()
        while (await client.receive())["type"] != "http.disconnect":
            pass

    length = None if content is None else len(content)
    relaying = asyncio.create_task(_relay(client, endpoint, pieces(), length))
    tasks = (relaying, asyncio.create_task(until_client_leaves()))
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if relaying.done():
            relaying.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _relay(
    client: Client, endpoint: Endpoint, body: AsyncIterator[bytes], length: int | None
) -> None:
    address = endpoint.address
    headers = {name: value for name in _SENT_HEADERS if (value := client.header(name))}
    if length is not None:
        headers["content-length"] = str(length)
    elif not client.header("transfer-encoding"):
        headers.setdefault("content-length", "0")
    url = httpx.URL(address.url + quote(client.path, safe="/:"), query=client.query or None)
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Plain HTTP needs no certificates.
    if url.scheme == "https":
        trust = (endpoint.tls or DEFAULT_TLS).context()
    timeout = httpx.Timeout(None, connect=CONNECT_TIMEOUT)
    sent = httpx.Headers(headers | {**endpoint.headers}, encoding="latin-1")
    http = httpx.AsyncClient(verify=trust, timeout=timeout, trust_env=not address.is_this_machine)
    try:
        async with http:
            # Ollama hangs up on the upload of a blob that it has, and httpx would miss its 200.
            is_upload = client.method == "POST" and client.path.startswith("/api/blobs/")
            if is_upload and (await http.head(url, headers=endpoint.headers)).is_success:
                await client.answer("")
                return
            async with http.stream(client.method, url, headers=sent, content=body) as answer:
                await _pass_back(answer, client)
    except httpx.RequestError as error:
        raise transport_failure(endpoint, error) from error


async def _pass_back(answer: httpx.Response, client: Client) -> None:
    if answer.is_redirect:
        raise HostError("The host answered with a redirect. Configure its final address.")
    headers = ((name.lower(), value) for name, value in answer.headers.raw)
    await client.start(answer.status_code, [h for h in headers if h[0] in _RETURNED_HEADERS])
    async for data in answer.aiter_bytes():
        await client.write(data)
    await client.write(b"", is_last=True)
