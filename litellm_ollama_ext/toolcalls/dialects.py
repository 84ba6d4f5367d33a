"""Every marker we know, as data. A new dialect is a row here, and its cases."""

from dataclasses import dataclass
from enum import Enum
from itertools import product

from .cursor import Markers
from .prompt import RESULT_OPENER


class Shape(Enum):
    """How the name and the arguments are written between the markers."""

    JSON = "JSON"
    NAMED = "name, then JSON"
    TAGS = "values in tags"
    PYTHON = "Python literals"
    BRACES = "Gemma braces"
    HARMONY = "header, then JSON"
    REACT = "two labelled lines"


@dataclass(frozen=True, slots=True)
class Tags:
    """The tags around a call and its raw values. A name follows each opener, up to `>`."""

    call: tuple[str, ...]
    call_end: tuple[str, ...]
    key: tuple[str, ...]
    value_end: tuple[str, ...]
    key_end: str = ">"
    value: str = ""
    framed: bool = False
    """One newline at each end of a value is not part of it."""


@dataclass(frozen=True, slots=True)
class Dialect:
    name: str
    shape: Shape
    openers: tuple[str, ...] = ()
    closers: tuple[str, ...] = ()
    glue: tuple[str, ...] = ()
    """What stands between the name and the arguments."""
    tags: Tags | None = None
    everyday: bool = False
    """The opener is also an ordinary word, so only a JSON call may follow it."""


def _deepseek(*names: str) -> tuple[str, ...]:
    """A DeepSeek token in every spelling: either bar, and `▁`, `_` or a space between words."""
    return tuple(
        f"<{bar}{name.replace(' ', '{}').format(*joints)}{bar}>"
        for name in names
        for bar in "｜|"
        for joints in product("▁_ ", repeat=name.count(" "))
    )


def _dsml(*templates: str) -> tuple[str, ...]:
    return tuple(t.format(f"{bar}DSML{bar}") for t in templates for bar in "｜|")


