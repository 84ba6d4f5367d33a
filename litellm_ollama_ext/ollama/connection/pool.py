"""Kept connections: httpx's requests and responses, carried by aiohttp at half the CPU."""

import asyncio
import contextlib
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from typing import Any

import aiohttp
import httpx
import yarl

MAX_KEPT = 64
_KEEP_ALIVE_SECONDS = 120
_NEVER_SECONDS = 10**9
_READ_BYTES = 2**15


class Pool:
    """Keeps a session for each connection, and reuses the one that was returned last.

    A single session would use its connections in turn, so those of a burst would never expire.
    """

    def __init__(self, connect_timeout: float) -> None:
        self._timeout = aiohttp.ClientTimeout(connect=connect_timeout)
        self._idle: dict[aiohttp.ClientSession, object] = {}
        """Each idle session and its destination, the most recently used last."""
        # The loop holds the sessions, so that they are never finalised. At exit that would log an
        # error, and in a forked child it would take the parent's sockets out of their epoll set.
        self._anchor = asyncio.get_running_loop().call_later(_NEVER_SECONDS, id, self._idle)

    async def send(
        self,
        request: httpx.Request,
        context: ssl.SSLContext,
        proxy: str | None,
        cleanup: contextlib.AsyncExitStack,
    ) -> httpx.Response:
        key = (request.url.netloc, context, proxy)
        kept = (session for session, its_key in reversed(self._idle.items()) if its_key == key)
        session = next(kept, None) or self._new_session()
        self._idle.pop(session, None)
        cleanup.push_async_callback(self._put_back, session, key)
        with _as_httpx_errors():
            answer = await session.request(
                request.method,
                yarl.URL(str(request.url), encoded=True),
                headers=request.headers.multi_items(),
                data=await request.aread() or None,
                allow_redirects=False,
                ssl=context,
                proxy=proxy,
            )
        return httpx.Response(answer.status, headers=answer.raw_headers, stream=_Body(answer))

    async def aclose(self) -> None:
        """Call this only when no request is under way."""
        self._anchor.cancel()
        while self._idle:
            await self._idle.popitem()[0].close()

    async def _put_back(self, session: aiohttp.ClientSession, key: object) -> None:
        self._idle[session] = key
        if len(self._idle) > MAX_KEPT:
            del self._idle[oldest := next(iter(self._idle))]
            await oldest.close()

    def _new_session(self) -> aiohttp.ClientSession:
        connector = aiohttp.TCPConnector(
            keepalive_timeout=_KEEP_ALIVE_SECONDS,
            resolver=aiohttp.ThreadedResolver(),  # Asks our loop, also if aiodns is installed.
            use_dns_cache=False,
            socket_factory=lambda address: HangingUpSocket(*address[:3]),
        )
        return aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=self._timeout,
            skip_auto_headers=("accept-encoding",),
            auto_decompress=False,
        )


class HangingUpSocket(socket.socket):
    """Closing alone would leave Ollama generating while a forked child has a copy of the socket."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._owner = os.getpid()

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        """asyncio asks for 256 KiB, and allocating that for every token is slow."""
        return super().recv(min(size, _READ_BYTES), flags)

    def close(self) -> None:
        if self._owner == os.getpid():
            with contextlib.suppress(OSError):
                self.shutdown(socket.SHUT_RDWR)
        super().close()


class _Body(httpx.AsyncByteStream):
    def __init__(self, answer: aiohttp.ClientResponse) -> None:
        self._answer = answer

    async def __aiter__(self) -> AsyncIterator[bytes]:
        content = self._answer.content
        with _as_httpx_errors():
            try:
                while data := await content.readany():
                    yield data
            except aiohttp.ClientError:
                # aiohttp raises a failure ahead of what arrived before it, maybe the whole reply.
                content.set_exception(None)  # type: ignore[arg-type]
                yield content.read_nowait()
                raise

    async def aclose(self) -> None:
        self._answer.close()  # After the whole body, the connection is back in the pool already.


@contextlib.contextmanager
def _as_httpx_errors() -> Iterator[None]:
    """Some of aiohttp's texts show a proxy's password or what the server sent."""
    try:
        yield
    except aiohttp.ConnectionTimeoutError as error:
        raise httpx.ConnectTimeout("no answer in time") from error
    except aiohttp.ClientConnectorError as error:
        raise httpx.ConnectError(str(error.os_error)) from error
    except aiohttp.ClientHttpProxyError as error:
        raise httpx.ProxyError(f"the proxy answered {error.status}") from None
    except (aiohttp.ClientResponseError, aiohttp.http.HttpProcessingError):
        raise httpx.RemoteProtocolError("it sent no valid HTTP") from None
    except aiohttp.InvalidURL:
        raise httpx.InvalidURL("aiohttp refuses the address") from None
    except (aiohttp.ClientError, OSError) as error:
        raise httpx.ReadError(str(error)) from error
