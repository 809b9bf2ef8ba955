"""Whether a search is clearly improving, from what its generations have earned."""

import math
from dataclasses import dataclass, field

import numpy as np

from gcmc_opt._support.stored import Stored

FEWEST, MOST = 6, 20  # generations that a line is fitted to
LEAST_SLOPE = 2.5  # in standard errors


@dataclass
class Trend(Stored, record="Trend"):
    """The latest `levels`: each generation's mean value for each step."""

    levels: list[float] = field(default_factory=list)

    def observe(self, level: float) -> None:
        self.levels = [*self.levels, level][-MOST:]

    @property
    def is_rising(self) -> bool:
        """True also while there are too few levels to tell."""
        n = len(self.levels)
        if n < FEWEST:
            return True
        gaps = np.subtract(self.levels, self.levels[0])
        if not gaps.any():
            return False
        r = float(np.corrcoef(np.arange(n), gaps / np.abs(gaps).max())[0, 1])
        return r * math.sqrt(n - 2) > LEAST_SLOPE * math.sqrt(max(1 - r * r, 0))
