"""Slots shared between processes through Redis.

Redis decides nothing. Each worker enters what it holds and what it waits for, reads the others'
entries, and applies the same rules. A grant counts only if nobody has added anything since the
reading that it rests on. Entries are leases that their worker renews, so a killed worker's expire.
"""

import asyncio
import contextlib
import json
import logging
import math
import time
import uuid
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError

from ...errors import ConfigurationError
from ...runtime import spawn
from .other_workers import NO_OTHERS, Others
from .rules import Shared, Slot
from .stores import MemoryStore

logger = logging.getLogger(__name__)

_CHANNEL = "corvid-ollama:freed"
_TIMEOUT = 1.0
_RECONNECT_EVERY = 0.5

# Returns whether the grant was made, the version, the shared state, the others' entries in the two
# lists, and the milliseconds until one of those expires. All times are Redis's.
_SYNC_SCRIPT = f"""
local state, order = KEYS[3], cjson.decode(ARGV[1])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local version = redis.call('HGET', state, 'version') or ''
local others, added, removed, soonest = {{{{}}, {{}}}}, 0, 0, now + order.lifetime
for at, ours in ipairs(order.lists) do
  local key, kept = KEYS[at], {{}}
  redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
  for _, entry in ipairs(ours) do
    kept[entry] = true
    added = added + redis.call('ZADD', key, now + order.lifetime, entry)
  end
  local entries = redis.call('ZRANGE', key, 0, -1, 'WITHSCORES')
  for i = 1, #entries, 2 do
    if string.sub(entries[i], 1, #order.worker) ~= order.worker then
      table.insert(others[at], entries[i])
      soonest = math.min(soonest, tonumber(entries[i + 1]))
    elseif not kept[entries[i]] then
      removed = removed + redis.call('ZREM', key, entries[i])
    end
  end
end
-- Workers of the first release add slots without changing the version.
local is_granted = order.grant ~= nil and order.version == version and #others[1] <= order.seen
if is_granted then
  added = added + redis.call('ZADD', KEYS[1], now + order.lifetime, order.grant)
  redis.call('HSET', state, 'shared', order.shared)
end
if added > 0 then version = order.next_version end
redis.call('HSET', state, 'version', version)
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < order.lifetime then redis.call('PEXPIRE', key, order.lifetime) end
end
if added + removed > 0 then
  redis.call('PUBLISH', '{_CHANNEL}', order.worker .. ' ' .. order.host)
end
local shared = redis.call('HGET', state, 'shared') or '{{}}'
return {{is_granted and 1 or 0, version, shared, others[1], others[2], math.ceil(soonest - now)}}
"""


@dataclass(slots=True)
class _HostState:
    others: Others = NO_OTHERS
    version: str = ""
    wanted: Sequence[Slot] = ()
    is_stale: bool = True
    """Our entries or the others' have changed since the last sync."""
    expiry_timer: asyncio.TimerHandle | None = None


