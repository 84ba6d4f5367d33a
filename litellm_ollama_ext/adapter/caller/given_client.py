"""The `client=` of a call, as a transport: its proxy, trust, headers and mocks then apply."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import httpx

from ...threads import start_daemon

Part = httpx.Response | bytes | Exception | None
"""A response comes as its head, the pieces of its body, and None or an error."""


def transport_of(handler: object) -> httpx.AsyncBaseTransport | None:
    """For LiteLLM's `HTTPHandler` and `AsyncHTTPHandler`. Like ollama_chat, we ignore others."""
    client = getattr(handler, "client", None)
    if isinstance(client, httpx.Client):
        return _ClientTransport(client, None)
    if isinstance(client, httpx.AsyncClient):
        with contextlib.suppress(RuntimeError):  # It was given to a sync call.
            return _ClientTransport(client, asyncio.get_running_loop())
    return None


class _ClientTransport(httpx.AsyncBaseTransport):
    """A sync client works on a thread of its own, and an async one on the caller's loop."""

    def __init__(
        self, client: httpx.Client | httpx.AsyncClient, loop: asyncio.AbstractEventLoop | None
    ) -> None:
        self._client = client
        self._loop = loop

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        client, body = self._client, _Body()
        headers = {name: value for name, value in request.headers.items() if name != "user-agent"}
        own = client.build_request(
            request.method, request.url, headers=headers, content=request.content, timeout=None
        )
        if isinstance(client, httpx.Client):
            start_daemon(lambda: _read(client, own, body), "corvid-ollama client")
        elif self._loop:
            reading = asyncio.run_coroutine_threadsafe(_aread(client, own, body), self._loop)
            body.on_close = reading.cancel
        try:
            head = await body.take()
        except BaseException:
            await body.aclose()
            raise
        assert isinstance(head, httpx.Response)
        kept = [pair for pair in head.headers.multi_items() if pair[0] != "content-encoding"]
        return httpx.Response(head.status_code, headers=kept, stream=body)


class _Body(httpx.AsyncByteStream):
    """Filled from any thread, and read on our loop."""

    def __init__(self) -> None:
        self.is_closed = False
        self.on_close: Callable[[], object] = lambda: None
        self._loop = asyncio.get_running_loop()
        self._parts: asyncio.Queue[Part] = asyncio.Queue()

    def put(self, part: Part) -> None:
        self._loop.call_soon_threadsafe(self._parts.put_nowait, part)

    async def take(self) -> Part:
        if isinstance(part := await self._parts.get(), Exception):
            raise part
        return part

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while isinstance(part := await self.take(), bytes):
            yield part

    async def aclose(self) -> None:
        self.is_closed = True
        with contextlib.suppress(RuntimeError):  # The caller's loop has closed.
            self.on_close()


def _read(client: httpx.Client, request: httpx.Request, body: _Body) -> None:
    try:
        with contextlib.closing(client.send(request, stream=True)) as response:
            body.put(response)
            for piece in response.iter_bytes():
                if body.is_closed:
                    break
                body.put(piece)
        body.put(None)
    except Exception as error:
        body.put(error)


async def _aread(client: httpx.AsyncClient, request: httpx.Request, body: _Body) -> None:
    end: Part = httpx.ReadError("the event loop of the given client has ended")
    try:
        async with contextlib.aclosing(await client.send(request, stream=True)) as response:
            body.put(response)
            async for piece in response.aiter_bytes():
                body.put(piece)
        end = None
    except Exception as error:
        end = error
    finally:
        body.put(end)
