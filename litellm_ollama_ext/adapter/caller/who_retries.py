"""Who retries a call: we or LiteLLM, never both."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from ...ollama.wire import mapping_of
from .origin import first_call
from .routers import CHANGED_INTERNALS, deployments_of, router_metadata

_requested: ContextVar[object] = ContextVar("corvid_ollama_num_retries", default=None)


def note_requested_retries(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Wraps a Router's retry loop, which keeps a request's `num_retries` from the handler."""
    with _noting(args, kwargs):
        return original(*args, **kwargs)


async def anote_requested_retries(
    original: Callable[..., Any], /, *args: Any, **kwargs: Any
) -> Any:
    with _noting(args, kwargs):
        return await original(*args, **kwargs)


@contextlib.contextmanager
def _noting(args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Iterator[None]:
    # Newer releases pass the request as one argument.
    request = next((value for value in args if isinstance(value, Mapping)), kwargs)
    before = _requested.get()
    _requested.set(request.get("num_retries"))
    try:
        yield
    finally:
        _requested.set(before)  # Not `reset`, which fails when a dropped task is finalised.


def litellm_retries(call: Mapping[str, Any]) -> bool:
    """Whether LiteLLM sends the call again if it fails, or is doing so now."""
    if routing := router_metadata(call):
        return _router_retries(routing)
    if "messages" not in call:  # Without a Router, it never retries an embedding.
        return False
    first = first_call(call)
    is_repeat = mapping_of(call.get("optional_params")).get("max_retries") == 0
    return _is_above(first.get("num_retries"), 0) or bool(first.get("retry_policy") and is_repeat)


def _router_retries(routing: Mapping[str, Any]) -> bool:
    """We retry in place of a Router's default, unless it has other deployments to try."""
    numbers = [_requested.get(), routing.get("attempted_retries")]
    if _is_above(routing.get("model_group_size"), 1):
        numbers.append(routing.get("max_retries"))
    with contextlib.suppress(*CHANGED_INTERNALS):
        numbers += [params.get("num_retries") for _, params in deployments_of(routing)]
    return any(_is_above(number, 0) for number in numbers)


def _is_above(number: Any, limit: int) -> bool:
    try:
        return int(number) > limit
    except (TypeError, ValueError, OverflowError):
        return False
