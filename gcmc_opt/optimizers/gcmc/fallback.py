"""A search that ends worse off than it once was goes back there."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Told

FIRST_ROWS, LAST_ROWS = 60, 240  # that stand for the beginning, and for the present
RETURNS = 4
NARROWER = 0.4


class Fallback(Stored, record="Fallback"):
    first: Array  # the first costs of the run
    last: Array  # and the latest of this start; inf for a row that is infeasible
    returns: int

    def __init__(self) -> None:
        self.first, self.last, self.returns = np.zeros(0), np.zeros(0), 0

    def observe(self, told: Told) -> None:
        costs = (
            np.where(told.violations() > 0, np.inf, told.costs)
            if told.constraints.size
            else told.costs
        )
        if len(self.first) < FIRST_ROWS:
            self.first = np.concatenate([self.first, costs])
        else:
            self.last = np.concatenate([self.last, costs])[-LAST_ROWS:]

    def place(self, best: Best, origin: Array, ended: bool) -> tuple[Array, float] | None:
        """The row to go back to and σ there, if it is time. A noisy search need not have ended."""
        if self.returns == RETURNS or best.x is None or best.violation:
            return None
        if len(self.last) < (1 if ended else LAST_ROWS):
            return None
        lost = self.last[-FIRST_ROWS:].min() == np.inf
        first, last = self.first[self.first < np.inf], self.last[self.last < np.inf, None]
        if not (lost and ended) and (last > first).sum() <= (last < first).sum():
            return None
        self.returns, self.last = self.returns + 1, self.last[:0]
        # Where the values have only got worse, the best row may have been luck.
        return (best.x, NARROWER**self.returns) if lost else (origin, 1.0)
