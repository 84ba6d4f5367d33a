"""Which httpx transport carries a request: the user's, aiohttp's, or else httpx's own."""

import asyncio
import contextlib
import os
import socket
import ssl
import urllib.request
from collections.abc import AsyncIterator, Iterator
from typing import Any

import aiohttp
import httpcore
import httpx
from httpx_aiohttp import AiohttpTransport

from ..addresses import Address, without_credentials
from ..errors import ConfigurationError
from ..recent import Recent
from ..settings import Settings
from .endpoint import Endpoint
from .tls import Tls

_KEEP_ALIVE_SECONDS = 120
_MOST_CONTEXTS = 32
_FOR_EVER = 10**9
# Loading certificates is slow, and plain HTTP needs none.
_TRUSTS_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Transports:
    def __init__(self, settings: Settings) -> None:
        self._given = settings.transport
        self._tls = Tls(settings.ssl_verify, settings.ssl_certificate)
        self._contexts: Recent[Tls, ssl.SSLContext] = Recent(_MOST_CONTEXTS)
        self._session: aiohttp.ClientSession | None = None
        self._anchor: asyncio.TimerHandle | None = None
        self._under_way = 0
        self._is_closed = False

    @contextlib.asynccontextmanager
    async def send(
        self, endpoint: Endpoint, request: httpx.Request
    ) -> AsyncIterator[httpx.Response]:
        """The response, still unread. Leaving the block early hangs up."""
        self._under_way += 1
        try:
            async with contextlib.AsyncExitStack() as cleanup:
                given = endpoint.transport or self._given
                transport = given or self._transport_for(endpoint, request, cleanup)
                response = await transport.handle_async_request(request)
                cleanup.push_async_callback(response.aclose)
                yield response
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError) as error:
            raise httpx.RemoteProtocolError("it sent no valid HTTP") from error
        except httpx.ConnectError as error:
            cause = error.__cause__
            if isinstance(cause, aiohttp.ClientConnectorError):  # Its text shows an SSLContext.
                raise httpx.ConnectError(str(cause.os_error)) from cause
            if isinstance(cause, aiohttp.ClientError):  # The connection was made, and broke.
                raise httpx.ReadError(str(error)) from cause
            raise
        finally:
            self._under_way -= 1
            if self._is_closed:
                await self.aclose()

    async def aclose(self) -> None:
        """Requests that are under way go on, and the connections close after the last."""
        self._is_closed = True
        if self._under_way:
            return
        if self._given:
            await self._given.aclose()
        if self._session and self._anchor:
            session, self._session = self._session, None
            self._anchor.cancel()
            await session.close()

    def _transport_for(
        self, endpoint: Endpoint, request: httpx.Request, cleanup: contextlib.AsyncExitStack
    ) -> httpx.AsyncBaseTransport:
        proxy = _proxy_for(endpoint.address)
        with _explaining_bad(proxy):
            parsed = httpx.Proxy(proxy) if proxy else None
        scheme = parsed.url.scheme if parsed else ""
        context = _TRUSTS_NOBODY
        if "https" in (request.url.scheme, scheme):
            tls = endpoint.tls or self._tls
            context = self._contexts.get_or_make(tls, tls.context)
        if not (scheme.startswith("socks") or _is_httpx_patched()):  # aiohttp has no SOCKS.
            pooled = AiohttpTransport(context, proxy=parsed)
            pooled.client = self._session or self._open_session()
            return pooled
        # Not kept: httpx's pool loses a connection whose request is cancelled at the wrong moment.
        with _explaining_bad(proxy):
            single = httpx.AsyncHTTPTransport(context, proxy=parsed)

        async def on_step(step: str, details: dict[str, Any]) -> None:
            if step.endswith("connect_tcp.complete"):
                connected = details["return_value"].get_extra_info("socket")
                cleanup.enter_context(_Socket(fileno=socket.dup(connected.fileno())))

        request.extensions.setdefault("trace", on_step)
        cleanup.push_async_callback(single.aclose)
        return single

    def _open_session(self) -> aiohttp.ClientSession:
        connector = aiohttp.TCPConnector(
            limit=0,
            keepalive_timeout=_KEEP_ALIVE_SECONDS,
            resolver=aiohttp.ThreadedResolver(),  # Asks our loop, also if aiodns is installed.
            use_dns_cache=False,
            socket_factory=lambda address: _Socket(*address[:3]),
        )
        self._session = aiohttp.ClientSession(
            connector=connector, cookie_jar=aiohttp.DummyCookieJar()
        )
        # The loop holds the session, so that it is never finalised. At exit that would log an
        # error, and in a forked child it would take the parent's sockets out of their epoll set.
        self._anchor = asyncio.get_running_loop().call_later(_FOR_EVER, id, self._session)
        return self._session


class _Socket(socket.socket):
    """Hangs up when it is closed.

    Closing alone would leave Ollama generating while a forked child has a copy of the socket.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._owner = os.getpid()

    def close(self) -> None:
        if self._owner == os.getpid():
            with contextlib.suppress(OSError):
                self.shutdown(socket.SHUT_RDWR)
        super().close()


def _is_httpx_patched() -> bool:
    """By a mock such as respx, or by tracing. Both would miss a request that aiohttp sends."""
    for kind in (httpx.AsyncHTTPTransport, httpcore.AsyncConnectionPool):
        method = kind.handle_async_request
        is_own = getattr(method, "__module__", "").startswith(("httpx.", "httpcore."))
        if not is_own or hasattr(method, "__wrapped__"):
            return True
    return False


def _proxy_for(address: Address) -> str | None:
    """HTTP_PROXY and its kin, which are not meant for this machine."""
    if address.is_this_machine:
        return None
    url, proxies = httpx.URL(address.url), urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or any(map(urllib.request.proxy_bypass, (url.host, url.netloc.decode()))):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


@contextlib.contextmanager
def _explaining_bad(proxy: str | None) -> Iterator[None]:
    try:
        yield
    except (ValueError, ImportError, httpx.InvalidURL):
        raise ConfigurationError(
            f"The proxy {without_credentials(str(proxy))!r} cannot be used: give an http:// or "
            "https:// address, or install httpx[socks] for socks5://."
        ) from None