class RedisStore(MemoryStore):
    is_shared = True

    def __init__(self, on_change: Callable[[], None], url: str, lease_seconds: float) -> None:
        super().__init__(on_change)
        try:
            self._redis = Redis.from_url(
                url, socket_connect_timeout=_TIMEOUT, retry=Retry(NoBackoff(), 0)
            )
        except ValueError:
            raise ConfigurationError(
                "CORVID_OLLAMA_REDIS_URL is not valid: use redis://HOST:PORT/DATABASE."
            ) from None
        self._lease_seconds = lease_seconds
        self._worker = uuid.uuid4().hex
        self._hosts: dict[str, _HostState] = {}
        self._is_down = False
        self._first_connect_done = asyncio.Event()
        self._lock = asyncio.Lock()  # Or a stale list of our entries could overwrite a newer.
        self._subscriber: asyncio.Task[None] | None = None

    async def open(self) -> None:
        if not self._first_connect_done.is_set():
            self._subscriber = self._subscriber or spawn(self._stay_subscribed())
            await self._first_connect_done.wait()

    def others(self, host: str) -> Others:
        return NO_OTHERS if self._is_down or host not in self._hosts else self._hosts[host].others

    async def try_take(self, slot: Slot, shared: Shared) -> bool:
        grant = (slot, shared, self._state(slot.host).version)
        async with self._lock:
            # While Redis is away, this worker's own slots decide.
            is_granted = await self._try_sync(slot.host, grant) or self._is_down
            return is_granted and await super().try_take(slot, shared)

    def release(self, slot: Slot) -> asyncio.Task[None] | None:
        super().release(slot)
        self._state(slot.host).is_stale = True
        return spawn(self._update([slot.host]))

    async def announce(self, wanted: Mapping[str, Sequence[Slot]]) -> None:
        waited_for = {*wanted, *(host for host, state in self._hosts.items() if state.wanted)}
        for host in waited_for:
            state, slots = self._state(host), wanted.get(host, ())
            state.is_stale |= slots != state.wanted
            state.wanted = slots
        await self._update(waited_for)

    def describe(self) -> str:
        return "memory (Redis is away)" if self._is_down else "redis"

    async def prove(self) -> None:
        """Take a lease and get its notification, as a worker would. Raises Redis's errors."""
        slot = Slot("proof", f"proof-{self._worker}", weight=1)
        async with self._redis.pubsub() as pubsub, asyncio.timeout(3 * _TIMEOUT):
            # A Cluster refuses keys of two slots. With one key, it may serve the proof by luck.
            with contextlib.suppress(NoPermissionError):
                await self._redis.exists("corvid-ollama:{a}:state", "corvid-ollama:{b}:state")
            await pubsub.subscribe(_CHANNEL)
            await pubsub.get_message(timeout=_TIMEOUT)  # The confirmation, or the refusal.
            await self._sync(slot.host, (slot, Shared(), ""))
            await self._sync(slot.host)
            while _read_message(await pubsub.get_message(timeout=_TIMEOUT))[1] != slot.host:
                pass

    async def aclose(self) -> None:
        for host, state in self._hosts.items():
            state.is_stale = state.is_stale or bool(state.wanted or self.held(host))
            state.wanted = ()
        self._held.clear()
        await self._update(list(self._hosts))
        async with self._lock:
            self._is_down = True
            self._first_connect_done.set()
            if self._subscriber:
                self._subscriber.cancel()
                await asyncio.wait([self._subscriber])
        await self._redis.aclose()

    def _state(self, host: str) -> _HostState:
        return self._hosts.get(host) or self._hosts.setdefault(host, _HostState())

    async def _stay_subscribed(self) -> None:
        while True:
            try:
                async with self._redis.pubsub() as pubsub:
                    await _with_timeout(pubsub.subscribe(_CHANNEL))
                    await self._listen_and_renew(pubsub)
            except Exception as error:  # Also a TypeError, for an unknown option in the URL.
                self._note_down(error)
            await asyncio.sleep(_RECONNECT_EVERY)

    async def _listen_and_renew(self, pubsub: Any) -> None:
        renewed_at = -math.inf
        while True:
            due_in = renewed_at + self._lease_seconds / 3 - time.monotonic()
            if self._is_down or due_in <= 0:
                await self._renew()
                renewed_at = time.monotonic()
            elif message := await pubsub.get_message(timeout=min(due_in, _TIMEOUT)):
                worker, host = _read_message(message)
                if worker != self._worker:
                    # Workers of the first release do not name the host.
                    for changed in [host] if host else list(self._hosts):
                        self._mark_stale(changed)

    async def _renew(self) -> None:
        """Extend our leases. That also restores those that Redis lost, or never got."""
        # Outside the lock, so that no grant waits for a dead Redis.
        await _with_timeout(self._redis.ping())
        async with self._lock:
            for host, state in list(self._hosts.items()):
                if state.wanted or self.held(host) or state.is_stale:
                    await self._sync(host)
                else:
                    del self._hosts[host]
            if self._is_down:
                logger.info("Redis is back: slots are shared again.")
            self._is_down = False
        self._first_connect_done.set()

    async def _update(self, hosts: Iterable[str]) -> None:
        for host in hosts:
            async with self._lock:
                if self._state(host).is_stale:
                    await self._try_sync(host)

    async def _try_sync(self, host: str, grant: tuple[Slot, Shared, str] | None = None) -> bool:
        try:
            return not self._is_down and await self._sync(host, grant)
        except Exception as error:
            self._note_down(error)
            return False

    async def _sync(self, host: str, grant: tuple[Slot, Shared, str] | None = None) -> bool:
        """`grant` is a slot, the shared state after it, and the version that it rests on."""
        state = self._state(host)
        order = {
            "worker": self._worker,
            "host": host,
            "seen": len(state.others.held),
            "lifetime": max(1, round(self._lease_seconds * 1000)),
            "next_version": uuid.uuid4().hex,
            "lists": [list(map(self._entry, slots)) for slots in (self.held(host), state.wanted)],
        }
        if grant:
            slot, shared, version = grant
            order |= {"grant": self._entry(slot), "shared": _as_json(shared), "version": version}
        keys = [f"corvid-ollama:{{{host}}}:{name}" for name in ("leases", "line", "state")]
        state.is_stale = False
        try:
            answer = await _with_timeout(
                self._redis.eval(_SYNC_SCRIPT, 3, *keys, json.dumps(order))
            )
        except BaseException:
            state.is_stale = True
            raise
        is_granted, new_version, shared_text, held, wanted, expires_ms = answer
        others = Others(_read_slots(held), _read_slots(wanted), _read_shared(shared_text))
        has_changed = others != state.others
        state.others, state.version = others, _text(new_version)
        if state.expiry_timer:
            state.expiry_timer.cancel()
        if state.wanted and (held or wanted):  # Redis publishes nothing when a lease expires.
            loop = asyncio.get_running_loop()
            state.expiry_timer = loop.call_later(expires_ms / 1000, self._mark_stale, host)
        if has_changed:
            self._on_change()
        return bool(is_granted)

    def _mark_stale(self, host: str) -> None:
        if state := self._hosts.get(host):
            state.is_stale = True
            if state.wanted:
                self._on_change()

    def _note_down(self, error: Exception) -> None:
        if not self._is_down:
            logger.warning(
                "Redis does not answer (%s). Until it does, slots are not shared.",
                type(error).__name__,
            )
        self._is_down = True
        self._first_connect_done.set()
        self._on_change()

    def _entry(self, slot: Slot) -> str:
        """Workers of the first release read and write only the weight at the end."""
        return f"{self._worker}:{_as_json(slot)}:{slot.weight}"


