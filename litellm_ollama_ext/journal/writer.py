"""Adding entries from a thread of its own, so that no call waits for the disk or fails with it."""

import atexit
import logging
import os
import sys
import time
import weakref
from collections import deque
from pathlib import Path

from ..threads import new_lock, start_daemon, unpatched
from . import store
from .entry import Entry

logger = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.1  # Entries that come meanwhile share one transaction.
_FLUSH_SECONDS = 10
_MAX_PENDING = 10_000
_writers: weakref.WeakSet["Writer"] = weakref.WeakSet()
_writing = new_lock()

if hasattr(os, "register_at_fork"):
    # A child forked in mid-transaction would find the file locked for ever: SQLite keeps the
    # state of its locks in memory.
    os.register_at_fork(
        before=_writing.acquire, after_in_parent=_writing.release, after_in_child=_writing.release
    )


class Writer:
    """For one process. A forked child needs one of its own."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path = path.absolute()
        self._max_bytes = max_bytes
        self._process = os.getpid()
        self._pending: deque[Entry] = deque(maxlen=_MAX_PENDING)
        self._has_thread = new_lock()
        self._has_warned = False
        _writers.add(self)
        if multiprocessing := sys.modules.get("multiprocessing.util"):
            # Its children end without running `atexit`.
            multiprocessing.Finalize(None, flush_all, exitpriority=0)

    def add(self, entry: Entry) -> None:
        self._pending.append(entry)
        if self._has_thread.acquire(blocking=False):
            try:
                start_daemon(self._write_until_idle, "corvid-ollama journal")
            except RuntimeError:  # Python is exiting, or is out of threads.
                self._has_thread.release()
                self.flush()

    def flush(self, timeout: float = _FLUSH_SECONDS) -> None:
        """Returns when all entries so far are written, or the file has been locked for so long."""
        deadline = time.monotonic() + timeout
        while os.getpid() == self._process:
            try:
                self._write()
                return
            except store.LockedError as error:
                if time.monotonic() >= deadline:
                    if timeout:
                        self._warn_once(error)
                    return

    def _write(self) -> None:
        """Entries wait while the file is locked. After any other error they are dropped."""
        with _writing:
            entries = [self._pending.popleft() for _ in range(len(self._pending))]
            try:
                if entries:
                    store.append(self._path, entries, self._max_bytes)
            except store.LockedError:
                self._pending.extendleft(reversed(entries))
                raise
            except store.JournalError as error:
                self._warn_once(error)

    def _warn_once(self, error: store.JournalError) -> None:
        if not self._has_warned:
            logger.warning("%s Calls go on without it.", error)
        self._has_warned = True

    def _write_until_idle(self) -> None:
        while True:
            try:
                self.flush(timeout=0)
                unpatched("time", "sleep")(_PAUSE_SECONDS)
            finally:
                self._has_thread.release()
            # `add` starts no thread while we hold the lock, so check again after releasing it.
            if not (self._pending and self._has_thread.acquire(blocking=False)):
                return


@atexit.register
def flush_all() -> None:
    for writer in list(_writers):
        writer.flush()
