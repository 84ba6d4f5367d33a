"""Which offered tool a misspelt name means. In doubt, none: an agent would run the wrong one."""

import re
from collections.abc import Iterable

_NAMESPACES = ("functions.", "function.", "tools.", "tool.", "default_api.")

_CONTROL_TOKEN = re.compile(r"<[|｜][^<>]{0,40}>")
_SUFFIX = re.compile(r"(:\d+|\.call|\(\))$")
_WORD_BREAK = re.compile(r"[\s_.\-/:$@\[\]\\]+|(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")

# Words that differ from another word by one letter. In a name, they are not taken for typos.
_WORD_LINES = """
    add aid alert alter ban bar bid bill bind blend block board book boot box build buy call car
    card cart case cash cast chain chart chat check clean clear click clip clock clone close
    code coin cook copy cost count crop cut data date deny dial diff draw drop dump edit emit
    exit expect export face fact feed fetch file fill find fit fix flag fold food form gate get
    grab grade hide hold host hour import insert invert invest invite item kill lane lead leak
    lift like line link lint list load lock lockup log logo look lookup loop mail make map mark
    mask match meal menu merge mock mode model module mount move mute name news node note pack
    page paint pair park parse part pass paste patch path pause pay peek pick pin ping plan play
    plot point poll pong pool pop port post price print prize pull purge push put rack rank rate
    read reap remote remove rent repay replay reply resend reset resize resume retire revert
    review revise revive revoke role room root route rule run sale save say scale scan seal seed
    seek sell send set shade shape share ship shop show shut side sign sing site size skip slice
    slide slot snap sort span spin split stack stage star start state step stock stop store swap
    sync table tag tail take tap task team term test text tile time timer title token tool reasoning
    track trade trim tune turn type unit unlink unlock unpack unpin unset upload vote wait wake
    walk want warn watch wipe wire word work wrap write zip zone
"""
_COMMON_WORDS = frozenset(_WORD_LINES.split())


def words(name: str) -> list[str]:
    """`getHTTPStatus` and `get-http-status` both give get, http, status."""
    return [word.casefold() for word in _WORD_BREAK.split(name) if word]


def normalized(name: str) -> str:
    """A name without its case and style."""
    return "".join(words(name))


class NameIndex:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._initials = {name[0].casefold() for name in self._names}
        self._by_normalized: dict[str, list[str]] = {}
        for name in self._names:
            self._by_normalized.setdefault(normalized(name), []).append(name)

    def match(self, written: str) -> str | None:
        spellings = _undecorated(written)
        for spelling in spellings:
            if spelling in self._names:
                return spelling
        for spelling in spellings:
            if alike := self._by_normalized.get(normalized(spelling)):
                return alike[0] if len(alike) == 1 else None
        return self._match_typo(spellings[-1])

    def may_begin(self, start: str) -> bool:
        """Whether more letters could make `start` one of the names."""
        if start[0].casefold() not in self._initials:
            return False
        wanted = normalized(start)
        return any(name.startswith(wanted) for name in self._by_normalized)

    def _match_typo(self, written: str) -> str | None:
        letters = normalized(written)
        near = [
            name
            for other, names in self._by_normalized.items()
            if _one_edit_apart(letters, other)
            for name in names
        ]
        return near[0] if len(near) == 1 and _is_typo(words(written), words(near[0])) else None


def _undecorated(written: str) -> list[str]:
    """The name as written, then with one more decoration removed at each step."""
    parts = (part.strip(" \t\r\n\"'`") for part in _CONTROL_TOKEN.split(written))
    bare = next(filter(None, parts), "")
    plain = _SUFFIX.sub("", bare)
    namespace = next((space for space in _NAMESPACES if plain.lower().startswith(space)), "")
    return [written, bare, plain, plain[len(namespace) :]]


def _one_edit_apart(one: str, other: str) -> bool:
    """One letter changed, added or lost, or two neighbours swapped."""
    if abs(len(one) - len(other)) > 1:
        return False
    pairs = enumerate(zip(one, other, strict=False))
    start = next((i for i, (a, b) in pairs if a != b), min(len(one), len(other)))
    one, other = one[start:], other[start:]
    swapped = one[:2] == other[1::-1] and one[2:] == other[2:]
    return swapped or one[1:] in (other, other[1:]) or one == other[1:]


def _is_typo(written: list[str], offered: list[str]) -> bool:
    """Whether the one word that differs is a misspelling, and not a word of its own."""
    changed = [(a, b) for a, b in zip(written, offered, strict=False) if a != b]
    if len(written) != len(offered) or len(changed) != 1:
        return False
    wrong, right = changed[0]
    singular = wrong.removesuffix("s")
    is_other_word = singular != right.removesuffix("s") and bool({wrong, singular} & _COMMON_WORDS)
    reordered = sorted(wrong) == sorted(right)
    return (
        not is_other_word
        and (wrong[0] == right[0] or reordered)  # set and get, mount and count
        and (len(right) > 3 or reordered or (len(right) == 3 and len(wrong) != 3))  # usd and usb
        and re.sub(r"\D", "", wrong) == re.sub(r"\D", "", right)  # sha256 and sha257
        and wrong.isascii()  # in other scripts one character is often a word
    )
