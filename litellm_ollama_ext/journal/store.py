"""The journal's file: its format, adding to it, and reading it.

Each use opens a connection of its own. So any thread or process may use the file, and it may be
deleted at any time.
"""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..errors import CorvidOllamaError
from . import OFF
from .entry import Entry

FORMAT_VERSION = 1
_APPLICATION_ID = 0x436F4F6C  # "CoOl", which marks the file as a journal.
_READERS_TIMEOUT, _WRITERS_TIMEOUT = 10, 0.2  # Seconds for a lock. A writer tries again later.
_OWNER_ONLY = 0o600
_TRIMMED_SHARE = 20  # A full journal loses one entry in so many at a time.
_LARGEST_CONTENT_SHARE = 4

# `calls` has only small columns, so that statistics need not read the reports.
_TABLES = (
    """CREATE TABLE calls (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL, time REAL NOT NULL, seconds REAL NOT NULL, model TEXT NOT NULL,
        outcome TEXT NOT NULL, error TEXT,
        prompt_tokens INTEGER NOT NULL, completion_tokens INTEGER NOT NULL,
        changed INTEGER NOT NULL, rescued INTEGER NOT NULL, corrected INTEGER NOT NULL,
        looped INTEGER NOT NULL, loads INTEGER NOT NULL,
        queue_wait REAL NOT NULL, tokens_per_second REAL, largest_prompt INTEGER NOT NULL
    )""",
    "CREATE TABLE details (number INTEGER PRIMARY KEY, report TEXT NOT NULL, content TEXT)",
)
_ENTRY = (
    "id, time, seconds, model, outcome, error, prompt_tokens, completion_tokens, largest_prompt"
)


class JournalError(CorvidOllamaError):
    """The journal's file cannot be used."""


class LockedError(JournalError):
    """Another connection is using the file."""


