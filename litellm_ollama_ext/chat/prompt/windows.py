"""Sizing the context window.

Ollama cuts a prompt that is too long unless told not to, and reloads the model whenever the window
changes. So the window that is loaded is kept if the request fits it, and a new one grows in few,
large steps.
"""

import math
from dataclasses import dataclass, replace

from ...errors import ContextWindowError
from ...ollama.models import ServedModel
from ...settings import Settings
from ..request.messages import Conversation

TRAINED_LENGTH = "the model's trained length"
_MAX_CTX = "set by CORVID_OLLAMA_MAX_CTX"
_OUT_OF_MEMORY = "as a larger one ran out of memory"
# An older server cuts silently, so there the estimate is all the protection there is.
_MARGIN_ON_OLD_SERVERS = 1.2
_USUAL_ANSWER = 2048
_OLLAMAS_SMALLEST_DEFAULT = 4096
# Clients pass a huge max_tokens as a formality, and memory for it would push the model off the GPU.
LONG_ANSWER = 8192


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
        error = ContextWindowError(
            f"The prompt {count}, but the context window of {model} ends at {self.ceiling} "
            f"tokens, {self.advice}. Shorten the prompt, or pass drop_old_turns=True.",
            tokens,
            self.ceiling,
        )
        error.lacks_memory = self.advice == _OUT_OF_MEMORY
        return error


def permitted_window(wanted: int, settings: Settings) -> int:
    return min(wanted, settings.max_ctx) if settings.is_set("max_ctx") else wanted


def room_for_answer(window: int) -> int:
    """For an answer of unknown length. It alone never makes a small window grow."""
    return min(_USUAL_ANSWER, window // 4)


def usable_ceiling(model: ServedModel, settings: Settings) -> int:
    """The largest window that a request for the model can get without naming one."""
    return min(_limits(model, settings))


def size_window(
    prompt: int, output: int | None, given: int | None, model: ServedModel, settings: Settings
) -> Window:
    """`output` and `given` are the token limit and the window that were asked for, if any."""
    if given:
        size = permitted_window(given, settings)
        limits = {**_trained(model), size: "set by num_ctx" if size == given else _MAX_CTX}
        return Window(size, size, min(limits), limits[min(limits)])

    limits, chosen = _limits(model, settings), _chosen_window(model, settings)
    ceiling = min(limits)
    usual = min(chosen or settings.num_ctx, ceiling)
    margin = 1 if model.refuses_overflow else _MARGIN_ON_OLD_SERVERS

    def needed(at_first: int) -> float:
        answer = at_first if output else room_for_answer(usual)
        answer = max(answer, model.lessons.longest_answer)
        return min(prompt * margin + min(answer, output or answer), ceiling)

    size = model.loaded_window or 0
    if size < max(needed(_USUAL_ANSWER), usual if chosen else 0):
        size = usual
        while size < needed(LONG_ANSWER):
            size *= 2
    return Window(min(size, ceiling), usual, ceiling, limits[ceiling])


def ollamas_window_may_fit(
    prompt: int, window: Window, model: ServedModel, settings: Settings
) -> bool:
    """Whether the prompt is past our built-in ceiling only, so that Ollama's own may be higher."""
    is_untried = model.server.default_window is None and not model.facts.num_ctx
    is_built_in = window.advice == _MAX_CTX and not settings.is_set("max_ctx")
    is_within_reach = window.ceiling <= prompt < min(_trained(model), default=prompt + 1)
    has_memory = model.lessons.memory_ceiling == math.inf
    return is_untried and has_memory and is_built_in and is_within_reach and model.refuses_overflow


def ollamas_default_if_enough(
    window: Window, prompt: int, model: ServedModel, settings: Settings
) -> Window:
    """For a host that lacks the memory for our usual window, though it may have it for its own."""
    size = _OLLAMAS_SMALLEST_DEFAULT
    fits = prompt + room_for_answer(size) <= size < window.size <= window.usual
    return replace(window, size=size) if fits and not _chosen_window(model, settings) else window


def below(window: Window) -> int:
    """The size that growth reached before this one."""
    size = window.usual
    while 2 * size < window.size:
        size *= 2
    return size


def _trained(model: ServedModel) -> dict[int, str]:
    return {model.trained_length: TRAINED_LENGTH} if model.trained_length else {}


def _chosen_window(model: ServedModel, settings: Settings) -> int | None:
    """The smallest window, if the settings or the Modelfile name one."""
    chosen = settings.num_ctx if settings.is_set("num_ctx") else model.facts.num_ctx
    return chosen and permitted_window(chosen, settings)


def _limits(model: ServedModel, settings: Settings) -> dict[int, str]:
    """Each upper limit on the window, with what sets it. A loaded window takes no new memory."""
    limits, loaded = _trained(model), model.loaded_window or 0
    if model.lessons.memory_ceiling < math.inf:
        limits.setdefault(max(int(model.lessons.memory_ceiling), loaded), _OUT_OF_MEMORY)
    ours = max(settings.max_ctx, _chosen_window(model, settings) or 0, loaded)
    if not settings.is_set("max_ctx"):
        ours = max(ours, model.server.default_window or 0)
    limits.setdefault(ours, _MAX_CTX)
    return limits


def start_positions(conversation: Conversation) -> list[int]:
    """Where the conversation may begin instead, with each call still beside its result."""
    latest_request = conversation.latest("user") or 0
    return [
        at
        for at, message in enumerate(conversation.messages)
        if (message.role == "user" and at)
        or (message.role == "assistant" and at > latest_request + 1)
    ]
