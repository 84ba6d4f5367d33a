"""`log`: recent calls, one call's details, or that call as a file for a bug report."""

import json
import os
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...adapter import PROVIDER
from ...journal import CONTENT_VARIABLE, store
from ...journal.entry import Entry
from ...journal.export import as_export
from ..common.terminal import CommandError, say, show_table, write
from .details import changes, short_id, show_details
from .location import journal_to_read

_HEADINGS = ("ID", "TIME", "MODEL", "OUTCOME", "TOKENS IN/OUT", "WHAT WE DID")
_POLL_SECONDS = 0.25
_NO_LIMIT = -1


def log(
    call: Annotated[
        str | None, typer.Argument(metavar="ID", help="A call's id, or its beginning.")
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Wait for new calls.")] = False,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="Only calls to this model.")
    ] = None,
    changed: Annotated[
        bool, typer.Option("--changed", help="Only calls that were changed or have a warning.")
    ] = False,
    limit: Annotated[int, typer.Option(min=0, metavar="N", help="How many calls to list.")] = 20,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a line.")] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the call to a file, with its prompt.")
    ] = None,
) -> None:
    """List recent calls, or show the details of one."""
    path = journal_to_read()
    if call is not None:
        _show_one(_find(path, call.strip()), export, as_json=as_json)
        return
    if export:
        raise CommandError("--export needs the ID of a call. `corvid-ollama log` lists them.")
    read = partial(store.latest, path, models=_spellings(model), only_changed=changed)
    seen = store.last_number(path)
    entries = read(limit)
    if limit and not (entries or follow or as_json):
        say(f"There is no such call in {path}. `run`, `serve` and `chat` add theirs to it.")
        return
    _show_list([entry for _, entry in entries], as_json=as_json, has_headings=True)
    if follow:
        _follow(path, read, max([seen, *(number for number, _ in entries)]), as_json=as_json)


def _follow(
    path: Path, read: Callable[..., list[tuple[int, Entry]]], seen: int, *, as_json: bool
) -> None:
    while True:
        time.sleep(_POLL_SECONDS)
        if (newest := store.last_number(path)) != seen:
            entries = read(_NO_LIMIT, after=seen if newest > seen else 0)  # Else it was deleted.
            _show_list([entry for _, entry in entries], as_json=as_json, has_headings=False)
            seen = max([newest, *(number for number, _ in entries)])


def _show_list(entries: Sequence[Entry], *, as_json: bool, has_headings: bool) -> None:
    if as_json:
        write("".join(f"{json.dumps(entry.summary())}\n" for entry in entries))
    elif has_headings:
        show_table(_HEADINGS, map(_row, entries))
    else:
        for entry in entries:
            say(" | ".join(filter(None, _row(entry))))


def _row(entry: Entry) -> list[str]:
    return [
        short_id(entry),
        f"{datetime.fromtimestamp(entry.time):%m-%d %H:%M:%S}",
        entry.model,
        entry.error or entry.outcome,
        f"{entry.prompt_tokens}/{entry.completion_tokens}",
        ", ".join(changes(entry)),
    ]


def _spellings(model: str | None) -> list[str]:
    if model is None:
        return []
    name = model.strip().removeprefix(f"{PROVIDER}/").removesuffix(":latest")
    return [name, f"{name}:latest"]


def _find(path: Path, start: str) -> Entry:
    found = store.find(path, start) if start else []
    if not found:
        raise CommandError(f"There is no call {start!r} in {path}. `corvid-ollama log` lists them.")
    if len(found) > 1:
        raise CommandError(f"Several calls begin with {start!r}. Give more of the id.")
    return found[0]


def _show_one(entry: Entry, export: Path | None, *, as_json: bool) -> None:
    if export:
        _export(entry, export)
    elif as_json:
        content = {"content": entry.content} if entry.content else {}
        write(f"{json.dumps(entry.summary() | content)}\n")
    else:
        show_details(entry)


def _export(entry: Entry, file: Path) -> None:
    if not entry.content:
        raise CommandError(
            f"The journal has no content for {short_id(entry)}. Make the call again with --record, "
            f"or with {CONTENT_VARIABLE}=true."
        )
    try:
        if file.is_file():
            if file.samefile(journal_to_read()):
                raise CommandError(f"{file} is the journal itself. Name another file.")
            file.chmod(0o600)
        with open(file, "w", encoding="utf-8", opener=partial(os.open, mode=0o600)) as output:
            json.dump(as_export(entry), output, indent=1)
    except OSError as error:
        raise CommandError(f"{file} cannot be written: {error.strerror}.") from None
    say(f"Wrote {file}. It holds the prompt and the reply, so read it before you share it.")
