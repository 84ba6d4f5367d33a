"""A conversation as Ollama's `messages`. Earlier turns give the same bytes every time."""

from collections.abc import Iterable, Sequence

from ...ollama.models import ServedModel
from ...ollama.wire import Json
from ...toolcalls.offer.tool_prompt import render_call, render_result
from ..request.messages import Conversation, Message
from ..request.parameters import ToolRequest
from . import images
from .regrouping import regrouped

_MINIMAL_SYSTEM = "You are a helpful assistant. Use the tools to do what the user asks."
_TOOL_REMINDER = "Use a tool if one can help with this request."


def render_messages(
    conversation: Conversation,
    instructions: Sequence[str],
    tools: ToolRequest | None,
    model: ServedModel,
    *,
    as_text: bool,
) -> list[Json]:
    """`instructions` join the system message. With `as_text`, calls and results become prose."""
    system, facts, quirks = conversation.system, model.facts, model.quirks
    messages, minimal_system = conversation.messages, tools.minimal_system if tools else False
    if minimal_system:
        system = _MINIMAL_SYSTEM if minimal_system is True else minimal_system
        messages = [message for message in messages if message.role != "system"]
    if instructions:
        # Any system message displaces the Modelfile's, which the caller did not ask for.
        opening = facts.system if system is None else system
        system = _paragraphs([opening, *instructions])

    rendered: list[Json] = [] if system is None else [{"role": "system", "content": system}]
    is_plain_chat = not tools and (not messages or messages[-1].role == "user")
    follows_changed_role = moves_system = quirks.shows_system_last and not is_plain_chat
    if moves_system:
        rendered = _as_user_text(system, facts.system)
    for message in map(images.anchored, regrouped(messages, quirks, as_text=as_text)):
        is_stray = quirks.folds_results and message.role == "tool" and not _awaits_result(rendered)
        turn = _as_text(message) if as_text or is_stray else _as_native(message, model)
        if message.role == "system" and (moves_system or not facts.keeps_late_system):
            turn = {"role": "user", "content": f"<system>\n{message.content}\n</system>"}
        if minimal_system and message.role == "user" and not message.is_injected:
            # On every request, not just the latest, or each turn would spoil the prompt cache.
            turn["content"] = _paragraphs([_TOOL_REMINDER, message.content])
        if message.images:
            turn["images"] = message.images
        if message.thinking:
            turn["thinking"] = message.thinking
        if (
            (follows_changed_role or message.is_injected or message.role == "system")
            and rendered
            and turn["role"] == "user" == rendered[-1]["role"]
        ):
            _join(rendered[-1], turn)  # Some templates refuse two user turns in a row.
        else:
            rendered.append(turn)
        follows_changed_role = turn["role"] != message.role
    return [message for turn in rendered for message in images.placed(turn, quirks)]


def _as_user_text(system: str | None, modelfile_system: str) -> list[Json]:
    """The empty system message keeps Ollama from adding the Modelfile's."""
    opening: list[Json] = [{"role": "system", "content": ""}] if modelfile_system else []
    text = modelfile_system if system is None else system
    return [*opening, {"role": "user", "content": text}] if text else opening


def _awaits_result(rendered: Sequence[Json]) -> bool:
    return bool(rendered) and ("tool_calls" in rendered[-1] or rendered[-1]["role"] == "tool")


def _as_text(message: Message, *, tagged: bool = False) -> Json:
    if message.role == "tool":
        return {"role": "user", "content": render_result(message.tool_name, message.content)}
    calls = [render_call(call.name, call.arguments, tagged=tagged) for call in message.calls]
    return {"role": message.role, "content": _paragraphs([message.content, *calls])}


def _as_native(message: Message, model: ServedModel) -> Json:
    turn: Json = {"role": message.role, "content": message.content}
    if message.calls and model.facts.shows_text_or_calls and not model.is_cloud:
        if message.content.strip() or model.quirks.shows_no_calls:
            # Two turns would not do: Ollama merges them, and drops the second one's calls.
            return _as_text(message, tagged=model.facts.tags_calls)
        turn["content"] = ""
    if message.calls:
        turn["tool_calls"] = [
            _filled(id=call.id, type="function")
            | {"function": {"name": call.name, "arguments": call.arguments}}
            for call in message.calls
        ]
    return turn | _filled(tool_name=message.tool_name, tool_call_id=message.tool_call_id)


def _join(turn: Json, following: Json) -> None:
    turn["content"] += "\n\n" + following["content"]
    if "images" in following:
        turn["images"] = [*turn.get("images", ()), *following["images"]]


def _filled(**fields: str) -> Json:
    return {name: value for name, value in fields.items() if value}


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n\n".join(text for text in texts if text)
