"""A conversation as any client or hosted model writes it, reduced to one form."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...errors import InvalidRequestError
from ...notices import Code, Notice
from ...ollama.models import ServedModel
from ...ollama.wire import text_of
from ...toolcalls.limits import MAX_VALUE_DEPTH, exceeds
from . import media, values

_ROLES = {
    "system": "system",
    "developer": "system",
    "user": "user",
    "assistant": "assistant",
    "tool": "tool",
    "function": "tool",
    "ipython": "tool",
    "human": "user",
    "control": "control",  # Granite's templates read it.
}
_TEXT_PARTS = {"text": "text", "input_text": "text", "output_text": "text", "refusal": "refusal"}
# A capability -> (what needs it, what a model without it cannot do)
_MEDIA = {"vision": ("An image", "see images"), "audio": ("A recording", "hear audio")}
# A hosted model's signed reasoning means nothing to another model.
_IGNORED_PARTS = ("thinking", "redacted_thinking", "reasoning")


@dataclass(frozen=True, slots=True)
class PastCall:
    id: str
    name: str
    arguments: Mapping[str, Any]


@dataclass(slots=True)
class Message:
    role: str
    content: str = ""
    images: list[str] = field(default_factory=list)
    thinking: str = ""
    calls: list[PastCall] = field(default_factory=list)
    tool_name: str = ""
    tool_call_id: str = ""
    is_injected: bool = False
    """We added it, to ask again."""
    image_offsets: list[int] = field(default_factory=list)
    """Where in `content` each of `images` stood."""


@dataclass(frozen=True, slots=True)
class Conversation:
    system: str | None
    """The leading system messages as one, since some templates keep only the first."""
    messages: Sequence[Message]

    def starting_at(self, start: int) -> "Conversation":
        """Without the messages before it, but for system messages and the latest request."""
        request, earlier = self.latest("user"), enumerate(self.messages[:start])
        kept = [message for at, message in earlier if at == request or message.role == "system"]
        return Conversation(self.system, [*kept, *self.messages[start:]])

    def latest(self, role: str) -> int | None:
        positions = range(len(self.messages) - 1, -1, -1)
        return next((at for at in positions if self.messages[at].role == role), None)

    def ends_with(self, role: str) -> bool:
        """System messages after it do not count."""
        spoken = (message for message in reversed(self.messages) if message.role != "system")
        return next((message.role == role for message in spoken), False)

    def latest_calls(self) -> tuple[PastCall, ...]:
        """Those of the latest assistant turn, which some clients spread over several messages."""
        earlier = itertools.dropwhile(lambda m: m.role != "assistant", reversed(self.messages))
        turn = itertools.takewhile(lambda m: m.role == "assistant", earlier)
        return tuple(call for message in turn for call in message.calls)

    def hashes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """For this prompt and for the previous one: a hash of all of it, and of its opening.

        The hash of the opening still matches when a client rewrites the middle of its history.
        """
        texts = (self.system, *(message.content for message in self.messages))
        opening, last_answer = hash(texts[:2]), self.latest("assistant")
        previous = () if last_answer is None else (hash(texts[: last_answer + 1]), opening)
        return (hash(texts), opening), previous


def read_conversation(raw: object, fetched_images: Mapping[str, str]) -> Conversation:
    if not isinstance(raw, list | tuple):
        raise InvalidRequestError(f"`messages` must be a list, not {type(raw).__name__}.")
    messages = [_read(f"messages[{at}]", item, fetched_images) for at, item in enumerate(raw)]
    if any(message.images for message in messages if message.role == "system"):
        raise InvalidRequestError("A system message cannot hold an image. Move it to a user turn.")
    system = list(itertools.takewhile(lambda message: message.role == "system", messages))
    return Conversation(
        "\n\n".join(message.content for message in system if message.content) if system else None,
        _pair_results(messages[len(system) :]),
    )


def without_unreadable_media(
    conversation: Conversation, model: ServedModel
) -> tuple[Conversation, list[Notice]]:
    """Put a note in the place of what the model cannot take in. Also gives the warnings.

    An agent cannot change its history, so only the latest request is refused for it.
    """
    messages, warnings = list(conversation.messages), []
    for at, message in enumerate(messages):
        needs = list(map(media.capability_for, message.images))
        if all(kept := list(map(model.can, needs))):
            continue
        notes = []
        for need in itertools.filterfalse(model.can, needs):
            thing, act = _MEDIA[need]
            if at == conversation.latest("user"):
                raise InvalidRequestError(f"{model.name} cannot {act}. Use a model with {need}.")
            notes.append(f"[{thing} was here, but you cannot {act}.]")
            text = f"{thing} in the history was left out, as {model.name} cannot {act}."
            warnings.append(Notice(Code.MEDIA_LEFT_OUT, text))
        messages[at] = replace(
            message,
            content="\n".join(filter(None, [message.content, *notes])),
            images=list(itertools.compress(message.images, kept)),
            image_offsets=list(itertools.compress(message.image_offsets, kept)),
        )
    return Conversation(conversation.system, messages), warnings


def _read(place: str, item: object, fetched_images: Mapping[str, str]) -> Message:
    raw = values.mapping(place, item)
    role = _ROLES[values.one_of(f"{place}.role", raw.get("role"), list(_ROLES))]
    content, sources = _read_content(place, raw.get("content"), is_result=role == "tool")
    message, offset = Message(role, content), sources[-1][0] if sources else 0
    attached = values.listed(raw.get("images") or [])
    sources += [(offset, media.source_of(image)) for image in attached]
    for offset, source in sources:
        message.images.append(media.as_base64(source, fetched_images))
        message.image_offsets.append(offset)
    if role == "assistant":
        message.content = content or text_of(raw.get("refusal"))
        message.thinking = text_of(raw.get("reasoning_content") or raw.get("thinking"))
        calls = values.listed(raw.get("tool_calls") or raw.get("function_call") or [])
        message.calls = [_read_call(f"{place}.tool_calls", call) for call in calls]
    elif role == "tool":
        message.tool_name = text_of(raw.get("tool_name") or raw.get("name"))
        message.tool_call_id = text_of(raw.get("tool_call_id"))
    return message


def _read_content(
    place: str, content: object, *, is_result: bool
) -> tuple[str, list[tuple[int, object]]]:
    """The text, and the source of each image or recording with its offset in that text."""
    if content is None or isinstance(content, str):
        return content or "", []
    if is_result and not (content and all(map(_is_part, values.listed(content)))):
        return _as_json(place, content), []  # A tool's return value, never serialised.
    texts: list[str] = []
    sources: list[tuple[int, object]] = []
    for part in values.listed(content):
        fields = part if isinstance(part, Mapping) else {}
        kind = text_of(fields.get("type"))
        if isinstance(part, str):
            texts.append(part)
        elif kind in _TEXT_PARTS:
            if not _is_part(part):
                raise InvalidRequestError(
                    f"A {kind} part of `{place}` has no `{_TEXT_PARTS[kind]}` string."
                )
            texts.append(fields[_TEXT_PARTS[kind]])
        elif kind in media.IMAGE_PARTS:
            sources.append((len(texts), media.source_of(fields)))
        elif kind == media.AUDIO_PART:
            sources.append((len(texts), media.audio_as_base64(fields)))
        elif kind not in _IGNORED_PARTS:
            raise InvalidRequestError(
                f"`{place}` has content of type {kind[:40] or type(part).__name__!r}, "
                "but Ollama takes only text, images and audio."
            )
    starts = [0, *itertools.accumulate(len(text) + 1 for text in texts)]
    return "\n".join(texts), [(max(starts[at] - 1, 0), source) for at, source in sources]


def _is_part(part: object) -> bool:
    if not isinstance(part, Mapping):
        return False
    kind = text_of(part.get("type"))
    return kind in media.IMAGE_PARTS or isinstance(part.get(_TEXT_PARTS.get(kind)), str)


def _as_json(place: str, value: object) -> str:
    try:
        return json.dumps(value, ensure_ascii=False, default=str)
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"`{place}` cannot be written as JSON: {error}.") from None


def _read_call(place: str, item: object) -> PastCall:
    call = values.mapping(place, item)
    function = values.mapping(place, call.get("function") or call.get("custom") or call)
    name = text_of(function.get("name"))
    if not name:
        raise InvalidRequestError(f"A call in `{place}` has no name.")
    written = function.get("arguments", function.get("input"))
    if not isinstance(written, str | None):
        written = _as_json(place, written)
    return PastCall(text_of(call.get("id")), name, _as_object(written))


def _as_object(written: str | None) -> Mapping[str, Any]:
    """Ollama takes only an object. A history with a broken call must still go through."""
    try:
        value = json.loads((written or "").strip() or "{}", parse_constant=str)
    except (ValueError, RecursionError):
        value = written
    if exceeds(value, depth=MAX_VALUE_DEPTH):
        value = written
    if isinstance(value, dict):
        return value
    return {} if value is None else {"arguments": value}


def _pair_results(messages: list[Message]) -> list[Message]:
    """Name each result's tool, and sort results like their calls: Qwen pairs them by order."""
    paired: list[Message] = []
    names: dict[str, str] = {}
    calls: list[PastCall] = []
    for is_result, run in itertools.groupby(messages, lambda message: message.role == "tool"):
        group = list(run)
        if is_result:
            _name_and_sort(group, calls, names)
        else:
            calls = next((m.calls for m in reversed(group) if m.role != "system"), calls)
            names.update((call.id, call.name) for m in group for call in m.calls if call.id)
        paired += group
    return paired


def _name_and_sort(results: list[Message], calls: list[PastCall], names: dict[str, str]) -> None:
    order = {call.id: position for position, call in enumerate(calls) if call.id}
    has_usable_ids = len(order) == len(calls)  # Some providers give all calls one id.
    if has_usable_ids and all(result.tool_call_id in order for result in results):
        results.sort(key=lambda result: order[result.tool_call_id])
    for position, result in enumerate(results):
        by_id = names.get(result.tool_call_id) if has_usable_ids else None
        by_order = calls[position].name if position < len(calls) else ""
        result.tool_name = by_id or result.tool_name or by_order
