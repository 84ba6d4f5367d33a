"""Running the checks on one model, and drawing the conclusion."""

import statistics
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from ... import errors
from ...ollama.models import ServedModel
from ..common.caller import Caller
from .checks import FULL_CHECKS, REASONING, TOOL_CALL, Check, Trial
from .results import CheckResult, Mode, Outcome

MODES: tuple[Mode, ...] = ("native", "text")
_MAX_TOKENS, _MAX_TOKENS_WITH_THINKING = 512, 4096
# These say nothing about the model, so they end the command instead of failing a check.
_NOT_THE_MODELS_FAULT = (
    errors.HostUnreachableError,
    errors.AuthenticationError,
    errors.ModelNotFoundError,
    errors.OverloadedError,
    errors.ConfigurationError,
)


class CheckRunner:
    def __init__(self, caller: Caller, model: ServedModel, on_trial: Callable[[str], None]) -> None:
        self._caller = caller
        self._model = model
        self._on_trial = on_trial
        self._params: dict[str, Any] = {
            "max_tokens": _MAX_TOKENS_WITH_THINKING if model.can("thinking") else _MAX_TOKENS,
            # The retry may turn from native to text mode, and so hide the failure that we look for.
            "corrective_retry": False,
        }

    def basic(self, checks: dict[str, Check]) -> Outcome:
        results = [self._run(name, check, None, runs=1) for name, check in checks.items()]
        return Outcome(checked_at=_now(), passed=_has_no_failure(results), checks=results)

    def full(self, runs: int) -> Outcome:
        by_mode = {mode: [self._try(name, mode, runs) for name in FULL_CHECKS] for mode in MODES}
        best = self._best_mode(by_mode)
        return Outcome(
            checked_at=_now(),
            passed=best is not None and _has_no_failure(by_mode[best]),
            tool_mode=best,
            checks=[result for results in by_mode.values() for result in results],
        )

    def _try(self, name: str, mode: Mode, runs: int) -> CheckResult:
        if mode == "native" and not self._model.can("tools"):
            problem = "The model lacks the tools capability."
            return CheckResult(check=name, mode=mode, status="unsupported", problem=problem)
        if name == REASONING and not self._model.can("thinking"):
            problem = "The model lacks the thinking capability."
            return CheckResult(check=name, mode=mode, status="skipped", problem=problem)
        return self._run(name, FULL_CHECKS[name], mode, runs)

    def _run(self, name: str, check: Check, mode: Mode | None, runs: int) -> CheckResult:
        """A check passes if most of its runs do."""
        params = self._params | {"tool_mode": mode or "auto"}
        problems, seconds = [], []
        for number in range(runs):
            where = f", {mode} mode, run {number + 1} of {runs}" if mode else ""
            self._on_trial(f"Checking: {name}{where}")
            started = time.monotonic()
            if problem := _problem_in(check, Trial(self._caller, number, params)):
                problems.append(problem)
            seconds.append(time.monotonic() - started)
        passes = runs - len(problems)
        return CheckResult(
            check=name,
            mode=mode,
            status="passed" if passes > len(problems) else "failed",
            passes=passes,
            runs=runs,
            seconds=round(statistics.median(seconds), 3),
            problem=problems[0] if problems else None,
        )

    def _best_mode(self, by_mode: dict[Mode, list[CheckResult]]) -> Mode | None:
        """Of the modes in which the model calls at all. In a tie, the one that `auto` takes."""
        usual = "text" if self._model.prefers_text_tools else "native"

        def rank(mode: Mode) -> tuple[int, int, bool]:
            results = by_mode[mode]
            return len(_passed(results)), sum(r.passes for r in results), mode == usual

        calling = [mode for mode in MODES if TOOL_CALL in _passed(by_mode[mode])]
        return max(calling, key=rank, default=None)


def _problem_in(check: Check, trial: Trial) -> str | None:
    try:
        return check(trial)
    except _NOT_THE_MODELS_FAULT:
        raise
    except errors.CorvidOllamaError as error:
        return str(error)


def _passed(results: Iterable[CheckResult]) -> list[str]:
    return [result.check for result in results if result.status == "passed"]


def _has_no_failure(results: Iterable[CheckResult]) -> bool:
    return all(result.status in ("passed", "skipped") for result in results)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
