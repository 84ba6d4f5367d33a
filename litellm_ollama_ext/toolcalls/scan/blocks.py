"""Acting on a marker: it opens or closes a block of reasoning or text, or it opens a call."""

import re
from functools import cache

from ..syntax.cursor import SPACE, Cursor, Malformed, Reading
from .bodies.harmony import read_header
from .dialects import LINE_WORDS, Role
from .illustrations import LENGTH_KEPT, OPENING_QUOTES, LeadIn
from .output import Output
from .passages import Passages
from .spans import CallSpans
from .tags import OPENERS, STRAYS, Tag, Tags, read_tag

_BLOCKS = (Role.THINK, Role.THINK_END, Role.TEXT, Role.TEXT_END, Role.CODE, Role.HEADER)
_WITHOUT_TOOLS = (*_BLOCKS, Role.TURN_END)
_WITH_TOOLS = (*_BLOCKS, *OPENERS.roles, *STRAYS.roles, Role.RESULT, Role.ELEMENT, Role.ELEMENT_END)
_MESSAGE_ENDS = Tags(Role.HEADER, Role.TURN_END)
_BEFORE_MENTION = (*" ([|*_\"'", *OPENING_QUOTES)
_AFTER_MENTION = re.compile(r"""\Z|[ .,;:!?)\]|/*_"'”’“»」』…-]|</""")
# `<think>` is only being named after a list's bullet, or after a character of a script that is
# written without spaces. In Unicode those scripts begin with Thai, at U+0E00.
_BEFORE_NAMED_OPENER = re.compile(r"(?:[-*] |[^\W\x00-\u0dff]|[：、，（])\Z")

_tags = cache(Tags)


