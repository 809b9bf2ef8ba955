"""Noise: measure it now and then, and keep the samples wide enough to see through it.

When the values stop improving, a few rows probe the mean. Equal values suggest that f is
deterministic, and probes become rare. Otherwise their scatter sets a floor under the width of the
samples, while the steps go on shrinking and so average the noise away.

The constants were tuned on noisy BBOB functions, on instances from 11 up.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.stopping import median
from gcmc_opt.optimizers.gcmc.distribution import Distribution

PATIENCE = 8  # generations without a better median, before a probe; or a sweep, if longer
INTERVAL = 12  # generations between probes, once there is noise
BACKOFF = 2  # while f looks deterministic, probes are this factor apart in age
ROWS = 6  # of a probe that measures noise; two find it
SIGNAL = 3.0  # how many times the noise the samples should differ by
CLEAR = 32.0  # from this many times the noise, a model through the values is of use
FAINT = 1.5  # below this, f shows no shape at all
# Wide pairs find the minimum of a smoothed f. So the floor is at most WIDEST, in units of sigma0,
# and from generation ONSET that falls at Kiefer and Wolfowitz's rate.
WIDEST, ONSET, DECAY = 0.5, 20, 1 / 6
SMOOTHING = 0.3  # the weight of the latest probe in the running estimates
# The noise is taken for outliers among true values if, in a smoothed share MOSTLY of the probes,
# the two lowest values agree to UNTOUCHED of the range. The floor is then OUTLIER_FLOOR times σ.
UNTOUCHED, MOSTLY, OUTLIER_FLOOR = 0.005, 0.45, 1.5
LEAST_GAIN = 3.0  # σ is at least this share of the floor, over the number of sweeps so far
SETTLED = 1e-3  # a change of f that is not worth doubling the run for, as a share of the noise
FIRST_REVIEW = 100  # the generation from which the mean's progress is compared with the noise


class NoiseWatch(Stored, record="NoiseWatch"):
    """Decides when to probe, turns a probe into a floor, and sees when the mean has settled."""

    generation: int
    next_probe: int
    best_median: float
    waited: int  # generations since the median last improved
    last: Array  # the costs of the last ordinary generation
    signal_to_noise: float  # the smoothed signal over the noise; inf while there is no noise
    outliers: float  # how often the noise has left the lowest values untouched, smoothed
    landmark: Array | None  # the mean at the last review
    next_review: int
    settled: bool

    def __init__(self) -> None:
        self.generation = self.next_probe = self.waited = 0
        self.best_median = self.signal_to_noise = math.inf
        self.last, self.outliers, self.landmark = np.zeros(0), 0.0, None
        self.next_review, self.settled = FIRST_REVIEW, False

    @property
    def found(self) -> bool:
        """Whether f was seen to give different values at one point."""
        return self.signal_to_noise < math.inf

    @property
    def drowns_model(self) -> bool:
        """Whether a model that passes through the values would mostly follow the noise."""
        return self.signal_to_noise < CLEAR

    def hides_progress(self, patience: int) -> bool:
        """Whether the mean may be improving though the values do not."""
        return self.drowns_model and (
            self.signal_to_noise > FAINT or self.generation < 4 * patience
        )

    def due(self, sweep: int) -> bool:
        """Whether to probe now. Within `sweep` generations some directions are still untried."""
        stuck = self.waited >= max(PATIENCE, sweep)
        return self.generation >= self.next_probe and (self.found or stuck)

    def rows(self) -> int:
        """Return how many rows the next probe needs."""
        return ROWS if self.found else 2

    def observe(self, costs: Array) -> None:
        """Take the costs of an ordinary generation, and count how long they have not improved."""
        self.generation += 1
        middle = median(costs)
        self.waited = 0 if middle < self.best_median else self.waited + 1
        self.best_median, self.last = min(self.best_median, middle), costs

    def after_step(self, distribution: Distribution, sweep: float) -> None:
        """Under noise, keep σ from shrinking too fast, and check whether the mean has settled.

        `sweep` is the number of generations in which every direction is tried once.
        """
        if not self.drowns_model:
            self.landmark, self.settled = None, False
            return
        # Steps that shrink faster than 1 / generation would freeze the mean short of the optimum.
        least = distribution.floor * min(LEAST_GAIN * (sweep + 1) / self.generation, 0.5)
        distribution.resize(max(1, least / distribution.sigma))
        if self.generation >= self.next_review:
            if self.landmark is not None:
                # A step of the samples' width changes f by `signal_to_noise` times the noise.
                moved = np.mean(((distribution.x - self.landmark) / distribution.stds()) ** 2)
                self.settled = bool(self.signal_to_noise * moved < SETTLED)
            self.landmark, self.next_review = distribution.x.copy(), 3 * self.generation // 2

    def begin_probe(self) -> None:
        self.next_probe = self.generation + INTERVAL

    def measure(self, costs: Array, distribution: Distribution) -> None:
        """Estimate the noise from the costs of a probe, and set the samples' least width by it."""
        centre, around = costs[costs < np.inf], self.last[self.last < np.inf]
        if len(centre) < 2 or not len(around):
            return
        # Rounding differs with a row's place in a vectorised f, and that is no noise.
        if centre.max() / 2 - centre.min() / 2 <= 1e-14 * abs(centre[0]):
            if not self.drowns_model:  # or else it is chance: wins and losses often tie
                self.signal_to_noise = math.inf
                distribution.set_floor(0.0)
                backoff = BACKOFF**3 if distribution.is_discrete else BACKOFF
                self.next_probe = backoff * self.generation
            return
        size = max(np.abs(centre).max(), np.abs(around).max())
        centre, around = centre / size, around / size
        noise = max(centre.std(ddof=1), 1e-150)
        ratio = max(math.sqrt(np.mean((around - centre.mean()) ** 2)) / noise, 0.1)
        before = ratio if self.signal_to_noise == math.inf else self.signal_to_noise
        self.signal_to_noise = before * (ratio / before) ** SMOOTHING
        if len(np.unique(centre)) > 2:
            # Where only some values are spoilt, the others rank truly at any width.
            untouched = np.diff(np.sort(centre))[0] < UNTOUCHED * np.ptp(centre)
            self.outliers += SMOOTHING * (float(untouched) - self.outliers)
        # The signal grows with the square of the width; the fourth root goes half way.
        widest = WIDEST * max(1, self.generation / ONSET) ** -DECAY
        distribution.set_floor(min(widest, distribution.width * (SIGNAL / ratio) ** 0.25))
        if self.outliers > MOSTLY:
            distribution.set_floor(OUTLIER_FLOOR * distribution.sigma)
