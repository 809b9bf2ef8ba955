"""Noise: measure it now and then, and keep the samples wide enough to see through it.

When the values stop improving, one generation is spent on the mean alone. Equal values show that f
is deterministic, and probes become rare. Otherwise their scatter sets a floor under the width of
the samples, while the steps go on shrinking and so average the noise away.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.stopping import median
from gcmc_opt.optimizers.gcmc.search import Search

PATIENCE = 8  # generations without a better median, before a probe; or a sweep, if longer
INTERVAL = 12  # generations between probes, once there is noise
SIGNAL = 8.0  # how many times the noise the samples should differ by
WIDEST = 4.0  # the highest floor, in units of sigma0


class NoiseWatch(Stored, record="NoiseWatch"):
    """Decides when to probe, and turns a probe into a floor."""

    generation: int
    next_probe: int
    best_median: float
    waited: int
    last: Array  # the costs of the last ordinary generation
    clarity: float  # the smoothed signal over the noise; inf while there is no noise

    def __init__(self) -> None:
        self.generation = self.next_probe = self.waited = 0
        self.best_median = self.clarity = math.inf
        self.last = np.zeros(0)

    def due(self, sweep: int) -> bool:
        """Whether to probe now. Within `sweep` generations some directions are still untried."""
        noisy, stuck = self.clarity < math.inf, self.waited >= max(PATIENCE, sweep)
        return self.generation >= self.next_probe and (noisy or stuck)

    @property
    def drowns_model(self) -> bool:
        """Whether a model that passes through the values would mostly follow the noise."""
        return self.clarity < 4 * SIGNAL

    @property
    def hides_progress(self) -> bool:
        """Whether f is noisy yet has a shape: then the mean improves though the values do not."""
        return self.drowns_model and self.clarity > SIGNAL / 4

    def observe(self, costs: Array) -> None:
        self.generation += 1
        middle = median(costs)
        self.waited = 0 if middle < self.best_median else self.waited + 1
        self.best_median, self.last = min(self.best_median, middle), costs

    def begin_probe(self) -> None:
        self.next_probe = self.generation + INTERVAL

    def probe(self, costs: Array, search: Search) -> None:
        """Take the costs of a generation whose rows were all the mean."""
        centre, around = costs[costs < np.inf], self.last[self.last < np.inf]
        if len(centre) < 2 or not len(around):
            return
        # Rounding differs with a row's place in a vectorised f, and that is no noise.
        if centre.max() / 2 - centre.min() / 2 <= 1e-14 * abs(centre[0]):
            self.clarity, search.floor = math.inf, 0.0
            self.next_probe = 8 * self.generation
            return
        size = max(np.abs(centre).max(), np.abs(around).max())
        centre, around = centre / size, around / size
        noise = max(centre.std(ddof=1), 1e-150)
        ratio = max(math.sqrt(np.mean((around - centre.mean()) ** 2)) / noise, 0.1)
        self.clarity = ratio if self.clarity == math.inf else self.clarity**0.7 * ratio**0.3
        # The signal grows with the square of the width; the fourth root goes half way.
        search.floor = min(WIDEST, search.width * (SIGNAL / ratio) ** 0.25)
