"""The surrogate: an archive of recent points, a model of them, and its record of forecasts.

Its constants were tuned on BBOB's instances from 11 up.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.optimizers.gcmc import model
from gcmc_opt.optimizers.gcmc.local_model import FIRST_CAUTION, ConstraintModels, LocalModel
from gcmc_opt.optimizers.gcmc.penalty import Penalty

MOST_POINTS = 200
SMOOTHING = 0.35  # of the forecasts' score
TRUST_SCORE = 0.39  # the score at which trust begins
PAUSE_SCORE = 0.25  # below this score fits pause, ever longer
LONGEST_PAUSE = 24  # generations
FARTHEST = 1e4  # in radii; a point beyond says nothing, and its value would swamp the others
NEAR_RANGES = 3  # a constraint is modelled within this many times the range of its values
MOST_LIMITS = 100  # that are modelled, the nearest first
MOST_SCORED = 200  # points in a generation, since Kendall's τ takes their square


class Surrogate(Stored, record="Surrogate"):
    """Earns trust by forecasting values that it has not seen, as in Hansen's lq-CMA-ES."""

    archive: Told  # of the points as they were evaluated, in units of sigma0
    unscored: int  # how many of the last points came after `model`
    model: LocalModel | None
    score: float  # Kendall's τ between forecasts and costs, smoothed
    pause: int  # generations until the next fit
    last_pause: int

    def __init__(self, d: int) -> None:
        self.archive, self.unscored = Told(np.empty((0, d)), np.empty(0)), 0
        self.model, self.score, self.pause, self.last_pause = None, 0.5, 0, 0

    @property
    def trust(self) -> float:
        return max(0.0, self.score - TRUST_SCORE) / (1 - TRUST_SCORE)

    @property
    def size(self) -> int:
        """How many points a fit takes: twice the coefficients of a quadratic, within limits."""
        d = self.archive.rows.shape[1]
        return min(MOST_POINTS, max(20, (d + 1) * (d + 2)))

    def remember(self, points: Array, told: Told, popsize: int) -> None:
        kept = 2 * max(self.size, popsize)
        new = Told(points, told.costs, told.constraints)
        self.archive = joined([self.archive, new]).take(slice(-kept, None))
        self.unscored = min(kept, self.unscored + len(points))

    def knows(self, point: Array) -> bool:
        return bool((self.archive.rows == point).all(axis=1).any())

    def review(self, penalty: Penalty) -> bool:
        """Score the last fit on the points since, and say whether to fit again."""
        n, self.unscored = self.unscored, 0
        if self.pause:
            self.pause -= 1
            return not self.pause
        if self.model is not None and n > 1:
            new = self.archive.take(slice(-n, None, 1 + n // MOST_SCORED))
            points, G, costs = new.rows, new.constraints, penalty(new.costs, new.constraints)
            with np.errstate(all="ignore"):  # an injected point may lie very far out
                agreement = kendall(self.model(points, penalty.weights), costs)
                if constraints := self.model.constraints:
                    best = costs.argmin()
                    constraints.learn_caution(self.model.whitened(points[best]), G[best])
            self.score += SMOOTHING * (agreement - self.score)
        if self.score < PAUSE_SCORE:
            self.pause = self.last_pause = min(2 * self.last_pause + 1, LONGEST_PAUSE)
        elif self.score > TRUST_SCORE:
            self.last_pause //= 2
        return not self.pause

    def fit(self, origin: Array, frame: Array) -> LocalModel | None:
        """A model of the points nearest to `origin`, if any are near."""
        good = np.flatnonzero(
            (self.archive.costs < np.inf) & (self.archive.constraints < np.inf).all(axis=1)
        )
        Z = (self.archive.rows[good] - origin) @ frame.T
        near = np.abs(Z).max(axis=1) < FARTHEST
        Z, good = Z[near], good[near]
        if len(Z) < 2:
            return None
        nearest = (Z * Z).sum(axis=1).argsort(kind="stable")[: self.size]
        Z, costs, G = (
            Z[nearest],
            self.archive.costs[good[nearest]],
            self.archive.constraints[good[nearest]],
        )
        back = np.linalg.inv(frame)
        former = np.zeros_like(frame)
        if self.model is not None:
            change = self.model.frame @ back
            former = change.T @ self.model.quadratic.H @ change
        axes = back * np.linalg.norm(frame, axis=0)[:, None]
        index = _near_constraints(G)
        if not len(index):
            return LocalModel(model.fit(Z, costs, axes, former), None, origin, frame)
        levels, quadratics = model.fit_values(
            Z, np.column_stack([costs, G[:, index]]), axes, former
        )
        caution = (
            self.model.constraints.caution
            if self.model and self.model.constraints
            else FIRST_CAUTION
        )
        constraints = ConstraintModels(index, levels[1:], quadratics[1:], caution)
        return LocalModel(quadratics[0], constraints, origin, frame)

    def give_up(self) -> None:
        """The points have merged or spread beyond what floats resolve."""
        self.model, self.score, self.pause = None, 0.0, LONGEST_PAUSE


def _near_constraints(G: Array) -> np.ndarray:
    """Those that vary among the points, and are violated or close to it."""
    index = np.flatnonzero(np.isfinite(G).all(axis=0) & (G[0] != G).any(axis=0))
    distances = -G[:, index].max(axis=0) / np.ptp(G[:, index], axis=0)
    return np.sort(index[distances.argsort()[: min(MOST_LIMITS, (distances < NEAR_RANGES).sum())]])


def kendall(a: Array, b: Array) -> float:
    """Kendall's τ. SciPy's also works out a p-value, which is not needed here."""
    above, below = a[:, None] > a, a[:, None] < a
    higher = b[:, None] > b
    agreement = np.count_nonzero(above & higher) - np.count_nonzero(below & higher)
    return agreement / math.comb(len(a), 2)