def _elements(*names: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The opening tags, and the closing ones."""
    return tuple(f"<{name}>" for name in names), tuple(f"</{name}>" for name in names)


MISTRAL_CALL_ID = "[CALL_ID]"
GEMMA_LEAD = "call:"
GEMMA_QUOTES = ('<|"|>', "<escape>")
DEEPSEEK_LEAD = "function"
REACT_ACTION, REACT_INPUT = "Action:", "Action Input:"

# Models borrow each other's markers, so any shape is read after any opener. A call is labelled
# with the first row that has its shape and its opener, or else just its shape.
DIALECTS = (
    Dialect("bare_json", Shape.JSON),
    Dialect("fenced_json", Shape.JSON, ("```json", "```")),
    Dialect("hermes", Shape.JSON, *_elements("tool_call", "tool_calls")),
    Dialect("hermes_tools", Shape.JSON, *_elements("tools"), everyday=True),
    Dialect("llama_python_tag", Shape.JSON, ("<|python_tag|>",)),
    Dialect("mistral_array", Shape.JSON, ("[TOOL_CALLS]",), ("[/TOOL_CALLS]",)),
    Dialect(
        "granite",
        Shape.JSON,
        ("<|tool_call|>", "<function_call>"),
        ("<|/tool_call|>", "</function_call>"),
    ),
    Dialect("phi", Shape.JSON, ("functools",), everyday=True),
    Dialect("cohere", Shape.JSON, ("<|START_ACTION|>",), ("<|END_ACTION|>",)),
    Dialect("nemotron", Shape.JSON, *_elements("TOOLCALL")),
    Dialect("mistral_args", Shape.NAMED, ("[TOOL_CALLS]",), glue=("[ARGS]", MISTRAL_CALL_ID)),
    Dialect("llama_function", Shape.NAMED, ("<function=",), ("</function>",)),
    Dialect(
        "kimi",
        Shape.NAMED,
        ("<|tool_calls_section_begin|>", "<|tool_call_begin|>"),
        ("<|tool_calls_section_end|>", "<|tool_call_end|>"),
        glue=("<|tool_call_argument_begin|>",),
    ),
    Dialect(
        "deepseek",
        Shape.NAMED,
        _deepseek("tool calls begin", "tool call begin"),
        _deepseek("tool calls end", "tool call end"),
        glue=_deepseek("tool sep"),
    ),
    Dialect(
        "harmony",
        Shape.HARMONY,
        ("<|start|>assistant", "<|channel|>"),
        ("<|call|>", "<|end|>", "<|return|>"),
    ),
    Dialect("react", Shape.REACT, (REACT_ACTION,)),
    Dialect(
        "qwen_xml",
        Shape.TAGS,
        *_elements("tool_call", "seed:tool_call"),
        tags=Tags(
            ("<function=",),
            ("</function>",),
            ("<parameter=", "<parameter name="),
            ("</parameter>",),
            framed=True,
        ),
    ),
    Dialect(
        "glm",
        Shape.TAGS,
        *_elements("tool_call"),
        tags=Tags(
            (), ("</tool_call>",), ("<arg_key>",), ("</arg_value>",), "</arg_key>", "<arg_value>"
        ),
    ),
    Dialect(
        "invoke",
        Shape.TAGS,
        *_elements("minimax:tool_call", "function_calls"),
        tags=Tags(("<invoke name=",), ("</invoke>",), ("<parameter name=",), ("</parameter>",)),
    ),
    Dialect(
        "deepseek_dsml",
        Shape.TAGS,
        _dsml("<{}function_calls>", "<{}tool_calls>"),
        _dsml("</{}function_calls>", "</{}tool_calls>"),
        tags=Tags(
            _dsml("<{}invoke name="),
            _dsml("</{}invoke>"),
            _dsml("<{}parameter name="),
            _dsml("</{}parameter>"),
        ),
    ),
    Dialect("pythonic", Shape.PYTHON, ("<|python_start|>",), ("<|python_end|>",)),
    Dialect("lfm2", Shape.PYTHON, ("<|tool_call_start|>",), ("<|tool_call_end|>",)),
    Dialect("olmo3", Shape.PYTHON, *_elements("function_calls")),
    Dialect("gemma_tool_code", Shape.PYTHON, ("```tool_code", "```tool_call")),
    Dialect("gemma4", Shape.BRACES, ("<|tool_call>",), ("<tool_call|>",)),
    Dialect("functiongemma", Shape.BRACES, ("<start_function_call>",), ("<end_function_call>",)),
)

THINK_BLOCKS = {
    "<think>": "</think>",
    "[THINK]": "[/THINK]",
    "<|channel>thought": "<channel|>",
    "<|START_THINKING|>": "<|END_THINKING|>",
}
TEXT_BLOCKS = {"<|START_RESPONSE|>": "<|END_RESPONSE|>", "<|START_TEXT|>": "<|END_TEXT|>"}
"""Markers around visible text."""

RESULT_OPENERS = (
    *(RESULT_OPENER, "<tool_output>", "<tool_response>", "<tool_result>", "<|tool_response>"),
    *("<function_results>", "<start_function_response>", "<TOOL_RESPONSE>", "[TOOL_RESULTS]"),
    *("<|tool_response_start|>", "<|START_TOOL_RESULT|>", "<|observation|>", "<|start|>functions."),
    *_deepseek("tool outputs begin", "tool output begin"),
)
"""After a call, these begin a result that the model made up."""
RESULT_LINES = Markers(("Observation:", "```tool_output"))

_TURN_ENDS = (
    *("<|im_end|>", "<|endoftext|>", "<end_of_turn>", "</s>"),
    *("<|eom_id|>", "<|eot_id|>", "<|eom|>", "<|eot|>"),
    *_deepseek("end of sentence"),
)

_HARMONY_RECIPIENTS = tuple(
    f"{words}to=functions." for words in ("", "commentary ", "assistant ", "assistantcommentary ")
)
"""How a header begins when the prompt supplied its first tokens, or a server removed them."""

LINE_OPENERS = Markers([REACT_ACTION], _HARMONY_RECIPIENTS)
"""Openers that count only at the start of a line."""

TAG_DIALECTS = {tag: row for row in DIALECTS if row.tags for tag in row.tags.call or row.tags.key}
"""By the tag that tells the dialect: the call's, or where there is none the first key's."""
CALL_TAGS = Markers(*(row.tags.call for row in DIALECTS if row.tags))
GEMMA = [row for row in DIALECTS if row.shape is Shape.BRACES]
HARMONY = next(row for row in DIALECTS if row.shape is Shape.HARMONY)

_OPENERS = {opener for row in DIALECTS for opener in row.openers}
FENCES = {opener for opener in _OPENERS if opener.startswith("```")}
EVERYDAY = {opener for row in DIALECTS if row.everyday for opener in row.openers}
WRAPPERS = Markers(_OPENERS - FENCES - CALL_TAGS.all - {REACT_ACTION, *HARMONY.openers})
"""Openers that say nothing about the body, and may stand several in a row."""
OPENERS = Markers(WRAPPERS.all, CALL_TAGS.all, HARMONY.openers)
GLUE = Markers(*(row.glue for row in DIALECTS))
CLOSERS = Markers(
    _TURN_ENDS,
    *(row.closers for row in DIALECTS),
    *(row.tags.call_end for row in DIALECTS if row.tags),
)
JSON_CLOSERS = Markers(*(row.closers for row in DIALECTS if row.shape is Shape.JSON))
"""After JSON, these show a call even where its opener is lost."""
STRAYS = Markers(CLOSERS.all, *(row.tags.value_end for row in DIALECTS if row.tags))
"""All that is dropped beside a call."""


def dialect_name(shape: Shape, opener: str) -> str:
    rows = [row for row in DIALECTS if row.shape is shape]
    return next((row for row in rows if opener in row.openers), rows[0]).name
