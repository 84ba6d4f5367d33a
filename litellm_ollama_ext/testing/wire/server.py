"""An HTTP/1.1 server on loopback, with a thread for each connection.

`http.server` cannot reset its connections, stop at once or notice that a client has left.
"""

import itertools
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from .exchange import Exchange, Request, ResetConnection

HOST = "127.0.0.1"

# Unlike epoll, these need no file descriptor of their own.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
_LINGER_FOR_RESET = struct.pack("ii", 1, 0)


class Connection:
    def __init__(self, sock: socket.socket, number: int) -> None:
        self._socket = sock
        self._number = number
        self._reader = sock.makefile("rb")
        self._selector = _Selector()
        self._selector.register(sock, selectors.EVENT_READ)
        self._selector_lock = threading.Lock()
        self._resetting = False

    def requests(self) -> Iterator[Request]:
        self._socket.setblocking(True)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while request_line := self._read_line():
            method, target, _ = request_line.split(" ")
            headers = self._read_headers()
            yield Request(method, target, headers, self._read_body(headers), self._number)
            if headers.get("connection", "").lower() == "close":
                return

    def write(self, data: bytes) -> None:
        if self._resetting:
            raise ConnectionResetError
        self._socket.sendall(data)

    def has_left(self) -> bool:
        try:
            with self._selector_lock:
                is_readable = bool(self._selector.select(0))
            return self._resetting or (is_readable and not self._socket.recv(1, socket.MSG_PEEK))
        except OSError:
            return True

    def reset(self, how: int = socket.SHUT_RD) -> None:
        """Wake the connection's thread, and make its `close` send a reset."""
        self._resetting = True
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_FOR_RESET)
            self._socket.shutdown(how)

    def close(self) -> None:
        self._reader.close()
        self._socket.close()

    def _read_line(self) -> str:
        return self._reader.readline().decode("latin-1").strip()

    def _read_headers(self) -> dict[str, str]:
        headers: dict[str, str] = {}
        for line in iter(self._read_line, ""):
            name, value = line.split(":", 1)
            name, value = name.lower(), value.strip()
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
        return headers

    def _read_body(self, headers: dict[str, str]) -> bytes:
        if headers.get("expect") == "100-continue":
            self.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        if headers.get("transfer-encoding") == "chunked":
            return b"".join(iter(self._read_chunk, b""))
        return self._read_exactly(int(headers.get("content-length", 0)))

    def _read_chunk(self) -> bytes:
        return self._read_exactly(int(self._read_line(), 16) + 2)[:-2]

    def _read_exactly(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionResetError
        return data


class Server:
    """Listens from its creation until `stop`. It answers only while `responsive` is set."""

    def __init__(
        self, port: int, answer: Callable[[Exchange], None], responsive: threading.Event
    ) -> None:
        self._answer = answer
        self._responsive = responsive
        self._listener = socket.create_server((HOST, port), backlog=4096)
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._stop_signal, self._stop_trigger = socket.socketpair()
        self.connections: dict[Connection, threading.Thread] = {}
        self._acceptor = threading.Thread(target=self._accept, name="stand-in", daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        self._stop_trigger.close()
        self._acceptor.join()
        self._listener.close()
        self._stop_signal.close()
        self._reset_all(socket.SHUT_RD, patience=0.1)
        # A thread that writes to a client who does not read wakes only for this.
        self._reset_all(socket.SHUT_RDWR, patience=2)

    def _reset_all(self, how: int, patience: float) -> None:
        deadline = time.monotonic() + patience
        connections = self.connections.copy()
        for connection in connections:
            connection.reset(how)
        for thread in connections.values():
            if thread is not threading.current_thread():
                thread.join(max(0, deadline - time.monotonic()))

    def _accept(self) -> None:
        selector = _Selector()
        selector.register(self._listener, selectors.EVENT_READ)
        selector.register(self._stop_signal, selectors.EVENT_READ)
        numbers = itertools.count(1)
        while all(key.fileobj is self._listener for key, _ in selector.select()):
            with suppress(OSError):
                self._open(Connection(self._listener.accept()[0], next(numbers)))

    def _open(self, connection: Connection) -> None:
        thread = threading.Thread(
            target=self._serve, args=(connection,), name="stand-in connection", daemon=True
        )
        self.connections[connection] = thread
        thread.start()

    def _serve(self, connection: Connection) -> None:
        try:
            for request in connection.requests():
                self._answer(Exchange(request, connection, self._responsive))
        except ResetConnection:
            connection.reset()
        except (OSError, ValueError):
            pass  # The client has left, or does not speak HTTP.
        finally:
            connection.close()
            del self.connections[connection]
