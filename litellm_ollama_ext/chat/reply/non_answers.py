"""Text that only looks like an answer: white space, padding, and our own words echoed back."""

import re
from collections.abc import Sequence

_PADDING = re.compile(
    r"<[|｜]{1,2}[\w▁]{1,40}[|｜]{1,2}>|</s>"
    r"|[<\[](?:\w{1,12}_)?(?:pad|unk|unused|mask|reserved|special|bos|eos|endoftext)"
    r"(?:[\d_]\w{0,23})?[>\]]",
    re.IGNORECASE,
)
_START_OF_PADDING = re.compile(r"(?:[<\[][/|｜\w▁]{0,44})?")
_WORD = re.compile(r"\w+")


def without_padding(text: str) -> str:
    return _PADDING.sub("", text).lstrip()


def may_become_blank(text_without_padding: str) -> bool:
    return bool(_START_OF_PADDING.fullmatch(text_without_padding))


def is_blank(text: str) -> bool:
    """One padding token alone can be the answer to a question about it."""
    return not without_padding(text) and not _PADDING.fullmatch(text.strip())


def may_be_echo(start: str, injected_texts: Sequence[str]) -> bool:
    """Like `is_echo`, for a text whose last word may still grow."""
    return _overlaps(_plain(start).rstrip(), injected_texts)


def is_echo(text: str, injected_texts: Sequence[str]) -> bool:
    """Whether the text is a part of what we wrote to the model, or holds one message whole.

    One word alone, such as "JSON", is the model's own.
    """
    may_be_one = bool(injected_texts) and len(_WORD.findall(text)) > 1
    return may_be_one and _overlaps(_plain(text), injected_texts)


def _overlaps(said: str, injected_texts: Sequence[str]) -> bool:
    return any(said in ours or ours in said for ours in map(_plain, injected_texts))


def _plain(text: str) -> str:
    return f" {' '.join(_WORD.findall(text.casefold()))} "
