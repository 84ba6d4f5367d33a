"""Calls that begin with the tool's name. What follows the name tells the shape."""

import re

from ..cursor import BLANKS, SPACE, Malformed, Markers, Reading
from ..dialects import (
    CALL_FENCES,
    DEEPSEEK_LEAD,
    GEMMA_LEAD,
    MISTRAL_CALL_ID,
    PLAIN_FENCES,
    Role,
    Shape,
)
from ..limits import MAX_NAME_LENGTH
from ..tags import CLOSERS, Tags
from .attempt import Attempt
from .braces import GemmaLiterals
from .python_calls import NAME, read_python_call
from .tag_calls import TagValues, read_tag_call

_FENCES = Markers(*CALL_FENCES, *PLAIN_FENCES, "```python")
_GLUE, _KEYS, _CALL_TAGS = Tags(Role.GLUE), Tags(Role.KEY), Tags(Role.CALL)
_LEADS = (GEMMA_LEAD, DEEPSEEK_LEAD)
_GEMMA_OPENERS = ("<|tool_call>", "<start_function_call>")
_KIMI_NAME = re.compile(r"functions\.(.+):\d+")
_JOINED = re.compile(r"[_.:]")


def may_be_name(attempt: Attempt) -> Reading[bool]:
    """Looks ahead only while the first word of a line can still be a tool's name."""
    cursor, word = attempt.cursor, ""
    start = cursor.offset
    while len(word) < MAX_NAME_LENGTH and (letter := (yield from cursor.peek())):
        if not NAME.fullmatch(letter):
            break
        cursor.advance()
        word += letter
        led = any(word.startswith(lead) or lead.startswith(word) for lead in _LEADS)
        if not (led or _JOINED.search(word, 1) or attempt.toolbox.names.may_begin(word)):
            word = ""
            break
    cursor.back_to(start)
    if word.endswith((":", ".")):  # a label, or the end of a sentence
        return False
    return word.startswith(_LEADS) or bool(word and attempt.toolbox.find(word))


def open_fence(attempt: Attempt) -> Reading[None]:
    """Pass a code fence that stands inside a call's markers."""
    if not attempt.in_fence and (yield from attempt.cursor.take(_FENCES)):
        attempt.in_fence = True
        yield from attempt.cursor.skip(SPACE)


def read_named_call(attempt: Attempt) -> Reading[None]:
    cursor = attempt.cursor
    start = cursor.offset
    written = yield from cursor.read(NAME, MAX_NAME_LENGTH)
    if not written:
        raise Malformed("the tool's name is missing")
    if (yield from cursor.peek()) == "(":
        if attempt.after_text and not attempt.marked and not written.startswith(GEMMA_LEAD):
            raise Malformed("it is a line of code")
        cursor.back_to(start)
        yield from read_python_call(attempt)
        return
    is_gemma = written.startswith(GEMMA_LEAD) or attempt.marker in _GEMMA_OPENERS
    name, may_be_fenced = yield from _name_after_lead(attempt, written)
    attempt.tool = attempt.toolbox.find(name)
    glued = yield from _skip_glue(attempt)
    is_plain = glued or (attempt.expected and not attempt.after_text)
    attempt.call_like |= is_plain and attempt.tool is not None
    if may_be_fenced or attempt.expected:
        yield from open_fence(attempt)
    if (yield from cursor.sees(_KEYS)):
        attempt.marked = True
        attempt.add(name, (yield from TagValues(attempt).read()), Shape.TAGS, start)
    elif attempt.expected and (yield from cursor.sees(_CALL_TAGS)):
        yield from read_tag_call(attempt)
    elif (yield from attempt.sees_arguments()):
        yield from _read_object(attempt, name, start, is_gemma=is_gemma)
    elif attempt.expected and (yield from _ends_without_arguments(attempt)):
        attempt.add(name, {}, Shape.NAMED if glued else Shape.TAGS, start)
    else:
        raise Malformed("the arguments are missing")


def _ends_without_arguments(attempt: Attempt) -> Reading[bool]:
    """In a sentence, `<tool_call> and </tool_call>` is no call to a tool named "and"."""
    may_be_meant = attempt.tool is not None or not attempt.after_text
    return may_be_meant and bool((yield from attempt.cursor.sees(CLOSERS)))


def _read_object(attempt: Attempt, name: str, start: int, *, is_gemma: bool) -> Reading[None]:
    if not (attempt.tool or attempt.expected):
        raise Malformed("it is no call")
    if is_gemma:
        attempt.call_like |= attempt.marked
        literals = GemmaLiterals(attempt.cursor, attempt.tool.keys if attempt.tool else ())
        attempt.add(name, (yield from attempt.arguments(literals)), Shape.BRACES, start)
    else:
        attempt.add(name, (yield from attempt.arguments(attempt.json())), Shape.NAMED, start)


def _name_after_lead(attempt: Attempt, written: str) -> Reading[tuple[str, bool]]:
    """The name without what a dialect puts around it, and whether a code fence may follow."""
    cursor, toolbox = attempt.cursor, attempt.toolbox
    if kimi := _KIMI_NAME.fullmatch(written):
        return kimi[1], False
    if written == DEEPSEEK_LEAD:
        if (yield from cursor.sees(_GLUE)):
            yield from _skip_glue(attempt)
        yield from cursor.skip(BLANKS)
        return (yield from cursor.read(NAME, MAX_NAME_LENGTH)) or written, True
    if toolbox.find(written):
        return written, False
    if toolbox.find(rest := written.removeprefix(DEEPSEEK_LEAD)):
        return rest, True
    return written.removeprefix(GEMMA_LEAD), False


def _skip_glue(attempt: Attempt) -> Reading[bool]:
    cursor = attempt.cursor
    glued = False
    yield from cursor.skip(SPACE if attempt.expected or attempt.tool else BLANKS)
    while glue := (yield from cursor.take(_GLUE)):
        glued = attempt.marked = attempt.expected = True
        attempt.marker = glue
        if glue == MISTRAL_CALL_ID:
            yield from cursor.skip(NAME, MAX_NAME_LENGTH)
        yield from cursor.skip(SPACE)
    return glued
