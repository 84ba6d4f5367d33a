"""Starting a stream when it is opened, where LiteLLM has to act on its failure.

A custom provider's stream starts at its first read. That is too late for `num_retries`, for a
call's `fallbacks` and for some of a Router's. Other streams stay lazy, as programs rely on that.
"""

import contextlib
from collections.abc import AsyncGenerator, Generator
from typing import Any

from ..caller.origin import first_call
from ..caller.proxy_clients import is_from_proxy
from ..caller.routers import router_metadata
from ..caller.who_retries import litellm_retries
from ..releases import is_older_than

_BRIDGED_CALLS = ("anthropic_messages", "aresponses")
# There, a 404 or a context error at the first read skips a Router's fallbacks.
_IS_OLD_ROUTER = is_older_than((1, 108))


def needs_early_start(stream: Any, context: Any) -> bool:
    """`context` holds the arguments that LiteLLM passed to the handler."""
    names = ("litellm_params", "optional_params", "messages")
    call = {name: getattr(context, name, None) for name in names}
    call["logging_obj"] = getattr(stream, "logging_obj", None)
    if getattr(call["logging_obj"], "call_type", None) in _BRIDGED_CALLS:
        return True
    if is_from_proxy(call) or litellm_retries(call):
        return True
    if router_metadata(call):
        return _IS_OLD_ROUTER
    return bool(first_call(call).get("may_fall_back"))


def start_early(stream: Any) -> Any:
    """Gives the stream once it has its first chunk; for `acompletion`, as a coroutine."""
    chunks = getattr(stream, "completion_stream", None)
    if isinstance(chunks, AsyncGenerator):
        return _started(stream, chunks)
    if isinstance(chunks, Generator):
        stream.completion_stream = _read_ahead(chunks)
        next(stream.completion_stream)
    return stream


async def _started(stream: Any, chunks: AsyncGenerator[Any, None]) -> Any:
    stream.completion_stream = _aread_ahead(chunks)
    await anext(stream.completion_stream)
    return stream


def _read_ahead(chunks: Generator[Any, None, None]) -> Generator[Any, None, None]:
    """Yields None once it has the first chunk, and then all the chunks."""
    with contextlib.closing(chunks):
        first = next(chunks)
        yield None
        yield first
        yield from chunks


async def _aread_ahead(chunks: AsyncGenerator[Any, None]) -> AsyncGenerator[Any, None]:
    async with contextlib.aclosing(chunks):
        first = await anext(chunks)
        yield None
        yield first
        async for chunk in chunks:
            yield chunk
