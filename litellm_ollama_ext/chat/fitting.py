"""Making one request's prompt fit: growing the window, or dropping old turns if that is allowed."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..errors import ContextWindowError
from ..ollama.models import ServedModel
from ..ollama.wire import Counts
from ..settings import Settings
from . import context, tokens
from .context import Window
from .messages import Conversation
from .plan import Plan
from .request import ChatRequest

_MOST_REFUSALS_WHEN_DROPPING = 3
_CUT_TOLERANCE = 8  # A cut prompt keeps half the window and a few tokens.


@dataclass(frozen=True, slots=True)
class _Sent:
    plan: Plan
    model: ServedModel
    window: Window
    estimate: int

    def teach(self, real_tokens: int) -> None:
        tokens.learn(self.model.notes, self.plan.body, self.estimate, real_tokens)


class Fitting:
    """Each `fit` is for a new attempt; the other methods take in how that attempt went."""

    def __init__(self, request: ChatRequest, settings: Settings) -> None:
        self.dropped_messages = 0
        self._request = request
        self._settings = settings
        self._refusals = 0
        self._ratio: float | None = None
        """Real tokens per estimated one for this very prompt, once Ollama has counted it."""
        self._sent: _Sent | None = None

    def fit(self, plan_for: Callable[[Conversation], Plan], model: ServedModel) -> Plan:
        plan, self._sent = plan_for(self._request.conversation), None
        if model.is_cloud:
            return plan
        ratio = self._ratio or model.notes.token_ratio
        estimate = tokens.estimate_tokens(plan.body, model.facts.system)
        output, given = self._chosen_limit(plan, model), self._request.options.get("num_ctx")
        prompt = math.ceil(estimate * ratio)
        window = context.size_window(prompt, output, given, model, self._settings)

        if prompt >= window.ceiling and self._request.drop_old_turns:
            for_answer = min(output or context.room_for_answer(window.ceiling), window.ceiling // 4)
            plan = self._drop_old_turns(plan_for, model, (window.ceiling - for_answer) / ratio)
            estimate = tokens.estimate_tokens(plan.body, model.facts.system)
        # An estimate can be wrong, so a server that will refuse the prompt gets the last word.
        if estimate * ratio >= window.ceiling and (self._ratio or not model.refuses_overflow):
            raise window.overflow(model.name, round(estimate * ratio), is_exact=False)

        plan.body["options"]["num_ctx"] = window.size
        plan.body["truncate"] = False
        self._sent = _Sent(plan, model, window, estimate)
        return plan

    def after_refusal(self, error: ContextWindowError) -> None:
        """Prepare to go again, or raise if that cannot help."""
        if not (sent := self._sent):
            raise error
        window = sent.window
        in_force = error.window or window.size
        real = error.prompt_tokens or max(sent.estimate, in_force + 1)
        self._ratio = real / max(sent.estimate, 1)
        self._refusals += 1
        if error.prompt_tokens:
            sent.teach(real)
        if in_force < min(window.size, window.ceiling):  # Ollama capped it.
            sent.model.notes.trained_length = in_force
            window = replace(window, ceiling=in_force, advice=context.TRAINED_LENGTH)
        can_grow = max(real, in_force) < window.ceiling
        if self._request.drop_old_turns and self._refusals <= _MOST_REFUSALS_WHEN_DROPPING:
            return
        if can_grow and self._refusals == 1:
            return
        if can_grow:
            window = replace(window, ceiling=in_force, advice="after it grew once")
        raise window.overflow(sent.model.name, error.prompt_tokens, is_exact=True) from None

    def shrinks_after_running_out_of_memory(self) -> bool:
        if not (sent := self._sent):
            return False
        was_growth = sent.window.usual < sent.window.size != sent.model.loaded_window
        if was_growth:
            sent.model.notes.limit_window(context.below(sent.window))
        return was_growth

    def after_reply(self, counts: Counts) -> str | None:
        """Learn from the real counts. Returns a warning if the reply outgrew the window."""
        if not (sent := self._sent):
            return None
        real, in_force = counts.prompt_tokens, min(sent.window.size, sent.window.ceiling)
        expected = round(sent.estimate * (self._ratio or sent.model.notes.token_ratio))
        if expected > in_force and abs(real - in_force / 2) <= _CUT_TOLERANCE:
            # Something between us and Ollama dropped `truncate`.
            raise sent.window.overflow(sent.model.name, expected, is_exact=False)
        # The count of a cut prompt would teach us to let more of them through.
        if sent.model.refuses_overflow or real > expected:
            sent.teach(real)
        if real + counts.completion_tokens > in_force:
            return f"The reply outgrew the window of {in_force} tokens, so its end missed context."
        return None

    def _chosen_limit(self, plan: Plan, model: ServedModel) -> int | None:
        """The token limit, unless it is only our default or is none."""
        limit: int = plan.body["options"]["num_predict"]
        is_chosen = "num_predict" in self._request.options or self._settings.is_set("num_predict")
        return limit if limit > 0 and (is_chosen or model.facts.num_predict) else None

    def _drop_old_turns(
        self, plan_for: Callable[[Conversation], Plan], model: ServedModel, room: float
    ) -> Plan:
        whole = self._request.conversation

        def fits(cut: int) -> bool:
            body = plan_for(context.from_cut(whole, cut)).body
            return tokens.estimate_tokens(body, model.facts.system) <= room

        cuts = [0, *context.cuts(whole)]
        kept = context.from_cut(whole, cuts[min(bisect_left(cuts, True, key=fits), len(cuts) - 1)])
        self.dropped_messages = len(whole.messages) - len(kept.messages)
        return plan_for(kept)