class Blocks:
    """Tracks which block is open. Without `spans`, no tools were offered."""

    def __init__(self, cursor: Cursor, output: Output, spans: CallSpans | None) -> None:
        roles = _WITH_TOOLS if spans else _WITHOUT_TOOLS
        self.markers, self.line_markers = _tags(*roles), _tags(*roles, also=(*LINE_WORDS,))
        self.reasoning_ends: Tags | None = None
        """While a think block is open, the markers that close it."""
        self.passages = Passages(cursor, self.write)
        self._cursor = cursor
        self._output = output
        self._spans = spans
        self._text_end: Role | None = None
        self._elements_shown: set[str] = set()
        self._looked_ahead_to = 0

    def write(self, text: str) -> None:
        if self.reasoning_ends:
            self._output.write_reasoning(text)
        else:
            self._output.write_text(text)

    def act_on(self, marker: str, *, starts_line: bool) -> Reading[bool]:
        """Read from the marker at the cursor. True if it was markup, False if it was prose."""
        tag = read_tag(marker)
        if self.reasoning_ends:
            return (yield from self._read_in_reasoning(marker, self.reasoning_ends, starts_line))
        if tag.role is Role.HEADER:
            return (yield from self._read_harmony(marker))
        if tag.role in (*OPENERS.roles, Role.LABEL) or (tag.role is Role.ELEMENT and starts_line):
            return (yield from self._read_call(marker))
        is_mention = not starts_line and (yield from self._is_mention(marker, tag))
        self._cursor.advance(len(marker))
        if self._apply_marker(marker, tag, is_mention=is_mention):
            return not is_mention
        # After `<think>` was mentioned, a `</think>` is likely to be a mention too.
        self._output.may_be_reasoning &= tag.role is not Role.THINK
        self._write_as_prose(marker, self._cursor.offset - len(marker))
        if tag.role is Role.CODE:
            is_block = starts_line or (yield from self._cursor.peek()) == "\n"
            yield from self.passages.copy_html_code(is_block=is_block)
        return False

    def _is_mention(self, marker: str, tag: Tag) -> Reading[bool]:
        """Whether the marker stands in a sentence, like a word."""
        cursor = self._cursor
        if tag.role is Role.THINK and _BEFORE_NAMED_OPENER.search(cursor.before(cursor.offset, 2)):
            return True
        if tag.role is Role.ELEMENT or cursor.before(cursor.offset) not in _BEFORE_MENTION:
            return False
        after = (yield from cursor.peek(len(marker) + 1))[len(marker) :]
        if after == "<":
            after = (yield from cursor.peek(len(marker) + 2))[len(marker) :]
        return bool(_AFTER_MENTION.match(after))

    def _apply_marker(self, marker: str, tag: Tag, *, is_mention: bool) -> bool:
        """Act on a marker that opens no call. False if the marker is only text."""
        output, role = self._output, tag.role
        closes_nothing = role is Role.ELEMENT_END and tag.word not in self._elements_shown
        if role is self._text_end:
            output.drop_marker()
        elif self._spans and (role in STRAYS.roles or (closes_nothing and output.beside_call)):
            output.write_stray_marker(marker)
        elif is_mention:
            return False
        elif role is Role.RESULT and output.has_tried_to_call:
            output.close()
        elif output.in_thinking or role not in (Role.THINK, Role.TEXT, Role.THINK_END):
            return False
        elif role is Role.THINK:
            self._open_reasoning(_tags(Role.THINK_END, word=tag.word))
        elif role is Role.TEXT:
            self._open_text(Role.TEXT_END)
        elif output.may_be_reasoning:
            output.reclassify_as_reasoning(self._cursor.since(0).removesuffix(marker))
        elif output.has_text or output.has_tried_to_call:
            output.write_stray_marker(marker)
        else:
            output.drop_marker()
        return True

    def _open_reasoning(self, ends: Tags) -> None:
        self._output.open_reasoning()
        self.reasoning_ends = ends

    def _open_text(self, end: Role) -> None:
        self._output.drop_marker()
        self._text_end = end

    def _read_in_reasoning(self, marker: str, ends: Tags, starts_line: bool) -> Reading[bool]:
        cursor, start, role = self._cursor, self._cursor.offset, read_tag(marker).role
        if marker in ends:
            self.reasoning_ends = None
            cursor.advance(0 if role is Role.HEADER else len(marker))
        elif not (self._spans and marker in OPENERS and (yield from self._spans.skip_call())):
            self._write_as_prose(marker, start)
            return False
        elif starts_line and (yield from self._rewind_to_final_call(start, ends)):
            self.reasoning_ends = None  # the call ends a think block that has no closer
        else:
            self._output.hold_call_in_reasoning(cursor.since(start))
        return True

    def _rewind_to_final_call(self, start: int, ends: Tags) -> Reading[bool]:
        """Go back to the call just read, if the model stops without closing its reasoning."""
        cursor, end = self._cursor, self._cursor.offset
        if end <= self._looked_ahead_to or self._output.reasoning_ends_in_call:
            return False
        if LeadIn(cursor.before(start, LENGTH_KEPT)).introduces_example(in_thinking=True):
            return False
        is_closed = yield from cursor.skip_to(ends)
        self._looked_ahead_to = cursor.offset
        cursor.rewind(end)
        return not is_closed and not cursor.cut_short and cursor.try_rewind(start)

    def _read_call(self, opener: str) -> Reading[bool]:
        start = self._cursor.offset
        if self._spans and (yield from self._spans.read_marked()):
            return True
        self._write_as_prose(opener, start)
        return False

    def _write_as_prose(self, marker: str, start: int) -> None:
        """Write the marker at `start`, and leave the text after it to be read again."""
        if (tag := read_tag(marker)).role is Role.ELEMENT:
            self._elements_shown.add(tag.word)
        self._cursor.advance(max(start + len(marker) - self._cursor.offset, 0))
        self._cursor.try_rewind(start + len(marker))
        self.write(self._cursor.since(start))

    def _read_harmony(self, opener: str) -> Reading[bool]:
        cursor, start = self._cursor, self._cursor.offset
        try:
            tool, is_reasoning = yield from read_header(cursor)
        except Malformed:
            self._write_as_prose(opener, start)
            return False
        if cursor.before(start) in _BEFORE_MENTION and self._output.has_text and not tool:
            self.write(cursor.since(start))
            return False
        if tool and (yield from cursor.skip(SPACE)) and (yield from cursor.at(OPENERS)):
            self._output.write_stray_marker(cursor.since(start))  # the call has markers of its own
        elif tool:
            cursor.rewind(start)
            return (yield from self._read_call(opener))
        elif is_reasoning:
            self._open_reasoning(_MESSAGE_ENDS)
        else:
            self._open_text(Role.TURN_END)
        return True
