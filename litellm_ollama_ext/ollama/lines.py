"""Bytes in, JSON objects out."""

import json
import logging

from ..errors import ReplyError
from .wire import Json

logger = logging.getLogger(__name__)

MAX_LINE_BYTES = 16 * 2**20


class LineReader:
    """Reads NDJSON, and what gateways make of it: server-sent events, or one indented object.

    Lines are split as bytes, so neither a character cut between reads nor U+2028 breaks one.
    """

    def __init__(self) -> None:
        self._pending = bytearray()
        self._has_begun = False
        self._is_one_object = False

    def feed(self, data: bytes) -> list[Json]:
        objects: list[Json] = []
        start = 0
        while not self._is_one_object and (end := data.find(b"\n", start) + 1):
            self._keep(data[start:end])
            start = end
            if not self._has_begun and (first := self._pending.strip()):
                self._has_begun, self._is_one_object = True, first == b"{"
            if not self._is_one_object:
                objects += self.finish()
        if start < len(data):
            self._keep(data[start:])
        return objects

    def finish(self) -> list[Json]:
        """Read what is pending as a whole line."""
        text = self._pending.decode(errors="replace").lstrip("\ufeff").removeprefix("data:")
        self._pending.clear()
        try:
            value = json.loads(text)
        except RecursionError:
            raise ReplyError("A line of the reply is nested too deeply to be read.") from None
        except ValueError:
            value = None
        if isinstance(value, dict):
            return [value]
        if text.strip():
            logger.debug("Skipped a malformed line of %d characters.", len(text))
        return []

    def _keep(self, data: bytes) -> None:
        if len(self._pending) + len(data) > MAX_LINE_BYTES:
            raise ReplyError(
                f"A line of the reply is longer than {MAX_LINE_BYTES >> 20} MiB. "
                "Check that the address is an Ollama server."
            )
        self._pending += data
