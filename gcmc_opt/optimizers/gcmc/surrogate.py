"""The surrogate: an archive of recent points, a model of them, and its record of forecasts.

Its constants were tuned on BBOB's instances from 11 up.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.optimizers.gcmc import model, wall
from gcmc_opt.optimizers.gcmc.local_model import FIRST_CAUTION, ConstraintModels, LocalModel
from gcmc_opt.optimizers.gcmc.model import Quadratic
from gcmc_opt.optimizers.gcmc.penalty import Penalty

MOST_POINTS = 200  # in a fit, whose time grows with their cube
SMOOTHING = 0.35  # the weight of the latest generation in the forecasts' score
TRUST_SCORE = 0.39  # the score at which trust begins
PAUSE_SCORE = 0.25  # below this score fits pause, ever longer
LONGEST_PAUSE = 24  # generations
FARTHEST = 1e4  # in radii; a point beyond says nothing, and its value would swamp the others
NEAR_RANGES = 3  # a constraint is modelled within this many times the range of its values
MOST_CONSTRAINTS = 2000  # at most this many are modelled, the nearest first
MOST_ENTRIES = 1_000_000  # in all the constraints' Hessians together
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
        """How well the model has forecast lately: from 0, of no use, to 1, every rank right."""
        return max(0.0, self.score - TRUST_SCORE) / (1 - TRUST_SCORE)

    @property
    def size(self) -> int:
        """How many points a fit takes: twice the coefficients of a quadratic, within limits."""
        d = self.archive.rows.shape[1]
        return min(MOST_POINTS, max(20, (d + 1) * (d + 2)))

    def add(self, points: Array, told: Told, popsize: int) -> None:
        """Archive results under `points`, in units of sigma0, and drop the oldest."""
        kept = 2 * max(self.size, popsize)
        new = Told(points, told.costs, told.constraints)
        self.archive = joined([self.archive, new]).take(slice(-kept, None))
        self.unscored = min(kept, self.unscored + len(points))

    def contains(self, point: Array) -> bool:
        return bool((self.archive.rows == point).all(axis=1).any())

    def validate(self, penalty: Penalty) -> bool:
        """Score the last fit on the points that came after it, and return whether to fit again."""
        n, self.unscored = self.unscored, 0
        if self.pause:
            self.pause -= 1
            return not self.pause
        if self.model is not None and n > 1:
            new = self.archive.take(slice(-n, None, 1 + n // MOST_SCORED))
            with np.errstate(all="ignore"):  # an injected point may lie very far out
                self._score(self.model, new, penalty)
        if self.score < PAUSE_SCORE:
            self.pause = self.last_pause = min(2 * self.last_pause + 1, LONGEST_PAUSE)
        elif self.score > TRUST_SCORE:
            self.last_pause //= 2
        return not self.pause

    def fit(self, origin: Array, frame: Array) -> LocalModel | None:
        """Return a model in z = frame @ (point - origin), or None if too few points are near."""
        measured = (self.archive.constraints < np.inf).all(axis=1)
        valued = measured & (self.archive.costs < np.inf)
        near = self._nearest(valued, origin, frame)
        # A row with no value still says where the constraints run.
        around = near if (valued == measured).all() else self._nearest(measured, origin, frame)
        index = np.zeros(0, int)
        if len(around) > 1:
            index = near_constraints(around.constraints, len(frame))
        if len(near) < 2 and not len(index):
            return None
        back = np.linalg.inv(frame)
        former = np.zeros_like(frame)
        if self.model is not None:
            change = self.model.frame @ back
            former = change.T @ self.model.quadratic.H @ change
        axes = back * np.linalg.norm(frame, axis=0)[:, None]
        if not len(index):
            return LocalModel(model.fit(near.rows, near.costs, axes, former), None, origin, frame)
        costs = np.where(around.costs < np.inf, around.costs, 0)
        Y = np.column_stack([costs, around.constraints[:, index]])
        levels, (f, *quadratics) = model.fit_values(around.rows, Y, axes, former)
        if len(near) < 2:  # then the nearest feasible point will do
            f = Quadratic(np.zeros(len(frame)), np.eye(len(frame)))
        elif around is not near:
            _, (f,) = model.fit_values(near.rows, near.costs[:, None], axes, former)
        earlier = self.model and self.model.constraints
        caution = earlier.caution if earlier else FIRST_CAUTION
        return LocalModel(
            f, ConstraintModels(index, levels[1:], quadratics, caution), origin, frame
        )

    def with_failure_boundary(self, fitted: LocalModel) -> LocalModel:
        """Return `fitted`, with a plane that cuts off nearby failures if it has no constraints."""
        failed = self.archive.costs == np.inf
        if self.archive.constraints.size or not failed.any():
            return fitted
        near = self._nearest(np.ones(len(failed), bool), fitted.origin, fitted.frame)
        found = wall.between(near.rows, near.costs == np.inf)
        return LocalModel(fitted.quadratic, found, fitted.origin, fitted.frame)

    def _nearest(self, usable: np.ndarray | np.bool_, origin: Array, frame: Array) -> Told:
        """Return the `usable` results that are nearest to `origin`, with their rows whitened."""
        good = np.flatnonzero(usable)
        Z = (self.archive.rows[good] - origin) @ frame.T
        near = np.abs(Z).max(axis=1) < FARTHEST
        Z, good = Z[near], good[near]
        nearest = (Z * Z).sum(axis=1).argsort(kind="stable")[: self.size]
        return self.archive.take(good[nearest], Z[nearest])

    def _score(self, last: LocalModel, new: Told, penalty: Penalty) -> None:
        """Update `score` by how `last` ranks the `new` points. Failed points do not count."""
        forecasts, valued = last(new.rows, penalty.weights), new.costs < np.inf
        costs = penalty(new.costs, new.constraints)
        if last.constraints:
            best = costs.argmin() if valued.all() else forecasts.argmin()
            last.constraints.update_margin(last.whitened(new.rows[best]), new.constraints[best])
        if valued.sum() > 1:
            self.score += SMOOTHING * (kendall(forecasts[valued], costs[valued]) - self.score)

    def discard_model(self) -> None:
        """Drop the model and pause, after a fit that floating point could not resolve."""
        self.model, self.score, self.pause = None, 0.0, LONGEST_PAUSE


def near_constraints(G: Array, d: int) -> np.ndarray:
    """Return the indices of the columns of G, (n, k), that vary and are violated or nearly so."""
    index = np.flatnonzero(np.isfinite(G).all(axis=0) & (G[0] != G).any(axis=0))
    distances = -G[:, index].max(axis=0) / np.ptp(G[:, index], axis=0)
    most = max(100, min(MOST_CONSTRAINTS, MOST_ENTRIES // d**2))
    return np.sort(index[distances.argsort()[: min(most, (distances < NEAR_RANGES).sum())]])


def kendall(a: Array, b: Array) -> float:
    """Kendall's τ. SciPy's also works out a p-value, which is not needed here."""
    above, below = a[:, None] > a, a[:, None] < a
    higher = b[:, None] > b
    agreement = np.count_nonzero(above & higher) - np.count_nonzero(below & higher)
    return agreement / math.comb(len(a), 2)
