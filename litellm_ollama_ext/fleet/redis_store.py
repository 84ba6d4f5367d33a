"""Budgets shared between processes through Redis, on top of this process's own accounts.

A share is a lease that its holder renews, so a killed worker's shares expire. Workers that are
refused stand in a line, so that a busy worker cannot starve another one. All times are Redis's.
"""

import asyncio
import contextlib
import logging
import math
import time
import uuid
from collections.abc import Awaitable, Callable, Set
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from ..errors import ConfigurationError
from ..runtime import spawn
from .stores import MemoryStore, Share

logger = logging.getLogger(__name__)

_CHANNEL = "corvid-ollama:freed"
_PATIENCE = 1.0
_REJOIN_EVERY = 0.5
_MOST_UNRETURNED = 64  # Any more are left to expire.

_PRELUDE = f"""
local leases, line, places = KEYS[1], KEYS[2], KEYS[3]
local worker, lifetime = ARGV[1], tonumber(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local function keep(key, member)
  redis.call('ZADD', key, now + lifetime, member)
  if redis.call('PTTL', key) < lifetime then redis.call('PEXPIRE', key, lifetime) end
end
local function leave_line(who)
  redis.call('ZREM', places, who)
  return redis.call('ZREM', line, who)
end
local function announce() redis.call('PUBLISH', '{_CHANNEL}', worker) end
"""
# Returns 0 for a grant, else the milliseconds until something in the way may expire.
_TAKE = """
local lease, weight, budget = ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5])
redis.call('ZREMRANGEBYSCORE', leases, '-inf', now)
for _, gone in ipairs(redis.call('ZRANGEBYSCORE', places, '-inf', now)) do leave_line(gone) end
local first = redis.call('ZRANGE', line, 0, 0)[1]
while first and not redis.call('ZSCORE', places, first) do  -- Redis may evict one key alone.
  leave_line(first)
  first = redis.call('ZRANGE', line, 0, 0)[1]
end
local wanted = math.min(weight, budget)
for _, held in ipairs(redis.call('ZRANGE', leases, 0, -1)) do
  wanted = wanted + math.min(tonumber(string.match(held, '%d+$')), budget)
end
if wanted <= budget and (not first or first == worker) then
  keep(leases, lease)
  if leave_line(worker) > 0 then announce() end
  return 0
end
redis.call('ZADD', line, 'NX', now, worker)
keep(places, worker)
redis.call('PEXPIRE', line, redis.call('PTTL', places))
local soonest = now + lifetime / 3
for _, key in ipairs({leases, places}) do
  soonest = math.min(soonest, tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2] or soonest))
end
return math.max(1, math.ceil(soonest - now))
"""
_RENEW = "for i = 3, #ARGV do keep(leases, ARGV[i]) end"
_GIVE_BACK = "redis.call('ZREM', leases, ARGV[3]) announce()"
_LEAVE_LINE = "if leave_line(worker) > 0 then announce() end"


