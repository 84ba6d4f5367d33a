"""What is typed or pasted at `chat`'s prompt, as whole messages and commands."""

import contextlib
import re
import select
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from .common.terminal import say, write

_QUOTES = '"""'
_PASTE_SECONDS = 0.03  # Nobody types the next key as soon as this.
# A lone word, or one of `ollama run`'s. A path, or a switch such as /no_think, is for the model.
_COMMAND = re.compile(r"/([a-z]+|\?)|/(help|\?|set|show|load|save) .*")
EXIT_COMMANDS = ("/bye", "/exit", "/quit")


@dataclass(frozen=True, slots=True)
class Typed:
    text: str
    is_command: bool = False


def typed_input() -> Iterator[Typed]:
    """It ends with Ctrl-D."""
    with contextlib.suppress(ImportError):
        import readline  # Importing it gives `input` line editing and a history.

        if "libedit" not in (readline.__doc__ or ""):
            readline.parse_and_bind("set enable-bracketed-paste on")
    while True:
        lines: list[str] = []
        try:
            _read_into(lines)
        except KeyboardInterrupt:
            write("\n")
            say("Ctrl-D or /bye leaves.", "dim")
        except EOFError:
            write("\n")
            if lines and not _is_open(lines):
                yield from _split_input(lines)
            return
        else:
            yield from _split_input(lines)


def _read_into(lines: list[str]) -> None:
    """A terminal that does not mark a paste sends it as lines, in quick succession."""
    lines.append(input(">>> "))
    if not _COMMAND.fullmatch(lines[0].strip()):
        while _is_open(lines) or _is_more_waiting():
            lines.append(input("... "))


def _is_open(lines: list[str]) -> bool:
    first, *later = (line.strip() for line in lines)
    is_opened = first.startswith(_QUOTES) and first.count(_QUOTES) == 1
    return is_opened and not any(line.endswith(_QUOTES) for line in later)


def _is_more_waiting() -> bool:
    try:
        return bool(select.select([sys.stdin], [], [], _PASTE_SECONDS)[0])
    except OSError:  # On Windows, only a socket can be asked.
        return False


def _split_input(lines: list[str]) -> Iterator[Typed]:
    if len(lines) > 1 and lines[-1].strip() in EXIT_COMMANDS:  # It was typed ahead, or by a script.
        yield from _split_input(lines[:-1])
        lines = lines[-1:]
    text = "\n".join(lines)
    bare = text.strip()
    if _COMMAND.fullmatch(bare):
        yield Typed(bare, is_command=True)
        return
    if bare.startswith(_QUOTES) and bare.endswith(_QUOTES):
        text = bare.removeprefix(_QUOTES).removesuffix(_QUOTES)
    if text.strip():  # Of several lines, the first keeps its indentation like the others.
        yield Typed(text.rstrip().lstrip("\n") if "\n" in text else text.strip())
