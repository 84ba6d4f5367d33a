"""Finding the program in a command line that may start it through `npx` or the like."""

import re
from collections.abc import Container
from pathlib import Path

_LAUNCHERS = (
    ["npx"],
    ["bunx"],
    ["pnpx"],
    ["npm", "exec"],
    ["pnpm", "exec"],
    ["pnpm", "dlx"],
    ["yarn", "dlx"],
    ["uvx"],
    ["uv", "run"],
    ["uv", "tool", "run"],
    ["pipx", "run"],
)
_OPTIONS_WITH_A_VALUE = re.compile(
    r"-p|--(package|from|spec|with|python|prefix|extra|group|project)"
)
_SWITCHES = re.compile(r"-[yq]|--(yes|quiet|offline|isolated|frozen|locked|no-.+|.+=.*)?")
_VERSION = re.compile(r"(?<=.)[@=<>~\[].*")


def find_program(arguments: list[str], known: Container[str]) -> tuple[str, int]:
    """The name of the program or of its package, and where its own arguments begin.

    The word after an option that we do not know is its value, unless it is a `known` name.
    """
    words = [Path(arguments[0]).name, *arguments[1:]]
    first = next((len(start) for start in _LAUNCHERS if words[: len(start)] == start), len(words))
    for place in range(first, len(words)):
        before, word = words[place - 1], words[place]
        if word.startswith("-") or _OPTIONS_WITH_A_VALUE.fullmatch(before):
            continue
        name = _VERSION.sub("", word if word.startswith("@") else Path(word).name)
        if name in known or not before.startswith("-") or _SWITCHES.fullmatch(before):
            return name, place + 1
    return words[0], 1