async def prove_redis(url: str) -> None:
    """Raises Redis's own error, or TimeoutError, unless workers could share slots through it."""
    async with contextlib.aclosing(RedisStore(lambda: None, url, _TIMEOUT)) as store:
        await store.prove()


def _as_json(value: Slot | Shared) -> str:
    return json.dumps(asdict(value), separators=(",", ":"))


def _read_slots(entries: Iterable[bytes | str]) -> list[Slot]:
    slots = []
    for entry in map(_text, entries):
        fields, _, weight = entry.partition(":")[2].rpartition(":")
        if fields.startswith("{"):
            slots.append(Slot(**json.loads(fields)))
        elif weight.isdigit():
            slots.append(Slot(entry, "", int(weight), is_reservation=True))
    return slots


def _read_shared(text: bytes | str) -> Shared:
    fields = json.loads(text)
    return Shared(**fields | {"load": fields.get("load") and Slot(**fields["load"])})


def _read_message(message: Mapping[str, Any] | None) -> tuple[str, str]:
    """The worker that changed its entries, and for which host."""
    text = _text(message["data"]) if message and message["type"] == "message" else ""
    worker, _, host = text.partition(" ")
    return worker, host


def _text(value: bytes | str) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


async def _with_timeout(command: Awaitable[Any] | Any) -> Any:
    async with asyncio.timeout(_TIMEOUT):
        return await command
