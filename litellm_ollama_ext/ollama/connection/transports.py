"""Chooses what sends a request: the user's transport, our pool, or else httpx's own transport."""

import contextlib
import socket
import ssl
import urllib.request
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpcore
import httpx

from ...addresses import Address, without_credentials
from ...errors import ConfigurationError
from ...recent import Recent
from ...settings import Settings
from .endpoint import Endpoint
from .pool import HangingUpSocket, Pool
from .tls import Tls

CONNECT_TIMEOUT = 5
_MAX_CONTEXTS = 32
# Loading certificates is slow, and plain HTTP needs none.
_EMPTY_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Transports:
    def __init__(self, settings: Settings) -> None:
        self._given = settings.transport
        self._tls = Tls(settings.ssl_verify, settings.ssl_certificate)
        self._contexts: Recent[Tls, ssl.SSLContext] = Recent(_MAX_CONTEXTS)
        self._pool: Pool | None = None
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
                response = await self._send(endpoint, request, cleanup)
                cleanup.push_async_callback(response.aclose)
                yield response
        finally:
            self._under_way -= 1
            if self._is_closed:
                await self.aclose()

    async def aclose(self) -> None:
        """Requests that are under way go on, and the connections close after the last."""
        self._is_closed = True
        if not self._under_way:
            pool, self._pool = self._pool, None
            for transport in (pool, self._given):
                if transport:
                    await transport.aclose()

    async def _send(
        self, endpoint: Endpoint, request: httpx.Request, cleanup: contextlib.AsyncExitStack
    ) -> httpx.Response:
        if given := endpoint.transport or self._given:
            return await given.handle_async_request(request)
        proxy = _proxy_for(endpoint.address)
        with _reporting_invalid(proxy):
            scheme = httpx.Proxy(proxy).url.scheme if proxy else ""
        context = _EMPTY_CONTEXT
        if "https" in (request.url.scheme, scheme):
            tls = endpoint.tls or self._tls
            context = self._contexts.get_or_make(tls, tls.context)
        if scheme.startswith("socks") or _is_httpx_patched():  # aiohttp has no SOCKS.
            return await _send_by_httpx(request, context, proxy, cleanup)
        self._pool = self._pool or Pool(CONNECT_TIMEOUT)
        return await self._pool.send(request, context, proxy, cleanup)


async def _send_by_httpx(
    request: httpx.Request,
    context: ssl.SSLContext,
    proxy: str | None,
    cleanup: contextlib.AsyncExitStack,
) -> httpx.Response:
    """Uses a new connection, since httpx's pool leaks one if cancelled at the wrong moment."""

    async def on_step(step: str, details: dict[str, Any]) -> None:
        if step.endswith("connect_tcp.complete"):
            connected = details["return_value"].get_extra_info("socket")
            cleanup.enter_context(HangingUpSocket(fileno=socket.dup(connected.fileno())))

    with _reporting_invalid(proxy):
        transport = httpx.AsyncHTTPTransport(context, proxy=proxy)
    cleanup.push_async_callback(transport.aclose)
    request.extensions.setdefault("trace", on_step)
    return await transport.handle_async_request(request)


def _is_httpx_patched() -> bool:
    """Whether a mock (such as respx) or a tracer has patched httpx. Neither would see aiohttp."""
    for kind in (httpx.AsyncHTTPTransport, httpcore.AsyncConnectionPool):
        method = kind.handle_async_request
        is_own = getattr(method, "__module__", "").startswith(("httpx.", "httpcore."))
        if not is_own or hasattr(method, "__wrapped__"):
            return True
    return False


def _proxy_for(address: Address) -> str | None:
    """The proxy from HTTP_PROXY and related variables. This machine is never proxied."""
    if address.is_this_machine:
        return None
    url, proxies = httpx.URL(address.url), urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or any(map(urllib.request.proxy_bypass, (url.host, url.netloc.decode()))):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


@contextlib.contextmanager
def _reporting_invalid(proxy: str | None) -> Iterator[None]:
    try:
        yield
    except (ValueError, ImportError, httpx.InvalidURL):
        raise ConfigurationError(
            f"The proxy {without_credentials(str(proxy))!r} cannot be used: give an http:// or "
            "https:// address, or install httpx[socks] for socks5://."
        ) from None
