"""Statistics go on drifting when a search has stalled, and change the policy under it."""

import math
from dataclasses import dataclass

import numpy as np

from gcmc_opt.rl.aids.base import Aid, Generation

PATIENCE = 20  # generations with no record, before the statistics are held


@dataclass
class HeldStatistics(Aid, record="HeldStatistics"):
    """Holds the statistics while the returns set no record.

    Attributes:
        best: The best median return of a generation.
        waited: The generations since then; None while no generation has beaten the first.
    """

    best: float = -math.inf
    waited: int | None = None

    def prepare(self, generation: Generation) -> None:
        generation.holds_statistics = self.waited is not None and self.waited >= PATIENCE

    def observe(self, generation: Generation) -> None:
        returns = generation.returns
        good = returns[np.isfinite(returns)]
        median = float(np.median(good)) if good.size else -math.inf
        if median > self.best:
            self.waited = 0 if self.best > -math.inf else None
            self.best = median
        elif self.waited is not None:
            self.waited += 1

    def restart(self) -> None:
        self.best, self.waited = -math.inf, None
