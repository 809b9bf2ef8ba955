"""The surrogate: an archive of recent points, a model of them, and its record of forecasts.

Its constants were tuned on BBOB's instances from 11 up.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc import model
from gcmc_opt.optimizers.gcmc.model import Quadratic

MOST_POINTS = 200
SMOOTHING = 0.35  # of the forecasts' score
TRUST_SCORE = 0.39  # the score at which trust begins
PAUSE_SCORE = 0.25  # below this score fits pause, ever longer
LONGEST_PAUSE = 24  # generations
MOST_SCORED = 200  # points in a generation, since Kendall's τ takes their square


class LocalModel(Stored, record="LocalModel"):
    """A quadratic in z = frame @ (point - origin)."""

    quadratic: Quadratic
    origin: Array
    frame: Array

    def __init__(self, quadratic: Quadratic, origin: Array, frame: Array) -> None:
        self.quadratic, self.origin, self.frame = quadratic, origin, frame

    def __call__(self, points: Array) -> Array:
        return self.quadratic((points - self.origin) @ self.frame.T)


class Surrogate(Stored, record="Surrogate"):
    """Earns trust by forecasting values that it has not seen, as in Hansen's lq-CMA-ES."""

    points: Array  # as they were evaluated, in units of sigma0
    costs: Array
    unscored: int  # how many of the last points came after `model`
    model: LocalModel | None
    score: float  # Kendall's τ between forecasts and costs, smoothed
    pause: int  # generations until the next fit
    last_pause: int

    def __init__(self, d: int) -> None:
        self.points, self.costs, self.unscored = np.empty((0, d)), np.empty(0), 0
        self.model, self.score, self.pause, self.last_pause = None, 0.5, 0, 0

    @property
    def trust(self) -> float:
        return max(0.0, self.score - TRUST_SCORE) / (1 - TRUST_SCORE)

    @property
    def size(self) -> int:
        """How many points a fit takes: twice the coefficients of a quadratic, within limits."""
        d = self.points.shape[1]
        return min(MOST_POINTS, max(20, (d + 1) * (d + 2)))

    def remember(self, points: Array, costs: Array, popsize: int) -> None:
        kept = 2 * max(self.size, popsize)
        self.points = np.concatenate([self.points, points])[-kept:]
        self.costs = np.concatenate([self.costs, costs])[-kept:]
        self.unscored = min(kept, self.unscored + len(costs))

    def review(self) -> bool:
        """Score the last fit on the points since, and say whether to fit again."""
        n, self.unscored = self.unscored, 0
        if self.pause:
            self.pause -= 1
            return not self.pause
        if self.model is not None and n > 1:
            some = slice(-n, None, 1 + n // MOST_SCORED)
            with np.errstate(all="ignore"):  # an injected point may lie very far out
                agreement = kendall(self.model(self.points[some]), self.costs[some])
            self.score += SMOOTHING * (agreement - self.score)
        if self.score < PAUSE_SCORE:
            self.pause = self.last_pause = min(2 * self.last_pause + 1, LONGEST_PAUSE)
        elif self.score > TRUST_SCORE:
            self.last_pause //= 2
        return not self.pause

    def fit(self, origin: Array, frame: Array) -> LocalModel:
        """A model of the points nearest to `origin`."""
        good = self.costs < np.inf
        Z = (self.points[good] - origin) @ frame.T
        nearest = (Z * Z).sum(axis=1).argsort(kind="stable")[: self.size]
        back = np.linalg.inv(frame)
        former = np.zeros_like(frame)
        if self.model is not None:
            change = self.model.frame @ back
            former = change.T @ self.model.quadratic.H @ change
        axes = back * np.linalg.norm(frame, axis=0)[:, None]
        quadratic = model.fit(Z[nearest], self.costs[good][nearest], axes, former)
        return LocalModel(quadratic, origin, frame)

    def give_up(self) -> None:
        """The points have merged or spread beyond what floats resolve."""
        self.model, self.score, self.pause = None, 0.0, LONGEST_PAUSE


def kendall(a: Array, b: Array) -> float:
    """Kendall's τ. SciPy's also works out a p-value, which is not needed here."""
    above, below = a[:, None] > a, a[:, None] < a
    higher = b[:, None] > b
    agreement = np.count_nonzero(above & higher) - np.count_nonzero(below & higher)
    return agreement / math.comb(len(a), 2)
