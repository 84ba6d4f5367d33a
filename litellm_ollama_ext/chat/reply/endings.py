"""Replies that did not end in the usual way."""

import enum
import re
from collections.abc import Sequence

from ...ollama.wire import ChatLine
from ...toolcalls.events import Call
from ..prompt.plan import Plan

_EQUAL_TOKENS_SENT = 31  # Ollama aborts at the next one.
_END_OF_TURN = re.compile(
    r"(<\|(?:im_end|eot_id|eot|eom_id|end_of_text|endoftext|end_of_turn|return|END_OF_TURN_TOKEN)\|>"
    r"|<\|end\|>(?!\s*<\|start\|>)|<end_of_turn>|<turn\|>|<eos>|</s>|<｜end▁of▁sentence｜>)"
    r"(?=[^\w]{0,64}\w)"
)
_CODE = re.compile(r"```.*?(?:```|\Z)|`[^`\n]*`|<s>[^<\n]*</s>", re.DOTALL)
_STANDS_AS_WORD = re.compile(r"""[ "'(*]\0(?: [a-z]|["'),.:;*])""")


class Cut(enum.Enum):
    CALL = enum.auto()
    """The token limit fell inside a call, which is left out."""
    EQUAL_TOKENS = enum.auto()
    """Ollama aborted the reply."""
    THINK_BUDGET = enum.auto()
    REPEATS = enum.auto()
    """We hung up on one passage that came over and over."""


def was_aborted(pieces: Sequence[str], plan: Plan) -> bool:
    """For a reply without a done line: whether Ollama's guard against repeats ended it."""
    if plan.model.facts.has_jinja_template and "messages" in plan.body:
        return False
    last = {piece.strip() for piece in pieces[-_EQUAL_TOKENS_SENT:]}
    # Ollama's count starts from an empty token, so a blank reply is aborted one token sooner.
    return len(last) == 1 and len(pieces) >= _EQUAL_TOKENS_SENT - (last == {""})


def is_cut_by_parser(line: ChatLine, plan: Plan) -> bool:
    """Whether the token limit cut the line's last call, and Ollama's parser then closed it.

    A call that the model closed comes on a line of its own. Jinja and harmony models send all
    calls on the done line, but fail on arguments that are cut, unless none had begun.
    """
    last, model = line.calls[-1], plan.model
    if line.done_reason != "length" or isinstance(last.arguments, str):
        return False
    if model.facts.has_parser or not model.facts.has_jinja_template:
        return not model.profile.sends_calls_last
    tool = plan.tools and plan.tools.toolbox.find(last.name)
    return bool(tool and tool.keys and not last.arguments)


def passed_end_of_turn(content: str, calls: Sequence[Call]) -> str | None:
    """The token that should have ended the reply, if it came as text and more text followed."""
    prose, arguments = _CODE.sub(" ", content), str([call.arguments for call in calls])
    quoted = {token for token in set(_END_OF_TURN.findall(prose)) if token in arguments}
    for token in _END_OF_TURN.finditer(prose):
        around = (
            f"{prose[token.start() - 1 : token.start()]}\0{prose[token.end() : token.end() + 2]}"
        )
        if token[0] not in quoted and not _STANDS_AS_WORD.match(around):
            return token[0]
    return None
