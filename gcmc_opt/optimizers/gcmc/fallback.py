"""Restarting a search that is trapped among infeasible or failed rows, or has got worse."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Told

FIRST_ROWS, LAST_ROWS = 60, 240  # how many early and recent costs are compared
RETURNS = 4  # the most restarts of this kind in a run
NARROWER = 0.4  # the factor on σ for each restart from the best row
CAREFUL = 0.01  # σ for a second start from x0, if no row has been feasible
TRAPPED = 1e-3  # the share by which violations differ at a local minimum of the violation


class Fallback(Stored, record="Fallback"):
    """Compares the latest costs with the first, and says where to start again."""

    first: Array  # the first costs of the run
    last: Array  # the latest costs; inf for a row that is infeasible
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

    def is_trapped(self, generation: Told) -> bool:
        """Whether the search is closing in on an infeasible point, where the violation is least."""
        if not len(self.last) or self.last[-FIRST_ROWS:].min() < np.inf:
            return False
        violations = generation.violations()
        low, high = float(violations.min()), float(violations.max())
        # Equal violations are a plateau, which the search may yet leave.
        return low < high < (1 + TRAPPED) * low

    def restart_point(self, best: Best, origin: Array, ended: bool) -> tuple[Array, float] | None:
        """Return the row and the σ to start again with, or None to go on.

        Args:
            best: The best row of the run.
            origin: The user's start.
            ended: Whether the search would stop, or is trapped. A noisy one is checked anyway.
        """
        if self.returns == RETURNS or best.x is None:
            return None
        if best.violation:
            if self.returns or not ended:
                return None
            # x0 is not among the rows, and may be feasible though the first samples were too wide.
            self.returns, self.last = 1, self.last[:0]
            return origin, CAREFUL
        if len(self.last) < (1 if ended else LAST_ROWS):
            return None
        lost = self.last[-FIRST_ROWS:].min() == np.inf
        first, last = self.first[self.first < np.inf], self.last[self.last < np.inf, None]
        if not (lost and ended) and (last > first).sum() <= (last < first).sum():
            return None
        self.returns, self.last = self.returns + 1, self.last[:0]
        # Where the values have only got worse, the best row may have been luck.
        return (best.x, NARROWER**self.returns) if lost else (origin, 1.0)
