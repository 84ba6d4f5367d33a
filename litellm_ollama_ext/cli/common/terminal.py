"""All that the command prints. Any text may come from a server or a model, so none is trusted.

Control characters are escaped one by one. That needs no state, so it also works for an escape
sequence that arrives in pieces. Rich only ever gets `Text`, which it does not read as markup.
"""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TextIO

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BIDI_CONTROLS = re.compile(r"[\u202a-\u202e\u2066-\u2069]")
_PASSWORD = re.compile(r"(?:(\w{1,16}://)|[^\s:'\"(]{0,256}:(?!//))\S{0,1024}@")
_GAP = "  "
_NARROWEST_TEXT = 12


class CommandError(Exception):
    """The command cannot go on. The text says why, and what to do."""


class ClosedPipeError(CommandError):
    """The reader has all that it wants, as `head` does, so there is nothing to report."""


def one_line(text: str) -> str:
    """A name, a status or a message, which must neither add lines nor reorder other text."""
    return _BIDI_CONTROLS.sub(_escaped, _escape_controls(" ".join(text.split())))


def write(text: str, style: str = "", *, to_stderr: bool = False) -> None:
    """Print text as it comes."""
    stream = sys.stderr if to_stderr else sys.stdout
    text = _encodable(_escape_controls(text), stream)
    try:
        if style and stream.isatty():
            console(stream).print(Text(text, style), end="", soft_wrap=True)
        else:
            stream.write(text)
            stream.flush()
    except OSError as error:
        # Or Python would fail once more when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        kind = ClosedPipeError if isinstance(error, BrokenPipeError) else CommandError
        raise kind(f"The output cannot be written: {error.strerror}.") from None


def say(text: str, style: str = "", *, to_stderr: bool = False) -> None:
    write(f"{one_line(text)}\n", style, to_stderr=to_stderr)


def show_quoted(text: str) -> None:
    """Indented, so that no line of it looks like the command's own."""
    lines = _BIDI_CONTROLS.sub(_escaped, text).split("\n")
    write("".join(f"{_GAP}{line}\n" for line in lines))


def warn(text: str) -> None:
    write(f"warning: {one_line(text)}\n", "yellow", to_stderr=True)


def show_error(text: str) -> None:
    # A usage error quotes the argument, which may be a misplaced address.
    text = _PASSWORD.sub(r"\1***@", one_line(text))
    write(f"error: {text}\n", "red", to_stderr=True)


def show_json(value: object) -> None:
    write(f"{json.dumps(value, indent=2)}\n")


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Fitted to a terminal's width; in a pipe, one whole row a line."""
    cells = [[_encodable(one_line(cell), sys.stdout) or "-" for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(headings, *cells, strict=True)]
    if sys.stdout.isatty():
        max_width = console(sys.stdout).width
        widths = _narrowed(widths, [headings, *cells], max_width)
        if _total(widths) > max_width:
            _show_records(headings, cells, max_width)
            return
    for number, row in enumerate((headings, *cells)):
        for line in zip_longest(*map(_wrapped, row, widths), fillvalue=""):
            padded = (
                c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True)
            )
            write(f"{_GAP.join(padded).rstrip()}\n", "" if number else "bold")


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _narrowed(widths: list[int], rows: list[Sequence[str]], max_width: int) -> list[int]:
    """Wide columns shrink, but never so far that a word is broken."""
    least = [
        max(min(width, _NARROWEST_TEXT), *(cell_len(word) for c in column for word in c.split()))
        for width, column in zip(widths, zip(*rows, strict=True), strict=True)
    ]
    widths = list(widths)
    while _total(widths) > max_width and widths != least:
        widths[max(range(len(widths)), key=lambda place: widths[place] - least[place])] -= 1
    return widths


def _wrapped(text: str, width: int) -> list[str]:
    return _packed(text.split(" "), width)


def _packed(pieces: Iterable[str], width: int) -> list[str]:
    lines: list[str] = []
    for piece in pieces:
        if lines and cell_len(lines[-1]) + 1 + cell_len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def _show_records(headings: Sequence[str], rows: list[list[str]], max_width: int) -> None:
    """Each row's first cell on a line of its own, fit for copying, and the others below it."""
    width = max_width - len(_GAP)
    for name, *cells in rows:
        say(name, "bold")
        fields = [f"{h.lower()}: {cell};" for h, cell in zip(headings[1:], cells, strict=True)]
        lines = _packed((part for field in fields for part in _wrapped(field, width)), width)
        write("".join(f"{_GAP}{line.removesuffix(';')}\n" for line in lines))


def console(stream: TextIO) -> Console:
    """In a pipe it shows no colour and no progress, whatever FORCE_COLOR says."""
    forced = None if stream.isatty() else False
    return Console(file=stream, force_terminal=forced, markup=False, emoji=False, highlight=False)


def _escape_controls(text: str) -> str:
    return _CONTROLS.sub(_escaped, text.replace("\r", ""))


def _escaped(control: re.Match[str]) -> str:
    return control[0].encode("unicode_escape").decode()


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
