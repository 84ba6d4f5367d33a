"""httpcore's network on plain asyncio.

Its own backend pays for a cancel scope, and for pausing and resuming the socket, at every read,
which here means at every token. Only connecting has a time limit: callers time the silence.
"""

import asyncio
import contextlib
import ipaddress
import socket
import ssl
import threading
from collections.abc import AsyncIterator, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, cast

import aiohappyeyeballs
import httpcore

_READ_BYTES = 2**15
_NEXT_ADDRESS_DELAY = 0.25  # RFC 8305, for a name whose IPv6 address does not answer.


class AsyncioBackend(httpcore.AsyncNetworkBackend):
    async def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[httpcore.SOCKET_OPTION] | None = None,
    ) -> httpcore.AsyncNetworkStream:
        async with _connecting(timeout):
            # asyncio can race addresses too, but drops the winner unclosed when it is cancelled.
            connected = await aiohappyeyeballs.start_connection(
                await _resolve(host, port), happy_eyeballs_delay=_NEXT_ADDRESS_DELAY
            )
            _, stream = await asyncio.get_running_loop().create_connection(_Stream, sock=connected)
        return stream


async def _resolve(host: str, port: int) -> Sequence[aiohappyeyeballs.AddrInfoType]:
    """On a daemon thread: an executor refuses work once the main thread ends, and delays exit."""
    look_up = partial(socket.getaddrinfo, host, port, type=socket.SOCK_STREAM)
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(host)
        return look_up()
    answer: Future[Sequence[aiohappyeyeballs.AddrInfoType]] = Future()
    answer.set_running_or_notify_cancel()  # From now on, a caller who leaves cannot cancel it.

    def ask() -> None:
        try:
            answer.set_result(look_up())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, name="corvid-ollama resolver", daemon=True).start()
    return await asyncio.wrap_future(answer)


class _Stream(asyncio.BufferedProtocol, httpcore.AsyncNetworkStream):
    """To asyncio it is a protocol, to httpcore a stream."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._landing = memoryview(bytearray(_READ_BYTES))
        self._unread = bytearray()
        self._unsent: list[bytes] = []
        self._is_paused = False
        self._has_ended = False
        self._failure: Exception | None = None
        self._reader: asyncio.Future[None] | None = None

    # asyncio's side.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._landing

    def buffer_updated(self, nbytes: int) -> None:
        self._unread += self._landing[:nbytes]
        if len(self._unread) > _READ_BYTES:
            self._is_paused = True
            self._transport.pause_reading()
        self._wake_reader()

    def connection_lost(self, exc: Exception | None) -> None:
        self._has_ended, self._failure = True, exc
        self._wake_reader()

    def _wake_reader(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)

    # httpcore's side.

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        if self._unsent and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()
        while not (self._unread or self._has_ended):
            if self._is_paused:
                self._is_paused = False
                self._transport.resume_reading()
            self._reader = self._loop.create_future()
            await self._reader
        if self._failure and not self._unread:
            raise httpcore.ReadError(str(self._failure)) from self._failure
        data = bytes(self._unread[:max_bytes])
        del self._unread[:max_bytes]
        return data

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        """In HTTP/1.1 a read always follows. It sends head and body as one, and sees a failure."""
        self._unsent.append(buffer)

    async def aclose(self) -> None:
        self._shut_down()

    async def start_tls(
        self,
        ssl_context: ssl.SSLContext,
        server_hostname: str | None = None,
        timeout: float | None = None,
    ) -> httpcore.AsyncNetworkStream:
        try:
            async with _connecting(timeout):
                secured = await self._loop.start_tls(
                    self._transport, self, ssl_context, server_hostname=server_hostname
                )
                if not secured:
                    raise ConnectionResetError("The server closed the connection.")
        except BaseException:
            self._shut_down()
            raise
        self._transport = secured
        return self

    def get_extra_info(self, info: str) -> Any:
        if info == "is_readable":  # Asked of an idle connection: has the server given it up?
            return bool(self._unread) or self._has_ended or self._transport.is_closing()
        return self._transport.get_extra_info(info)

    def _shut_down(self) -> None:
        if self._has_ended:
            return
        # Closing alone would leave Ollama generating while a forked child has a copy of the socket.
        if raw := self._transport.get_extra_info("socket"):
            with contextlib.suppress(OSError):
                raw.shutdown(socket.SHUT_RDWR)
        self._transport.abort()


@contextlib.asynccontextmanager
async def _connecting(timeout: float | None) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(timeout):
            yield
    except TimeoutError as error:
        raise httpcore.ConnectTimeout("no answer in time") from error
    except OSError as error:
        raise httpcore.ConnectError(str(error)) from error
