"""Whether the aids still help. They rank candidates by a stand-in for the return.

While the stand-in rises, they stay. Once it has stopped rising, one generation is also played
without them, and if the two rankings disagree, or the policy's scores have fallen behind its best,
the aids that shaped that generation go for good.
"""

import math
from dataclasses import dataclass

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

# Tuned on the tuning half of the small tasks, and on the Minitaur.
SHORTEST_BLOCK, BLOCK_SHARE = 4, 0.25  # of generations, whose mean level is compared with the last
LEAST_RISE = 0.03  # from one block to the next, as a share of the whole rise so far
LEAST_AGREEMENT = 0.5  # the correlation of the two rankings


@dataclass
class Audit(Stored, record="Audit"):
    """Watches the *level* of each generation: its mean value for each step.

    Attributes:
        generations: How many it has seen.
        first: The level of the first.
        last: The mean level of the last block of generations.
        total: The sum of the levels in the present block.
        count: Their number.
        due: Whether the last block was no better than the one before it.
    """

    generations: int = 0
    first: float = math.nan
    last: float = math.nan
    total: float = 0.0
    count: int = 0
    due: bool = False

    def observe(self, level: float) -> None:
        if not math.isfinite(level):
            return
        if not self.generations:
            self.first = level
        self.generations += 1
        self.total += level
        self.count += 1
        self.due = False
        if self.count >= max(SHORTEST_BLOCK, BLOCK_SHARE * self.generations):
            mean = self.total / self.count
            self.due = mean - self.last <= LEAST_RISE * max(mean - self.first, 0)
            self.last, self.total, self.count = mean, 0.0, 0


def agreement(values: Array, returns: Array) -> float:
    """Spearman's correlation, with failures last; 0 where either tells no candidates apart."""
    a, b = (_centred_ranks(np.where(np.isnan(each), -np.inf, each)) for each in (values, returns))
    return float(a @ b / math.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else 0.0


def _centred_ranks(values: Array) -> Array:
    ordered = np.sort(values)
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.asarray(places - len(values), float)
