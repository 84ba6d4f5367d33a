"""Sizing the context window.

Ollama cuts a prompt that is too long unless told not to, and reloads the model whenever the window
changes. So the window grows in few, large steps, and a larger one that is loaded is kept.
"""

from dataclasses import dataclass

from ..errors import ContextWindowError
from ..ollama.models import ServedModel
from ..settings import Settings
from .messages import Conversation

TRAINED_LENGTH = "the model's trained length"
# An older server cuts silently, so there the estimate is all the protection there is.
_MARGIN_ON_OLD_SERVERS = 1.2
_USUAL_ANSWER = 2048


@dataclass(frozen=True, slots=True)
class Window:
    size: int
    usual: int
    """The size for a small request. Anything above it is growth."""
    ceiling: int
    advice: str
    """What sets the ceiling, and how to lift it."""

    def overflow(self, model: str, tokens: int | None, *, is_exact: bool) -> ContextWindowError:
        count = f"has {'' if is_exact else 'about '}{tokens} tokens" if tokens else "is too long"
        return ContextWindowError(
            f"The prompt {count}, but the context window of {model} ends at {self.ceiling} "
            f"tokens, {self.advice}. Shorten the prompt, or pass drop_old_turns=True.",
            tokens,
            self.ceiling,
        )


def permitted_window(wanted: int, settings: Settings) -> int:
    return min(wanted, settings.max_ctx) if settings.is_set("max_ctx") else wanted


def room_for_answer(window: int) -> int:
    """For an answer of unknown length. It alone never makes a small window grow."""
    return min(_USUAL_ANSWER, window // 4)


def size_window(
    prompt: int, output: int | None, given: int | None, model: ServedModel, settings: Settings
) -> Window:
    """`output` and `given` are the token limit and the window that were asked for, if any."""
    limits = {model.notes.trained_length or model.facts.context_length: TRAINED_LENGTH}
    if given:
        size = permitted_window(given, settings)
        limits[size] = "set by num_ctx" if size == given else "set by CORVID_OLLAMA_MAX_CTX"
        ceiling = min(filter(None, limits))
        return Window(size, size, ceiling, limits[ceiling])

    from_modelfile = None if settings.is_set("num_ctx") else model.facts.num_ctx
    usual = permitted_window(from_modelfile or settings.num_ctx, settings)
    loaded = model.loaded_window or 0
    limits.setdefault(max(settings.max_ctx, usual, loaded), "set by CORVID_OLLAMA_MAX_CTX")
    if memory_ceiling := model.notes.memory_ceiling:
        limits.setdefault(max(memory_ceiling, loaded), "as a larger one ran out of memory")
    ceiling = min(filter(None, limits))
    usual = min(usual, ceiling)

    margin = 1 if model.refuses_overflow else _MARGIN_ON_OLD_SERVERS
    needed = min(prompt * margin + (output or room_for_answer(usual)), ceiling)
    size = usual
    while size < needed:
        size *= 2
    if loaded >= max(needed, usual):
        size = loaded
    return Window(min(size, ceiling), usual, ceiling, limits[ceiling])


def below(window: Window) -> int:
    """The size that growth reached before this one."""
    size = window.usual
    while 2 * size < window.size:
        size *= 2
    return size


def cuts(conversation: Conversation) -> list[int]:
    """Where the conversation may begin instead, with each call still beside its result."""
    latest_request = conversation.latest("user") or 0
    return [
        at
        for at, message in enumerate(conversation.messages)
        if (message.role == "user" and at)
        or (message.role == "assistant" and at > latest_request + 1)
    ]


def from_cut(conversation: Conversation, cut: int) -> Conversation:
    """The system text and the latest request always stay."""
    messages, latest_request = conversation.messages, conversation.latest("user")
    request = [] if latest_request is None or latest_request >= cut else [messages[latest_request]]
    return Conversation(conversation.system, [*request, *messages[cut:]])
