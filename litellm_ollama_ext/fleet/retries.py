"""Failing over and retrying: the one place that decides whether a request is sent again."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import TypeVar

from .. import errors
from .probing import refresh_listings
from .route import Candidate, Route

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_TRANSIENT = (errors.HostUnavailableError, errors.RateLimitedError)
_LONGEST_RETRY_AFTER = 60  # Beyond it, a Router's fallback serves the caller better.
_HINT_TIMEOUT = 0.5


async def with_retries(
    route: Route,
    take_slot: Callable[[], AbstractAsyncContextManager[Candidate]],
    work: Callable[[Candidate], Awaitable[Result]],
    *,
    may_repeat: Callable[[], bool],
    retries: int,
    retry_base: float,
    deadline: float,
) -> Result:
    """Do the work on one host after another. After a transient failure of all, pause and retry."""

    async def on_any_host() -> Result:
        while True:
            async with take_slot() as candidate:
                try:
                    return await _run_and_record(candidate, work)
                except errors.CorvidOllamaError as error:
                    # Noted before the slot is freed, so that no waiter is sent to this host.
                    route.note_failure(candidate, error)
                    if not (route.can_fail_over(error) and may_repeat()):
                        raise route.error_to_raise() from error.__cause__
                    logger.info("Failing over after %s.", type(error).__name__)

    retry = 0
    while True:
        route.clear_failures()
        try:
            return await on_any_host()
        except errors.ModelNotFoundError as error:
            await refresh_listings(route, _HINT_TIMEOUT)
            advice = route.advice_for_missing_model()
            raise errors.ModelNotFoundError(f"{error} {advice}") from None
        except _TRANSIENT as error:
            retry_after = error.retry_after or 0
            pause = max(retry_base * (2**retry + random.uniform(0, 0.5)), retry_after)
            has_time = retry_after <= _LONGEST_RETRY_AFTER and time.monotonic() + pause < deadline
            if not (retry < retries and has_time and may_repeat()):
                raise
        await asyncio.sleep(pause)
        retry += 1


async def _run_and_record(
    candidate: Candidate, work: Callable[[Candidate], Awaitable[Result]]
) -> Result:
    candidate.host.totals.requests += 1
    try:
        result = await work(candidate)
    except errors.CorvidOllamaError as error:
        candidate.host.note_failure(candidate.model.key, error)
        raise
    candidate.host.note_success()
    return result
