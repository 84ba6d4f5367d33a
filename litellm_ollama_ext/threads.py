"""Real threads, and waiting for them, also in a program that gevent has patched.

There a `threading.Thread` is a greenlet. An event loop in it would count as the running loop of
every other greenlet, so that none could call `asyncio.run`.
"""

import contextlib
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any, Protocol


class Signal(Protocol):
    """One thread waits until another, or any, calls `set`."""

    def set(self) -> None: ...

    def wait(self) -> None: ...


def unpatched(module: str, name: str) -> Any:
    """A name from the standard library as it was before gevent replaced it."""
    monkey = _gevent_patches()
    return monkey.get_original(module, name) if monkey else getattr(sys.modules[module], name)


def start_daemon(work: Callable[[], object], name: str) -> None:
    if _gevent_patches():
        unpatched("_thread", "start_new_thread")(work, ())
    else:
        threading.Thread(target=work, name=name, daemon=True).start()


def new_lock() -> "threading.Lock":
    """Blocks the whole thread, so it is for short waits."""
    lock: threading.Lock = unpatched("_thread", "allocate_lock")()
    return lock


def new_signal() -> Signal:
    """For the calling thread to wait on. Under gevent, its other greenlets run meanwhile."""
    return _GreenletSignal() if _gevent_patches() else _ThreadSignal()


def _gevent_patches() -> Any:
    """Asked each time, since a program may patch after it has imported us."""
    monkey = sys.modules.get("gevent.monkey")
    return monkey if getattr(monkey, "saved", None) else None


class _ThreadSignal:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[None] = queue.SimpleQueue()

    def set(self) -> None:
        self._queue.put(None)

    def wait(self) -> None:
        self._queue.get()


class _GreenletSignal:
    def __init__(self) -> None:
        from gevent import event, get_hub

        self._loop, self._event = get_hub().loop, event.Event()

    def set(self) -> None:
        with contextlib.suppress(ValueError):  # The waiter's hub has been destroyed.
            self._loop.run_callback_threadsafe(self._event.set)

    def wait(self) -> None:
        # Without a timeout, a hub with nothing else to do would report a deadlock.
        while not self._event.wait(timeout=3600):
            pass
