"""Calls that begin with the tool's name. What follows the name tells the shape."""

import re

from ...limits import MAX_NAME_LENGTH
from ...syntax.cursor import BLANKS, SPACE, Malformed, Markers, Reading
from ..dialects import DEEPSEEK_LEAD, GEMMA_LEAD, MISTRAL_CALL_ID, Role, Shape
from ..tags import CLOSERS, Tags
from .braces import GemmaLiterals
from .drafts import Attempt
from .python_calls import NAME, read_python_call
from .tag_calls import TagValues, read_tag_call

_FENCES = Markers(
    *(f"```{label}" for label in ("", "json", "xml", "python", "tool_code", "tool_call"))
)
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
    name = yield from _name_after_lead(attempt, written)
    attempt.tool = attempt.toolbox.find(name)
    glued = yield from _skip_glue(attempt)
    is_plain = glued or (attempt.expected and not attempt.after_text)
    attempt.call_like |= is_plain and attempt.tool is not None
    if attempt.expected or not attempt.after_text or written.startswith(DEEPSEEK_LEAD):
        yield from open_fence(attempt)
    if (yield from cursor.sees(_KEYS)):
        attempt.marked = True
        attempt.add(name, (yield from TagValues(attempt).read()), Shape.TAGS, start)
    elif attempt.expected and (yield from cursor.sees(_CALL_TAGS)):
        yield from read_tag_call(attempt)
    elif (attempt.tool or attempt.expected) and (yield from attempt.sees_arguments()):
        attempt.call_like |= is_gemma and attempt.marked
        literals = GemmaLiterals(cursor, attempt.keys) if is_gemma else attempt.json()
        arguments = yield from attempt.arguments(literals)
        attempt.add(name, arguments, Shape.BRACES if is_gemma else Shape.NAMED, start)
    # In a sentence, `<tool_call> and </tool_call>` is no call to a tool named "and".
    elif attempt.expected and (attempt.tool or is_plain) and (yield from cursor.sees(CLOSERS)):
        attempt.add(name, {}, Shape.NAMED if glued else Shape.TAGS, start)
    else:
        raise Malformed("the arguments are missing")


def _name_after_lead(attempt: Attempt, written: str) -> Reading[str]:
    """The name without what a dialect puts around it."""
    cursor, toolbox = attempt.cursor, attempt.toolbox
    if kimi := _KIMI_NAME.fullmatch(written):
        return kimi[1]
    if written == DEEPSEEK_LEAD:
        if (yield from cursor.sees(_GLUE)):
            yield from _skip_glue(attempt)
        yield from cursor.skip(BLANKS)
        return (yield from cursor.read(NAME, MAX_NAME_LENGTH)) or written
    if toolbox.find(written):
        return written
    rest = written.removeprefix(DEEPSEEK_LEAD)
    return rest if toolbox.find(rest) else written.removeprefix(GEMMA_LEAD)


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
