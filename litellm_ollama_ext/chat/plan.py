"""How one attempt asks Ollama: tools natively or in text, which format, thinking or not."""

import json
from dataclasses import dataclass, field
from functools import partial

from ..ollama.models import ServedModel
from ..ollama.wire import Json
from ..settings import Settings
from ..toolcalls.choice import call_format
from ..toolcalls.prompt import describe_tools
from ..toolcalls.schemas import native_tools
from .messages import Conversation, Message, without_unreadable_media
from .options import chat_options
from .profiles import can, profile_of
from .rendering import render_messages
from .request import ChatRequest, Format, ToolRequest
from .thinking import ThinkWish, think_field


@dataclass(slots=True)
class Amendments:
    """What earlier attempts at the same request have changed."""

    added_turns: list[Message] = field(default_factory=list)
    avoids_native_tools: bool = False
    forced_tool: str | None = None
    is_final_answer: bool = False
    """The model made no call and missed the format; now the format alone is asked for."""


@dataclass(frozen=True, slots=True)
class Plan:
    body: Json
    tools: ToolRequest | None
    is_native: bool
    is_forced: bool
    """A call is demanded."""
    unenforced_format: Format | None
    """A format that the answer has to be checked against, since Ollama may not apply it."""
    warnings: list[str]
    """What of the request was left out for this model."""


def make_plan(
    request: ChatRequest,
    conversation: Conversation,
    amendments: Amendments,
    model: ServedModel,
    settings: Settings,
) -> Plan:
    conversation, warnings = without_unreadable_media(conversation, model.name, partial(can, model))
    tools = None if amendments.is_final_answer else request.tools
    is_forced = bool(tools and (tools.choice.mode == "required" or amendments.forced_tool))
    # A format binds the whole output, which leaves no room for a native call.
    must_use_text = amendments.avoids_native_tools or (is_forced and not model.is_cloud)
    is_native = not must_use_text and _prefers_native(request, model)

    body: Json = {"model": model.name, "stream": True, **request.passed_on}
    instructions = []
    if tools:
        instructions += _offer(body, tools, amendments.forced_tool, is_native, is_forced, model)
    elif request.format:
        body["format"] = request.format
    if request.format and not is_forced and (tools or model.is_cloud):
        instructions.append(describe_format(request.format))

    skips_thinking = (is_forced or amendments.is_final_answer) and not model.is_cloud
    wish = ThinkWish(False) if skips_thinking else request.think
    if (think := think_field(wish, model, has_format="format" in body)) is not None:
        body["think"] = think
    body["options"] = chat_options(request.options, model, settings, has_tools=bool(request.tools))
    body["messages"] = render_messages(
        Conversation(conversation.system, [*conversation.messages, *amendments.added_turns]),
        as_text=not is_native,
        instructions=instructions,
        facts=model.facts,
        minimal_system=tools.minimal_system if tools else False,
    )
    is_enforced = not (tools or think or model.is_cloud)
    return Plan(
        body, tools, is_native, is_forced, None if is_enforced else request.format, warnings
    )


def describe_format(wanted: Format) -> str:
    if wanted == "json":
        return "Give your final answer as a JSON object, and nothing else."
    schema = json.dumps(wanted, ensure_ascii=False, default=str)
    return f"Give your final answer as JSON that fits this schema, and nothing else:\n{schema}"


def _prefers_native(request: ChatRequest, model: ServedModel) -> bool:
    if request.tool_mode != "auto":
        return request.tool_mode == "native"
    if request.tools and model.facts.has_jinja_template and "logprobs" in request.passed_on:
        return False  # llama-server refuses the two together.
    return can(model, "tools") and not profile_of(model).prefers_text_tools


def _offer(
    body: Json,
    tools: ToolRequest,
    forced_tool: str | None,
    is_native: bool,
    is_forced: bool,
    model: ServedModel,
) -> list[str]:
    """Put the tools into the body. Returns what the system message has to say about them."""
    name = forced_tool or tools.choice.name
    toolbox = tools.toolbox.only(name) if name else tools.toolbox
    is_constrained = is_forced and not model.is_cloud
    parallel = not name and (tools.asks_for_parallel if is_constrained else tools.allows_parallel)
    formats = {"formats_allowed": tools.formats_allowed, "formats_denied": tools.formats_denied}
    if is_constrained:
        body["format"] = call_format(toolbox, parallel=parallel)
    if is_native:
        body["tools"] = toolbox.rendered(native_tools, **formats)
        return [f"You must call a tool now: {toolbox.listing()}."] if is_forced else []
    return [toolbox.rendered(describe_tools, required=is_forced, parallel=parallel, **formats)]
