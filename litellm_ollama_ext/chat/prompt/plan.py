"""How one attempt asks Ollama: tools natively or in text, which format, thinking or not."""

import enum
from dataclasses import dataclass, field
from functools import partial

from ...ollama.models import ServedModel
from ...ollama.wire import Json
from ...settings import Settings
from ...toolcalls.offer.native_schemas import native_tools
from ...toolcalls.offer.tool_choice import ANSWER_KEY, call_format
from ...toolcalls.offer.tool_prompt import describe_tools
from ...toolcalls.schemas.grammar import compilable
from ..request.messages import Conversation, Message, without_unreadable_media
from ..request.options import chat_options
from ..request.parameters import ChatRequest, Format, ToolRequest
from ..request.thinking import ThinkWish
from .family_profiles import can, profile_of
from .formats import describe_format, schema_of
from .rendering import render_messages
from .think_field import think_field

_OR_ANSWER = f'If you did not mean to call a tool, write {{"{ANSWER_KEY}": "your answer"}}.'


class Demand(enum.Enum):
    """What a correction's reply is held to."""

    NOTHING = enum.auto()
    CALL_OR_ANSWER = enum.auto()
    CALL = enum.auto()
    FORMATTED_ANSWER = enum.auto()


@dataclass(frozen=True, slots=True)
class Correction:
    complaint: str
    written: str = ""
    """What the model is shown as its own reply."""
    demand: Demand = Demand.NOTHING
    tool: str | None = None
    """The tool that was certainly meant."""
    avoids_native_tools: bool = False


@dataclass(slots=True)
class Amendments:
    """What earlier attempts at the same request have changed."""

    added_turns: list[Message] = field(default_factory=list)
    avoids_native_tools: bool = False
    demand: Demand = Demand.NOTHING
    tool: str | None = None

    def add(self, correction: Correction) -> None:
        if correction.written:
            self.added_turns.append(Message("assistant", correction.written))
        self.added_turns.append(Message("user", correction.complaint, is_ours=True))
        self.avoids_native_tools |= correction.avoids_native_tools
        self.demand, self.tool = correction.demand, correction.tool


@dataclass(frozen=True, slots=True)
class Plan:
    body: Json
    tools: ToolRequest | None
    is_native: bool
    is_forced: bool
    """A call is demanded."""
    offers_answer: bool
    """The reply is held to a format that admits a call or a plain answer."""
    format: Format | None
    """What an answer is checked against."""
    is_bound: bool
    """Ollama should hold the model to the body's `format` from the first token."""
    warnings: list[str]
    """What of the request was left out for this model."""
    path: str = "/api/chat"


def make_plan(
    request: ChatRequest,
    conversation: Conversation,
    amendments: Amendments,
    model: ServedModel,
    settings: Settings,
) -> Plan:
    conversation, warnings = without_unreadable_media(conversation, model.name, partial(can, model))
    demand, messages = amendments.demand, [*conversation.messages, *amendments.added_turns]
    tools = None if demand is Demand.FORMATTED_ANSWER else request.tools
    is_forced = bool(tools and (tools.choice.mode == "required" or demand is Demand.CALL))
    offers_answer = demand is Demand.CALL_OR_ANSWER and not (is_forced or model.ignores_format)
    # A format binds the whole output, which leaves no room for a native call.
    has_call_format = offers_answer or (is_forced and not model.is_cloud)
    must_use_text = amendments.avoids_native_tools or has_call_format
    is_native = not must_use_text and _prefers_native(request, model)

    body: Json = {"model": model.name, "stream": True, **request.passed_on}
    instructions = _offer(body, tools, is_native, model) if tools else []
    if tools and has_call_format:
        body["format"] = _call_format(tools, amendments.tool, or_answer=offers_answer)
    if offers_answer:
        messages.append(Message("user", _OR_ANSWER, is_ours=True))
    wanted = None if tools and tools.choice.mode == "required" else request.format
    if wanted and not tools:
        # A Jinja model is held to a schema, but not to "json".
        is_plain = wanted == "json" and not model.facts.has_jinja_template
        body["format"] = "json" if is_plain else compilable(schema_of(wanted))
    if wanted and (wanted != "json" or tools or model.ignores_format):
        instructions.append(describe_format(wanted))

    skips_thinking = has_call_format or (demand is Demand.FORMATTED_ANSWER and not model.is_cloud)
    wish = ThinkWish(False) if skips_thinking else request.think
    if (think := think_field(wish, model, has_format="format" in body)) is not None:
        body["think"] = think
    body["options"] = chat_options(request.options, model, settings, has_tools=bool(request.tools))
    body["messages"] = render_messages(
        Conversation(conversation.system, messages),
        as_text=not is_native,
        instructions=instructions,
        model=model,
        minimal_system=tools.minimal_system if tools else False,
    )
    is_bound = "format" in body and not (think or model.ignores_format or model.facts.is_harmony)
    return Plan(body, tools, is_native, is_forced, offers_answer, wanted, is_bound, warnings)


def _prefers_native(request: ChatRequest, model: ServedModel) -> bool:
    if request.tool_mode != "auto":
        return request.tool_mode == "native"
    if request.tools and model.facts.has_jinja_template and "logprobs" in request.passed_on:
        return False  # llama-server refuses the two together.
    prefers_text = profile_of(model).prefers_text_tools or model.notes.refuses_past_calls
    return can(model, "tools") and not prefers_text


def _offer(body: Json, tools: ToolRequest, is_native: bool, model: ServedModel) -> list[str]:
    """Put the tools into the body. Returns what the system message has to say about them.

    A correction changes neither, which keeps the prompt cache if the mode stays.
    """
    name, required = tools.choice.name, tools.choice.mode == "required"
    toolbox = tools.toolbox.only(name) if name else tools.toolbox
    formats = {"formats_allowed": tools.formats_allowed, "formats_denied": tools.formats_denied}
    if is_native:
        body["tools"] = toolbox.rendered(native_tools, **formats)
        return [f"You must call a tool now: {toolbox.listing()}."] if required else []
    several = tools.asks_for_parallel if required and not model.is_cloud else tools.allows_parallel
    parallel = several and not name
    return [toolbox.rendered(describe_tools, required=required, parallel=parallel, **formats)]


def _call_format(tools: ToolRequest, meant: str | None, *, or_answer: bool) -> Json:
    name = meant or tools.choice.name
    several = tools.allows_parallel if or_answer else tools.asks_for_parallel
    toolbox = tools.toolbox.only(name) if name else tools.toolbox
    return call_format(toolbox, parallel=several and not name, or_answer=or_answer)
