"""Streams that fail when they are opened, as those of LiteLLM's own providers do.

A custom provider's stream starts at its first read. That is too late for a `try` around the call,
for `num_retries` and `fallbacks`, and for some of a Router's fallbacks.
"""

from collections.abc import AsyncGenerator, Generator
from typing import Any


def start_early(stream: Any) -> Any:
    """Gives the stream once it has its first chunk; for `acompletion`, as a coroutine."""
    chunks = getattr(stream, "completion_stream", None)
    if isinstance(chunks, AsyncGenerator):
        return _started(stream, chunks)
    if isinstance(chunks, Generator):
        stream.completion_stream = _Resumed(next(chunks), chunks)
    return stream


async def _started(stream: Any, chunks: AsyncGenerator[Any, None]) -> Any:
    stream.completion_stream = _AsyncResumed(await anext(chunks), chunks)
    return stream


class _Resumed:
    """Not a generator, which would not pass on a close before its first read."""

    def __init__(self, first: Any, rest: Generator[Any, None, None]) -> None:
        self._unread = [first]
        self._rest = rest
        self.close = rest.close

    def __iter__(self) -> "_Resumed":
        return self

    def __next__(self) -> Any:
        return self._unread.pop() if self._unread else next(self._rest)


class _AsyncResumed:
    def __init__(self, first: Any, rest: AsyncGenerator[Any, None]) -> None:
        self._unread = [first]
        self._rest = rest
        self.aclose = rest.aclose

    def __aiter__(self) -> "_AsyncResumed":
        return self

    async def __anext__(self) -> Any:
        return self._unread.pop() if self._unread else await anext(self._rest)
