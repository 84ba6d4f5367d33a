"""Making one request's prompt fit: growing the window, or dropping old turns if that is allowed."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...errors import ContextWindowError
from ...notices import Code, Notice
from ...ollama.models import ServedModel
from ...ollama.wire import Counts
from ...settings import Settings
from ..request.messages import Conversation
from ..request.options import answer_limit
from ..request.parameters import ChatRequest
from . import tokens, windows
from .learner import Learner
from .plan import Plan
from .windows import Window

PlanFor = Callable[[Conversation], Plan]

_MAX_REFUSALS_WHEN_DROPPING = 3
_MEMORY_ERRORS_BEFORE_SHRINKING = 2  # Out of memory once may be bad luck, and is only retried.
_MAX_WINDOWS_OF_OUTPUT = 10  # Ollama ends any reply at this multiple of the window.
_CUT_TOLERANCE = 8  # A cut prompt keeps half the window and a few tokens.
_END_TOLERANCE = 2  # The counts of a reply that filled its window may be off by this much.


@dataclass(frozen=True, slots=True)
class _Sent:
    """The latest attempt, and how it was sized."""

    plan: Plan
    window: Window
    estimate: int

    @property
    def has_default_window(self) -> bool:
        return "num_ctx" not in self.plan.body["options"]

    @property
    def is_growth(self) -> bool:
        return self.window.usual < self.window.size != self.plan.model.loaded_window


class Fitting:
    """Each `fit` is for a new attempt; the other methods take in how that attempt went."""

    def __init__(self, request: ChatRequest, settings: Settings, learner: Learner) -> None:
        self._learner = learner
        self._request = request
        self._settings = settings
        self._refusals = 0
        self._memory_errors = 0
        self._may_truncate = request.has_ollamas_defaults and request.drop_old_turns
        self._must_truncate = False
        self._ratio: float | None = None
        """Real tokens per estimated one for this very prompt, once Ollama has counted it."""
        self._estimate: int | None = None
        self._sent: _Sent | None = None
        self._outgrown = 0
        """The largest window that an answer to this request has outgrown."""

    def expected_window(self, plan_for: PlanFor, model: ServedModel) -> int | None:
        """The window that an attempt would get now. The queue asks often, so we estimate once."""
        if model.is_cloud:
            return None
        if self._estimate is None:
            body = plan_for(self._request.conversation).body
            self._estimate = tokens.estimate_tokens(body, model.facts.system)
        window = self._window(self._estimate, model)
        return min(window.size, window.ceiling)

    def fit(self, plan_for: PlanFor, model: ServedModel) -> Plan:
        self._sent, plan = None, plan_for(self._request.conversation)
        if model.is_cloud:
            return plan
        self._estimate = estimate = tokens.estimate_tokens(plan.body, model.facts.system)
        ratio, limit = self._ratio or model.lessons.token_ratio, self._limit(model)
        prompt, window = math.ceil(estimate * ratio), self._window(estimate, model)

        if not windows.ollamas_window_may_fit(prompt, window, model, self._settings):
            if prompt >= window.ceiling and self._request.drop_old_turns:
                answer = min(limit or windows.room_for_answer(window.ceiling), window.ceiling // 4)
                plan = self._drop_old_turns(plan_for, model, (window.ceiling - answer) / ratio)
                estimate = tokens.estimate_tokens(plan.body, model.facts.system)
            # An estimate can be wrong, so the prompt is sent if the server would refuse it itself.
            if estimate * ratio >= window.ceiling and (self._ratio or not model.refuses_overflow):
                self._truncate_or_raise(
                    window.overflow(model.name, round(estimate * ratio), is_exact=False)
                )
            plan.body["options"]["num_ctx"] = window.size

        default_limit = max(windows.usable_ceiling(model, self._settings), window.ceiling)
        plan.body["options"].setdefault("num_predict", default_limit)
        plan.body["truncate"] = self._must_truncate
        if self._must_truncate:
            text = f"The prompt did not fit {window.ceiling} tokens, so Ollama cut its start."
            plan.warnings.append(Notice(Code.PROMPT_CUT, text))
        self._sent = _Sent(plan, window, estimate)
        if self._sent.is_growth:
            model.notes.grown_window = window.size
        return plan

    def make_room(self, error: ContextWindowError) -> None:
        """Prepare to go again, or raise if that cannot help."""
        if not (sent := self._sent):
            raise error
        model, window = sent.plan.model, sent.window
        actual_window = error.window or window.size
        if self._must_truncate:  # Ollama was told to truncate, and has refused all the same.
            self._may_truncate = False
        counted = error.prompt_tokens or max(sent.estimate, actual_window + 1)
        self._ratio = counted / max(sent.estimate, 1)
        if error.prompt_tokens:
            self._learn_ratio(sent, counted)
        if sent.has_default_window:
            model.server.default_window = actual_window
            window = self._window(sent.estimate, model)
            if counted < window.ceiling or self._request.drop_old_turns:
                return
        else:
            self._refusals += 1
            if actual_window < min(window.size, window.ceiling):  # Ollama capped it.
                self._learner.learn(model, trained_length=actual_window)
                window = replace(window, ceiling=actual_window, advice=windows.TRAINED_LENGTH)
        can_grow = max(counted, actual_window) < window.ceiling
        may_drop_more = (
            self._request.drop_old_turns and self._refusals <= _MAX_REFUSALS_WHEN_DROPPING
        )
        may_grow_once = can_grow and self._refusals == 1
        may_fit_by_default = windows.ollamas_window_may_fit(counted, window, model, self._settings)
        if may_drop_more or may_grow_once or may_fit_by_default:
            return
        if can_grow:
            window = replace(window, ceiling=actual_window, advice="after it grew once")
        self._truncate_or_raise(window.overflow(model.name, error.prompt_tokens, is_exact=True))

    def _truncate_or_raise(self, overflow: ContextWindowError) -> None:
        if not self._may_truncate:
            raise overflow from None
        self._must_truncate = True

    def shrink(self) -> bool:
        """After running out of memory. Returns whether the next attempt gets a smaller window."""
        if not (sent := self._sent):
            return False
        if not (sent.has_default_window or sent.is_growth):
            self._memory_errors += 1
            return False
        ceiling = sent.window.ceiling if sent.has_default_window else windows.below(sent.window)
        self._learner.learn(sent.plan.model, memory_ceiling=ceiling)
        return True

    def learn_from_reply(self, counts: Counts, *, is_cut_short: bool) -> Notice | None:
        """Learn from Ollama's counts. Returns a warning if the reply outgrew the window.

        Raises if the counts show that the prompt was cut.
        """
        if not (sent := self._sent) or sent.has_default_window or not counts.prompt_tokens:
            return None
        if self._must_truncate:  # Ollama cut the prompt, so its count says nothing of our estimate.
            return None
        lessons, answer = sent.plan.model.lessons, counts.completion_tokens
        counted, actual_window = counts.prompt_tokens, min(sent.window.size, sent.window.ceiling)
        expected = round(sent.estimate * (self._ratio or lessons.token_ratio))
        if expected > actual_window and abs(counted - actual_window / 2) <= _CUT_TOLERANCE:
            # Something between us and Ollama dropped `truncate`.
            raise sent.window.overflow(sent.plan.model.name, expected, is_exact=False)
        # An old server may have cut the prompt, so a count below our estimate proves nothing there.
        self._learn_ratio(
            sent, counted if sent.plan.model.refuses_overflow else max(counted, sent.estimate)
        )
        cap = _MAX_WINDOWS_OF_OUTPUT * actual_window
        limit = min(sent.plan.body["options"]["num_predict"], cap)
        hit_limit = answer >= (limit if limit > 0 else cap)
        is_runaway = hit_limit and limit != sent.plan.limit  # Nobody chose the limit that it hit.
        # A model that cannot shift its context stops where the window ends.
        fills_window = abs(counted + answer - actual_window) <= _END_TOLERANCE
        hit_window_end = is_cut_short and not hit_limit and fills_window
        needed = 2 * answer if hit_window_end else answer  # Its full length is not known.
        # No window is large enough for a runaway.
        if not is_runaway and (hit_window_end or needed > windows.room_for_answer(actual_window)):
            self._learner.learn(sent.plan.model, longest_answer=needed)
        if not hit_window_end and counted + answer <= actual_window:
            return None
        if not is_runaway:
            self._ratio = counted / max(sent.estimate, 1)
        outcome = "was cut" if hit_window_end else "missed context"
        text = f"The reply outgrew the window of {actual_window} tokens, so its end {outcome}."
        return Notice(Code.WINDOW_OUTGROWN, text)

    def grow_for_answer(self) -> bool:
        """After a reply that outgrew its window. Returns whether there is a larger one."""
        assert self._sent
        sent, earlier = self._sent, self._outgrown
        self._outgrown = sent.window.size
        as_loaded = replace(
            self._learner.with_own_lessons(sent.plan.model), loaded_window=sent.window.size
        )
        return earlier < sent.window.size < self._window(sent.estimate, as_loaded).size

    def _learn_ratio(self, sent: _Sent, counted: int) -> None:
        ratio = sent.plan.model.lessons.token_ratio
        if corrected := tokens.corrected_ratio(ratio, sent.plan.body, sent.estimate, counted):
            self._learner.learn(sent.plan.model, token_ratio=corrected)

    def _window(self, estimate: int, model: ServedModel) -> Window:
        prompt = math.ceil(estimate * (self._ratio or model.lessons.token_ratio))
        given = self._request.options.get("num_ctx")
        window = windows.size_window(prompt, self._limit(model), given, model, self._settings)
        if self._memory_errors >= _MEMORY_ERRORS_BEFORE_SHRINKING and not given:
            return windows.ollamas_default_if_enough(window, prompt, model, self._settings)
        return window

    def _limit(self, model: ServedModel) -> int | None:
        limit = answer_limit(self._request.options, model, self._settings)
        return limit if limit and limit > 0 else None

    def _drop_old_turns(self, plan_for: PlanFor, model: ServedModel, room: float) -> Plan:
        whole = self._request.conversation

        def fits(start: int) -> bool:
            body = plan_for(whole.starting_at(start)).body
            return tokens.estimate_tokens(body, model.facts.system) <= room

        starts = [0, *windows.start_positions(whole)]
        kept = whole.starting_at(starts[min(bisect_left(starts, True, key=fits), len(starts) - 1)])
        plan = plan_for(kept)
        if count := len(whole.messages) - len(kept.messages):
            plan.dropped_messages = count
            text = f"Dropped the {count} oldest messages to fit the window."
            plan.warnings.append(Notice(Code.MESSAGES_DROPPED, text))
        return plan
