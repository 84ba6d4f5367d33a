"""One HTTP request and the means to answer it."""

import json
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from http.client import responses as REASONS
from typing import Any, Protocol

from .go import Json, marshal

JSON = "application/json; charset=utf-8"
BARE_JSON = "application/json"
NDJSON = "application/x-ndjson"

# How often a waiting request looks whether its client is still there.
_WATCH_SECONDS = 0.01


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    headers: dict[str, str]
    content: bytes
    connection: int

    @cached_property
    def body(self) -> Any:
        """The decoded JSON; the text itself if it is not JSON; None if there is none."""
        try:
            return json.loads(self.content)
        except (ValueError, RecursionError):
            return self.content.decode(errors="replace") or None


@dataclass(frozen=True)
class Response:
    """A whole response, or the end of a stream that has begun."""

    chunks: Sequence[bytes] = ()
    status: int = 200
    content_type: str | None = NDJSON
    headers: Mapping[str, str] = field(default_factory=dict)
    streamed: bool = True


class ApiError(Exception):
    """Answered with the status, or with an error line once the stream has begun."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}


class ResetConnection(Exception):
    """Raised by a route to end the connection with a TCP reset."""


def json_response(payload: Json, content_type: str = JSON) -> Response:
    return Response([marshal(payload)], content_type=content_type, streamed=False)


def text_response(status: int, text: str = "", content_type: str = "text/plain") -> Response:
    return Response([text.encode()], status, content_type if text else None, streamed=False)


def last_line(payload: Json) -> Response:
    return Response([marshal(payload) + b"\n"])


class Peer(Protocol):
    """The client's end of the connection."""

    def write(self, data: bytes) -> None: ...

    def has_left(self) -> bool: ...


class Exchange:
    """Every wait and every write raises ConnectionError as soon as the client has gone."""

    def __init__(self, request: Request, peer: Peer, responsive: threading.Event) -> None:
        self.request = request
        # Ollama leaves the charset out of errors that come from behind a stream.
        self.error_type = JSON
        self._peer = peer
        self._responsive = responsive
        self._streaming = False

    @property
    def is_abandoned(self) -> bool:
        return self._peer.has_left()

    def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self._require_client()
        while (remaining := deadline - time.monotonic()) > 0:
            time.sleep(min(remaining, _WATCH_SECONDS))
            self._require_client()

    def wait_for(self, event: threading.Event) -> None:
        while not (event.is_set() or event.wait(_WATCH_SECONDS)):
            self._require_client()

    def wait_while_hung(self) -> None:
        self.wait_for(self._responsive)

    def send_line(self, payload: Json) -> None:
        self._send_chunk(marshal(payload) + b"\n", _STREAM)

    def send_error(self, error: ApiError) -> None:
        payload = {"error": str(error)}
        whole = Response(
            [marshal(payload)], error.status, self.error_type, error.headers, streamed=False
        )
        self.finish(last_line(payload) if self._streaming else whole)

    def finish(self, response: Response) -> None:
        if response.streamed:
            for chunk in filter(None, response.chunks):
                self._send_chunk(chunk, response)
            self._send_chunk(b"", response)
        else:
            body = b"".join(response.chunks)
            head = _head(response, f"Content-Length: {len(body)}")
            self._write(head if self.request.method == "HEAD" else head + body)

    def _require_client(self) -> None:
        if self.is_abandoned:
            raise ConnectionResetError

    def _send_chunk(self, data: bytes, response: Response) -> None:
        head = b"" if self._streaming else _head(response, "Transfer-Encoding: chunked")
        self._streaming = True
        self._write(b"%b%x\r\n%b\r\n" % (head, len(data), data))

    def _write(self, data: bytes) -> None:
        self.wait_while_hung()
        self._peer.write(data)


_STREAM = Response()


def _head(response: Response, framing: str) -> bytes:
    lines = [f"HTTP/1.1 {response.status} {REASONS.get(response.status, 'Unknown')}", framing]
    if response.content_type:
        lines.append(f"Content-Type: {response.content_type}")
    lines += [f"{name}: {value}" for name, value in response.headers.items()]
    return "\r\n".join([*lines, "", ""]).encode("latin-1")
