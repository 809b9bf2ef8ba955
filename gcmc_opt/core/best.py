"""The best row so far: the lowest feasible one, or the least infeasible while there is none."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import INJECTED, Draw, Told, joined


class Best(Stored, record="Best"):
    """A row whose value failed is never the best."""

    x: Array | None
    cost: float
    violation: float
    evaluation: int  # that found it

    def __init__(self) -> None:
        self.x, self.cost, self.violation, self.evaluation = None, math.inf, math.inf, 0

    def consider(self, told: Told) -> int | None:
        """Take the best of these rows if it is better, and return its index."""
        i, violation = best_of(told)
        if told.costs[i] == math.inf or (violation, told.costs[i]) >= (self.violation, self.cost):
            return None
        self.x, self.cost, self.violation = told.rows[i].copy(), float(told.costs[i]), violation
        return i

    def shortfall(self) -> str:
        """For a run that has found nothing feasible."""
        if self.x is None:
            return "no feasible row had a value"
        return f"no row was feasible; the least violation is {self.violation:g}"


def winning_injection(draws: list[Draw]) -> Array | None:
    """The injected row that is better than all the other rows of a generation, if one is."""
    given = [draw.told for draw in draws if draw.kind == INJECTED]
    if not given:
        return None
    best = Best()
    for draw in draws:
        if draw.kind != INJECTED:
            best.consider(draw.told)
    return None if best.consider(joined(given)) is None else best.x


def best_of(told: Told) -> tuple[int, float]:
    """The index of the best row, and its violation."""
    if not told.constraints.size:
        return int(told.costs.argmin()), 0.0
    violations = told.violations()
    i = int(np.lexsort((told.costs, violations, told.costs == np.inf))[0])
    return i, float(violations[i])
