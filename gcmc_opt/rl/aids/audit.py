"""Whether the aids still help. They rank candidates by a stand-in for the return.

While the stand-in rises, they stay. Once it has stopped rising, one generation is also played
without them, and if the two rankings disagree, or the policy's scores have fallen behind its best,
the aids that shaped that generation go for good.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree

# Tuned on the tuning half of the small tasks, and on the Minitaur.
SHORTEST_BLOCK, BLOCK_SHARE = 4, 0.25  # of generations, whose mean level is compared with the last
LEAST_RISE = 0.03  # from one block to the next, as a share of the whole rise so far
LEAST_AGREEMENT = 0.5  # the correlation of the two rankings


@dataclass(frozen=True)
class Audit:
    """Each generation gives a new one. A level is a generation's mean stand-in for each step."""

    generations: int = 0
    first: float = math.nan  # the level of the first generation
    last: float = math.nan  # the mean level of the last block
    total: float = 0.0  # of the levels in this block
    count: int = 0
    due: bool = False

    def after(self, level: float) -> Self:
        if not math.isfinite(level):
            return self
        generations, total, count = self.generations + 1, self.total + level, self.count + 1
        audit = replace(self, generations=generations, total=total, count=count, due=False)
        audit = audit if self.generations else replace(audit, first=level)
        if count < max(SHORTEST_BLOCK, BLOCK_SHARE * generations):
            return audit
        mean = total / count
        stalled = mean - self.last <= LEAST_RISE * max(mean - audit.first, 0)
        return replace(audit, last=mean, total=0.0, count=0, due=stalled)

    def to_tree(self) -> Tree:
        return asdict(self)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        generations, count = (checks.count(n, tree[n], 0) for n in ("generations", "count"))
        first, last, total = (float(tree[name]) for name in ("first", "last", "total"))
        return cls(generations, first, last, total, count, bool(tree["due"]))


def agreement(values: Array, returns: Array) -> float:
    """Spearman's correlation, with failures last; 0 where either tells no candidates apart."""
    a, b = (_centred_ranks(np.where(np.isnan(each), -np.inf, each)) for each in (values, returns))
    return float(a @ b / math.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else 0.0


def _centred_ranks(values: Array) -> Array:
    ordered = np.sort(values)
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.asarray(places - len(values), float)
