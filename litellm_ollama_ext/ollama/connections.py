"""Kept connections, each lent to one request at a time.

They do not share a pool of httpcore's, because a task that is cancelled while the pool hands a
connection over or takes it back leaves that connection open, and in the pool, for ever.
"""

import contextlib
import ssl
import urllib.request
from collections.abc import AsyncIterator
from functools import cached_property

import httpx

from ..addresses import Address, without_credentials
from ..errors import ConfigurationError
from ..settings import Settings
from .sockets import AsyncioBackend

MOST_KEPT = 64
_LIMITS = httpx.Limits(keepalive_expiry=120)
# Loading certificates is slow, and plain HTTP needs none.
_TRUSTS_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Connections:
    """A connection is a transport of its own, which connects again when it has to."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._idle: dict[httpx.AsyncBaseTransport, str] = {}
        """With each one's address, the latest last."""
        self._is_closed = False

    @contextlib.asynccontextmanager
    async def lend(self, address: Address) -> AsyncIterator[httpx.AsyncBaseTransport]:
        if given := self._settings.transport:
            self._idle[given] = address.url  # To be closed with the rest.
            yield given
            return
        connection = self._take_idle(address) or self._create(address)
        try:
            yield connection
        except Exception:
            await self._take_back(connection, address)
            raise
        except BaseException:  # Cancelled, so its state is unknown.
            await connection.aclose()
            raise
        await self._take_back(connection, address)

    async def aclose(self) -> None:
        """Requests that are under way go on, and their connections close after them."""
        self._is_closed = True
        await self._keep_at_most(0)

    def _take_idle(self, address: Address) -> httpx.AsyncBaseTransport | None:
        for connection, url in reversed(self._idle.items()):
            if url == address.url:
                del self._idle[connection]
                return connection
        return None

    async def _take_back(self, connection: httpx.AsyncBaseTransport, address: Address) -> None:
        self._idle[connection] = address.url
        await self._keep_at_most(0 if self._is_closed else MOST_KEPT)

    async def _keep_at_most(self, count: int) -> None:
        while len(self._idle) > count:
            oldest = next(iter(self._idle))
            del self._idle[oldest]
            await oldest.aclose()

    def _create(self, address: Address) -> httpx.AsyncHTTPTransport:
        trust = self._trust if address.url.startswith("https:") else _TRUSTS_NOBODY
        proxy = _proxy_for(address)
        try:
            connection = httpx.AsyncHTTPTransport(trust, limits=_LIMITS, proxy=proxy)
        except (ValueError, ImportError, httpx.InvalidURL):
            raise ConfigurationError(
                f"The proxy {without_credentials(str(proxy))!r} cannot be used: give an http:// or "
                "https:// address, or install httpx[socks] for socks5://."
            ) from None
        connection._pool._network_backend = AsyncioBackend()  # httpx has no argument for it.
        return connection

    @cached_property
    def _trust(self) -> ssl.SSLContext:
        verify = self._settings.ssl_verify
        if isinstance(verify, bool):
            return httpx.create_ssl_context(verify)
        try:
            return ssl.create_default_context(cafile=verify)
        except OSError as error:
            raise ConfigurationError(
                f"SSL_VERIFY={verify!r} is not valid: use true, false or the path of a CA file."
            ) from error


def _proxy_for(address: Address) -> str | None:
    """HTTP_PROXY and its kin, which are not meant for this machine."""
    if address.is_this_machine:
        return None
    url, proxies = httpx.URL(address.url), urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or any(map(urllib.request.proxy_bypass, (url.host, url.netloc.decode()))):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
