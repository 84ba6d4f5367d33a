"""Making one request's prompt fit: growing the window, or dropping old turns if that is allowed."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from ..errors import ContextWindowError
from ..ollama.models import ServedModel
from ..settings import Settings
from . import context, tokens
from .context import Window
from .messages import Conversation
from .plan import Plan
from .request import ChatRequest

_MOST_REFUSALS_WHEN_DROPPING = 3


class Fitting:
    """Each `fit` is for a new attempt; the other methods take in how that attempt went."""

    def __init__(self, request: ChatRequest, settings: Settings) -> None:
        self.dropped_messages = 0
        self._request = request
        self._settings = settings
        self._refusals = 0
        self._ratio: float | None = None
        """Real tokens per estimated one for this very prompt, once Ollama has counted it."""
        self._sent: tuple[Plan, ServedModel, Window, int] | None = None

    def fit(self, plan_for: Callable[[Conversation], Plan], model: ServedModel) -> Plan:
        plan, self._sent = plan_for(self._request.conversation), None
        if model.is_cloud:
            return plan
        ratio = self._ratio or model.notes.token_ratio
        estimate = tokens.estimate_tokens(plan.body)
        output = plan.body["options"]["num_predict"]
        output = output if output > 0 else Settings.model_fields["num_predict"].default
        given = self._request.options.get("num_ctx")
        window = context.size_window(
            math.ceil(estimate * ratio), output, given, model, self._settings
        )

        if estimate * ratio >= window.ceiling and self._request.drop_old_turns:
            room = window.ceiling - min(output, window.ceiling // 4)
            plan = self._drop_old_turns(plan_for, room / ratio)
            estimate = tokens.estimate_tokens(plan.body)
        # An estimate can be wrong, so a server that will refuse the prompt gets the last word.
        if estimate * ratio >= window.ceiling and (self._ratio or not model.refuses_overflow):
            raise window.overflow(model.name, round(estimate * ratio), is_exact=False)

        plan.body["options"]["num_ctx"] = window.size
        plan.body["truncate"] = False
        self._sent = (plan, model, window, estimate)
        return plan

    def after_refusal(self, error: ContextWindowError) -> None:
        """Prepare to go again, or raise if that cannot help."""
        if not self._sent:
            raise error
        plan, model, window, estimate = self._sent
        in_force = error.window or window.size
        real = error.prompt_tokens or max(estimate, in_force + 1)
        self._ratio = real / max(estimate, 1)
        self._refusals += 1
        if error.prompt_tokens:
            tokens.learn(model.notes, plan.body, estimate, real)
        if in_force < min(window.size, window.ceiling):  # Ollama capped it.
            model.notes.trained_length = in_force
            window = replace(window, ceiling=in_force, advice=context.TRAINED_LENGTH)
        if self._request.drop_old_turns:
            can_help = self._refusals <= _MOST_REFUSALS_WHEN_DROPPING
        else:
            can_help = self._refusals == 1 and max(real, in_force) < window.ceiling
        if not can_help:
            if max(real, in_force) < window.ceiling:
                window = replace(window, ceiling=in_force, advice="after it grew once")
            raise window.overflow(model.name, error.prompt_tokens, is_exact=True) from None

    def shrinks_after_running_out_of_memory(self) -> bool:
        if not self._sent:
            return False
        _, model, window, _ = self._sent
        was_growth = window.size > window.usual and window.size != model.loaded_window
        if was_growth:
            model.notes.limit_window(context.below(window))
        return was_growth

    def after_reply(self, prompt_tokens: int, completion_tokens: int) -> str | None:
        """Learn from the real counts. Returns a warning if the reply outgrew the window."""
        if not self._sent:
            return None
        plan, model, window, estimate = self._sent
        in_force = min(window.size, window.ceiling)
        expected = round(estimate * (self._ratio or model.notes.token_ratio))
        if expected > in_force and 0 < prompt_tokens < expected / 2:
            # Something between us and Ollama dropped `truncate`, and the prompt was cut.
            raise window.overflow(model.name, expected, is_exact=False)
        # The count of a cut prompt would teach us to let more of them through.
        if model.refuses_overflow or prompt_tokens > expected:
            tokens.learn(model.notes, plan.body, estimate, prompt_tokens)
        if prompt_tokens + completion_tokens > in_force:
            return f"The reply outgrew the window of {in_force} tokens, so its end missed context."
        return None

    def _drop_old_turns(self, plan_for: Callable[[Conversation], Plan], room: float) -> Plan:
        whole = self._request.conversation

        def fits(cut: int) -> bool:
            return tokens.estimate_tokens(plan_for(context.from_cut(whole, cut)).body) <= room

        cuts = [0, *context.cuts(whole)]
        kept = context.from_cut(whole, cuts[min(bisect_left(cuts, True, key=fits), len(cuts) - 1)])
        self.dropped_messages = len(whole.messages) - len(kept.messages)
        return plan_for(kept)
