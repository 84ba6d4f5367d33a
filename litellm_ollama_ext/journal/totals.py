"""What happened to each model over a period. Only counts: nothing is estimated."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from . import store
from .entry import OLLAMAS_DEFAULT_WINDOW

# A count's name -> what is added up for it
_COUNTS = {
    "calls": "1",
    "errors": "outcome = 'error'",
    "calls_rescued": "rescued",
    "answers_corrected": "corrected",
    "large_prompts": f"largest_prompt > {OLLAMAS_DEFAULT_WINDOW}",
    "loops": "looped",
    "loads": "loads",
}
# A mean's name -> what is added up for it, and what that is divided by
_MEANS = {
    "queue_wait": ("queue_wait", "1"),
    "tokens_per_second": ("tokens_per_second", "tokens_per_second IS NOT NULL"),
}
_SUMS = list(dict.fromkeys([*_COUNTS.values(), *(s for pair in _MEANS.values() for s in pair)]))


@dataclass(frozen=True, slots=True)
class Series:
    overall: float | None
    """None for a mean of nothing."""
    steps: list[float | None]
    """The same for each equal step of time, oldest first."""


def by_model(path: Path, start: float, end: float, steps: int) -> dict[str, dict[str, Series]]:
    """The busiest model comes first."""
    rows = store.query(
        path,
        f"SELECT model, min(CAST((time - ?) / ? AS INTEGER), ?) AS step, "
        f"{', '.join(f'total({each})' for each in _SUMS)} "
        "FROM calls WHERE time >= ? GROUP BY model, step",
        (start, (end - start) / steps, steps - 1, start),
    )
    names: dict[str, str] = {}
    sums: dict[str, dict[str, list[float]]] = defaultdict(lambda: {s: [0] * steps for s in _SUMS})
    for model, step, *values in rows:
        name = names.setdefault(model.lower().removesuffix(":latest"), model)
        for each, value in zip(_SUMS, values, strict=True):
            sums[name][each][step] += value
    busiest_first = sorted(sums, key=lambda name: -sum(sums[name][_COUNTS["calls"]]))
    return {name: _series(sums[name]) for name in busiest_first}


def _series(sums: dict[str, list[float]]) -> dict[str, Series]:
    series = {
        name: Series(int(sum(sums[each])), list(map(int, sums[each])))
        for name, each in _COUNTS.items()
    }
    for name, (values, counts) in _MEANS.items():
        steps = list(map(_mean, sums[values], sums[counts]))
        series[name] = Series(_mean(sum(sums[values]), sum(sums[counts])), steps)
    return series


def _mean(total: float, count: float) -> float | None:
    return total / count if count else None
