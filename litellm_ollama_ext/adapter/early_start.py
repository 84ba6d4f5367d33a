"""Streams that fail when they are opened, as those of LiteLLM's own providers do.

A custom provider's stream starts at its first read. On /v1/messages and /v1/responses that is too
late: there a Router does not fall back on a 4xx, and retries whatever `num_retries` we set.
"""

from collections.abc import AsyncGenerator
from typing import Any

_BRIDGED_CALLS = ("anthropic_messages", "aresponses")


def needs_early_start(stream: Any) -> bool:
    call_type = getattr(getattr(stream, "logging_obj", None), "call_type", None)
    chunks = getattr(stream, "completion_stream", None)
    return call_type in _BRIDGED_CALLS and isinstance(chunks, AsyncGenerator)


async def started(stream: Any) -> Any:
    chunks = stream.completion_stream
    stream.completion_stream = _Resumed(await anext(chunks), chunks)
    return stream


class _Resumed:
    """Not a generator, which would not pass on a close before its first read."""

    def __init__(self, first: Any, rest: AsyncGenerator[Any, None]) -> None:
        self._unread = [first]
        self._rest = rest

    def __aiter__(self) -> "_Resumed":
        return self

    async def __anext__(self) -> Any:
        return self._unread.pop() if self._unread else await anext(self._rest)

    async def aclose(self) -> None:
        await self._rest.aclose()