def append(path: Path, entries: Sequence[Entry], max_bytes: int) -> None:
    with _as_journal_errors(path):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with contextlib.suppress(FileExistsError):
            # Never for a file that exists: closing it would drop this process's locks on it.
            os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, _OWNER_ONLY))
        with _connected(path, _WRITERS_TIMEOUT) as database:
            database.execute("BEGIN IMMEDIATE")
            if not _has_tables(database, path):
                _create_tables(database)
            if path.stat().st_mode & 0o077:
                path.chmod(_OWNER_ONLY)
            for entry in entries:
                _insert(database, entry, max_bytes // _LARGEST_CONTENT_SHARE)
                if entry.content or entry is entries[-1]:
                    _trim(database, max_bytes)
            database.execute("COMMIT")


def query(path: Path, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
    """No rows, if nothing has been written yet."""
    if not path.exists():
        return []
    with _as_journal_errors(path), _connected(path, _READERS_TIMEOUT) as database:
        return database.execute(sql, parameters).fetchall() if _has_tables(database, path) else []


def latest(
    path: Path,
    limit: int,
    *,
    after: int = 0,
    models: Sequence[str] = (),
    only_changed: bool = False,
) -> list[tuple[int, Entry]]:
    """Entries without their content, oldest first, each with the number that `after` takes."""
    placeholders = ", ".join("?" * len(models))
    of_models = f"AND model COLLATE NOCASE IN ({placeholders})" if models else ""
    rows = query(
        path,
        f"SELECT number, {_ENTRY}, report, NULL FROM calls JOIN details USING (number) "
        f"WHERE number > ? AND changed >= ? {of_models} ORDER BY number DESC LIMIT ?",
        (after, only_changed, *models, limit),
    )
    return [(row[0], _entry(path, row[1:])) for row in reversed(rows)]


def last_number(path: Path) -> int:
    rows = query(path, "SELECT max(number) FROM calls")
    return int(rows[0][0] or 0) if rows else 0


def find(path: Path, start: str) -> list[Entry]:
    """Up to two entries whose id begins so, with or without its prefix."""
    rows = query(
        path,
        f"SELECT {_ENTRY}, report, content FROM calls JOIN details USING (number) "
        "WHERE instr(id, ?) IN (1, instr(id, '-') + 1) AND instr(id, ?) "
        "ORDER BY number DESC LIMIT 2",
        (start, start),
    )
    return [_entry(path, row) for row in rows]


@contextlib.contextmanager
def _as_journal_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, ValueError) as error:
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise LockedError(f"Another program keeps the journal {path} locked.") from None
        reason = getattr(error, "strerror", None) or error
        raise JournalError(
            f"The journal {path} cannot be used ({reason}). If it is damaged, delete it."
        ) from None


def _connected(path: Path, timeout: float) -> contextlib.closing[sqlite3.Connection]:
    """Never read-only, since a reader has to roll back what a killed writer left half done."""
    if not path.is_file():
        raise JournalError(f"{path} is no regular file. To keep no journal, set it to {OFF}.")
    uri = f"{path.absolute().as_uri()}?mode=rw"
    return contextlib.closing(sqlite3.connect(uri, uri=True, timeout=timeout, isolation_level=None))


def _has_tables(database: sqlite3.Connection, path: Path) -> bool:
    """False for an empty file. Raises for one that is not ours to change."""
    pragmas = "pragma_application_id, pragma_user_version, pragma_schema_version"
    application, version, changes = database.execute(f"SELECT * FROM {pragmas}").fetchone()
    if not (application or changes):
        return False
    if application != _APPLICATION_ID:
        raise JournalError(f"{path} is a database, but not a journal. Name another file.")
    if version > FORMAT_VERSION:
        raise JournalError(
            f"The journal {path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade, or name another file."
        )
    return True


def _create_tables(database: sqlite3.Connection) -> None:
    for statement in _TABLES:
        database.execute(statement)
    database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _insert(database: sqlite3.Connection, entry: Entry, largest_content: int) -> None:
    report = entry.report
    row = (
        *(entry.id, entry.time, entry.seconds, _storable(entry.model), entry.outcome, entry.error),
        *(entry.prompt_tokens, entry.completion_tokens),
        *(entry.was_changed, entry.has_rescued_call, entry.has_corrected_answer, entry.has_loop),
        *(report.get("loads", 0), report.get("queue_wait", 0), report.get("tokens_per_second")),
        entry.largest_prompt,
    )
    added = database.execute(f"INSERT INTO calls VALUES (NULL{', ?' * len(row)})", row)
    content = _serialised(entry.content, largest_content) if entry.content else None
    database.execute(
        "INSERT INTO details VALUES (?, ?, ?)", (added.lastrowid, json.dumps(report), content)
    )


def _serialised(content: object, most_bytes: int) -> str | None:
    """None for content that would replace much of the journal, or is no JSON."""

    def plain(value: Any) -> object:
        return value.model_dump(exclude_none=True) if hasattr(value, "model_dump") else str(value)

    with contextlib.suppress(TypeError, ValueError, RecursionError, RuntimeError):
        text = json.dumps(content, separators=(",", ":"), default=plain)
        return text if len(text) <= most_bytes else None
    return None


def _storable(text: str) -> str:
    return text[:500].encode(errors="replace").decode()


def _trim(database: sqlite3.Connection, max_bytes: int) -> None:
    """Delete the oldest entries. SQLite reuses their pages, so the file stops growing."""
    sizes = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    used = f"SELECT (page_count - freelist_count) * page_size FROM {sizes}"
    span = "SELECT (SELECT min(number) FROM calls), (SELECT max(number) FROM calls)"
    while database.execute(used).fetchone()[0] > max_bytes:
        oldest, newest = database.execute(span).fetchone()
        if oldest == newest:
            return
        last = oldest + (newest - oldest) // _TRIMMED_SHARE
        for table in ("calls", "details"):
            database.execute(f"DELETE FROM {table} WHERE number <= ?", (last,))


def _entry(path: Path, row: Sequence[Any]) -> Entry:
    *fields, report, content = row
    with _as_journal_errors(path):
        values = [*fields, json.loads(report), content and json.loads(content)]
    return Entry(*values)