class RedisStore(MemoryStore):
    def __init__(self, on_change: Callable[[], None], url: str, lease_seconds: float) -> None:
        super().__init__(on_change)
        try:
            self._redis = Redis.from_url(
                url, socket_connect_timeout=_PATIENCE, retry=Retry(NoBackoff(), 0)
            )
        except ValueError:
            raise ConfigurationError(
                "CORVID_OLLAMA_REDIS_URL is not valid: use redis://HOST:PORT/DATABASE."
            ) from None
        self._lease_seconds = lease_seconds
        self._worker = uuid.uuid4().hex
        self._is_away = False
        self._first_try_over = asyncio.Event()
        self._in_order = asyncio.Lock()  # A renewal must not overtake the return of its share.
        self._standing_for: set[str] = set()
        self._unreturned: set[Share] = set()
        self._alarms: dict[str, asyncio.TimerHandle] = {}
        self._keeper: asyncio.Task[None] | None = None

    async def open(self) -> None:
        if not self._first_try_over.is_set():
            self._keeper = self._keeper or spawn(self._stay_joined())
            await self._first_try_over.wait()

    async def take(self, share: Share, budget: int) -> bool:
        await self.open()
        if not self.fits(share.host, share.weight, budget):
            return False
        # Noted first: news of a freed share may overtake the refusal.
        self._standing_for.add(share.host)
        wait_ms = await self._try(_TAKE, share.host, self._lease(share), share.weight, budget)
        if not wait_ms:  # Granted, or Redis is away and our own accounts decide.
            self._standing_for.discard(share.host)
            self._record(share)
            return True
        self._set_alarm(share.host, wait_ms / 1000)
        return False

    def give_back(self, share: Share) -> asyncio.Task[None] | None:
        # Started first, so that Redis hears of it before the next `take`.
        telling = spawn(self._give_back(share))
        super().give_back(share)
        return telling

    def still_wanted(self, hosts: Set[str]) -> None:
        for host in self._standing_for - hosts:
            self._standing_for.remove(host)
            spawn(self._try(_LEAVE_LINE, host))

    def describe(self) -> str:
        return "memory (Redis is away)" if self._is_away else "redis"

    async def aclose(self) -> None:
        self.still_wanted(frozenset())
        for share in list(self._shares):
            self.give_back(share)
        await asyncio.sleep(0)  # Let those tasks queue for the lock before us.
        async with self._in_order:
            self._is_away = True
            self._first_try_over.set()
            if self._keeper:
                self._keeper.cancel()
                await asyncio.wait([self._keeper])
        await self._redis.aclose()

    async def _give_back(self, share: Share) -> None:
        await self._try(_GIVE_BACK, share.host, self._lease(share))
        if self._is_away and len(self._unreturned) < _MOST_UNRETURNED:
            self._unreturned.add(share)

    async def _stay_joined(self) -> None:
        while True:
            try:
                async with self._redis.pubsub() as news:
                    await _patiently(news.subscribe(_CHANNEL))
                    await self._listen_and_renew(news)
            except Exception as error:  # Also a TypeError, for an unknown option in the URL.
                self._note_away(error)
            await asyncio.sleep(_REJOIN_EVERY)

    async def _listen_and_renew(self, news: Any) -> None:
        renewed_at = -math.inf
        while True:
            due_in = renewed_at + self._lease_seconds / 3 - time.monotonic()
            if self._is_away or due_in <= 0:
                await self._renew()
                renewed_at = time.monotonic()
            elif await news.get_message(timeout=min(due_in, _PATIENCE)) and self._standing_for:
                self._on_change()

    async def _renew(self) -> None:
        """Extend our leases. That also restores those that Redis lost, or never heard of."""
        await _patiently(self._redis.ping())  # Outside the lock: no grant waits for a dead Redis.
        async with self._in_order:
            while self._unreturned:
                share = self._unreturned.pop()
                await self._run(_GIVE_BACK, share.host, self._lease(share))
            for host in list(self._weights):
                leases = [self._lease(share) for share in self._shares if share.host == host]
                await self._run(_RENEW, host, *leases)
            if self._is_away:
                logger.info("Redis is back: slots are shared again.")
            self._is_away = False
        self._first_try_over.set()

    async def _try(self, script: str, host: str, *arguments: str | int) -> int | None:
        async with self._in_order:
            if not self._is_away:
                try:
                    return await self._run(script, host, *arguments)
                except Exception as error:
                    self._note_away(error)
        return None

    async def _run(self, script: str, host: str, *arguments: str | int) -> int | None:
        keys = [f"corvid-ollama:{{{host}}}:{name}" for name in ("leases", "line", "places")]
        lifetime = max(1, round(self._lease_seconds * 1000))
        answer: int | None = await _patiently(
            self._redis.eval(_PRELUDE + script, 3, *keys, self._worker, lifetime, *arguments)
        )
        return answer

    def _note_away(self, error: Exception) -> None:
        if not self._is_away:
            logger.warning(
                "Redis does not answer (%s). Until it does, slots are not shared.",
                type(error).__name__,
            )
        self._is_away = True
        self._first_try_over.set()
        self._on_change()

    def _set_alarm(self, host: str, seconds: float) -> None:
        """Nobody announces an expiry, and our place in the line needs renewing."""
        with contextlib.suppress(KeyError):
            self._alarms.pop(host).cancel()
        self._alarms[host] = asyncio.get_running_loop().call_later(seconds, self._ring, host)

    def _ring(self, host: str) -> None:
        del self._alarms[host]
        self._on_change()

    def _lease(self, share: Share) -> str:
        return f"{self._worker}:{share.id}:{share.weight}"


async def _patiently(command: Awaitable[Any] | Any) -> Any:
    async with asyncio.timeout(_PATIENCE):
        return await command
