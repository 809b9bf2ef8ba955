"""How much better one solver's outcomes are than another's. Above 1 is always better.

A cell is the runs of one function in one dimension under one condition.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array

Cells = Sequence[Sequence[str]]

MISS_PENALTY = 2  # a target that was missed costs this many budgets
DRAWS = 2000


class Gain(NamedTuple):
    """A ratio with its 95% bootstrap interval, which is NaN with one run in a cell."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        ends = "" if np.isnan(self.low) else f" ({figure(self.low)}–{figure(self.high)})"
        return figure(self.value) + ends


def figure(ratio: float) -> str:
    return f"{ratio:,.{2 if ratio < 10 else 1 if ratio < 100 else 0}f}"


def gain(baseline: Cells, other: Cells) -> Gain:
    """The speed-up, or under noise the ratio of the errors."""
    return error_ratio(baseline, other) if under_noise(other) else speed_up(baseline, other)


def by_cell(baseline: Cells, other: Cells) -> list[float]:
    """Each cell's gain; NaN where neither reached a target."""
    return [gain([a], [b]).value for a, b in zip(baseline, other, strict=True)]


def under_noise(cells: Cells) -> bool:
    """Whether each outcome is one number, the final error."""
    return len(cells[0][0].split()) == 1


def costs(cells: Cells) -> tuple[Array, Array]:
    """What each target cost, inf for a miss, (cells, runs, targets); and the budgets."""

    def parsed(outcome: str) -> list[float]:
        budget, targets, *hits = map(int, outcome.split())
        return [budget, *hits, *[np.inf] * (targets - len(hits))]

    numbers = np.array([[parsed(outcome) for outcome in cell] for cell in cells])
    return numbers[..., 1:], numbers[..., :1]


def reached(cells: Cells) -> float:
    """The share of the targets."""
    return float(np.isfinite(costs(cells)[0]).mean())


def speed_up(baseline: Cells, other: Cells) -> Gain:
    """The geometric mean of the baseline's cost over the other's, where either reached a target."""
    (a, budgets), (b, _) = costs(baseline), costs(other)
    miss = MISS_PENALTY * budgets
    sums = np.log(np.minimum(a, miss) / np.minimum(b, miss)).sum(axis=2)
    counts = np.isfinite(np.minimum(a, b)).sum(axis=2)
    cells, runs = sums.shape
    # Drawing n - 1 of n keeps the variance right where n is as small as 3.
    picks = np.arange(cells), np.random.default_rng(0).integers(runs, size=(DRAWS, runs - 1, cells))
    with np.errstate(invalid="ignore"):
        draws = sums[picks].sum(axis=(1, 2)) / counts[picks].sum(axis=(1, 2))
        return _gain(sums.sum() / counts.sum(), draws)


def error_ratio(baseline: Cells, other: Cells) -> Gain:
    """The geometric mean, over the cells, of the baseline's median error over the other's."""
    errors = np.log(np.array([baseline, other], dtype=float))
    _, cells, runs = errors.shape
    picks = np.random.default_rng(0).integers(runs, size=(DRAWS, runs, cells))
    a, b = np.median(errors[:, np.arange(cells), picks], axis=2).mean(axis=2)
    value = np.subtract(*np.median(errors, axis=2).mean(axis=1))
    return _gain(value, a - b if runs > 1 else np.array([np.nan]))


def _gain(log_value: float, log_draws: Array) -> Gain:
    draws = log_draws[~np.isnan(log_draws)]
    ends = np.percentile(draws, [2.5, 97.5]) if len(draws) else [np.nan, np.nan]
    return Gain(*np.exp([log_value, *ends]).tolist())
