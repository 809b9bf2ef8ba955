"""The signs, in the values alone, that a search is over.

No absolute tolerance ends a run, so they hold for values near 1e300 and 1e-300 alike.
"""

import math
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.history import Trace

VALUE_TOLERANCE = 1e-12  # of the values' size
SPREAD_TOLERANCE = 1e-20  # of their first spread, or of 1 if that is less: for a minimum at zero
STEP_TOLERANCE = 1e-12  # of sigma0
GROWTH_LIMIT = 1e20  # of sigma0
FAILED_GENERATIONS = 100
FLAT_EVALUATIONS = 300
ALIKE_GENERATIONS = 5


def median(costs: Array) -> float:
    """The lower median, which neither overflows nor turns infinities into NaN."""
    return float(np.sort(costs)[(len(costs) - 1) // 2])


class Progress(Stored, record="Progress"):
    """Watches the costs of one start: lower is better, and a failure is +inf."""

    patience: int
    medians: Trace
    best: float
    since_best: int
    next_review: int
    stalled: bool
    failed: int  # generations in a row
    level: float  # what the values have stayed at, for `flat` evaluations
    flat: int
    first_spread: float
    alike: int  # generations in a row whose values differ in the last digits only

    def __init__(self, d: int, popsize: int) -> None:
        self.patience = self.next_review = 120 + 30 * d // popsize
        self.medians = Trace(1)
        self.best = self.level = math.inf
        self.since_best = self.failed = self.flat = self.alike = 0
        self.stalled, self.first_spread = False, 0.0

    def observe(self, costs: Array) -> None:
        low, high = float(costs.min()), float(costs.max())
        self.failed = self.failed + 1 if low == math.inf else 0
        self.flat = self.flat + len(costs) if low == high == self.level < math.inf else 0
        if low < high:
            self.first_spread = self.first_spread or min(high - low, 1.0)
            least = max(VALUE_TOLERANCE * abs(low), SPREAD_TOLERANCE * self.first_spread)
            self.alike = self.alike + 1 if high - low <= least else 0
        self.level = low
        self.since_best = 0 if low < self.best else self.since_best + 1
        self.best = min(self.best, low)
        self.stalled &= self.since_best > 0
        self.medians.add([median(costs)])
        # Reviews are rare and look at most of the run, lest chance end a slow, noisy descent.
        if self.medians.seen >= self.next_review:
            self.next_review += self.medians.seen // 4
            trace = self.medians.rows[:, 0]
            earlier, later = trace[len(trace) // 4 : len(trace) // 2], trace[len(trace) // 2 :]
            self.stalled = self.since_best >= self.patience and median(later) >= median(earlier)

    def reasons(self) -> dict[str, str]:
        if self.failed >= FAILED_GENERATIONS:
            return {"failed": f"no finite value in {self.failed} generations"}
        if self.alike >= ALIKE_GENERATIONS:
            return {"converged": "the values differ too little to matter"}
        if self.flat >= FLAT_EVALUATIONS:
            return {"flat": f"the last {self.flat} values were all equal"}
        if self.stalled:
            return {"stalled": f"no progress in {self.since_best} generations"}
        return {}


class Tolerances(Stored, record="Tolerances"):
    """The user's own, absolute ones, with the names that `cma` gives them."""

    tolx: float
    tolfun: float
    ranges: Array  # the least and greatest cost of each recent generation

    def __init__(self, tolx: float | None, tolfun: float | None) -> None:
        self.tolx, self.tolfun = _tolerance("tolx", tolx), _tolerance("tolfun", tolfun)
        self.forget()

    def forget(self) -> None:
        self.ranges = np.empty((0, 2))

    def observe(self, costs: Array) -> None:
        if self.tolfun:
            self.ranges = np.vstack([self.ranges, [costs.min(), costs.max()]])[-ALIKE_GENERATIONS:]

    def reasons(self, stds: Array) -> dict[str, Any]:
        reasons = {"tolx": self.tolx} if self.tolx and stds.max() < self.tolx else {}
        if len(self.ranges) == ALIKE_GENERATIONS:
            low, high = float(self.ranges.min()), float(self.ranges.max())
            # Equal values are a plateau, which the search may yet leave.
            if 0 < high - low < self.tolfun:
                reasons["tolfun"] = self.tolfun
        return reasons


def _tolerance(name: str, value: float | None) -> float:
    """None and 0 turn it off."""
    array = checks.floats(name, 0 if value is None else value)
    if array.size != 1 or not 0 <= array.item() < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more; got {value!r}")
    return array.item()
