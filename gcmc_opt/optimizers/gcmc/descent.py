"""One descent by Levenberg and Marquardt's steps, in a trust region. Points are in units of σ0.

The constants were tuned on the Moré-Wild problems.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.best import best_of
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.optimizers.gcmc import jacobian, minima, model
from gcmc_opt.optimizers.gcmc.distribution import Distribution
from gcmc_opt.optimizers.gcmc.local_model import FIRST_CAUTION, ConstraintModels, LocalModel
from gcmc_opt.optimizers.gcmc.model import Quadratic
from gcmc_opt.optimizers.gcmc.surrogate import near_constraints

FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 3.0, 1e-10, 1e6
DESIGN = 0.3  # the distance of a point that only measures a slope, in radii
BEND = 0.04
POINTS = 4  # for each dimension, in a fit
POOR, GOOD = 0.1, 0.7  # a step's gain, over its forecast
SHRINK, GROWTH = 0.6, 2.3
UNKNOWN = 0.7  # a slope this uncertain has not been measured at all
REACHES = (1, 0.3, 3, 0.1)  # of the steps that go out together, in radii
LEAST_FORECAST = 1e-12  # of the cost
SETTLED, INSIDE = 1e-9, 0.01  # a step this far inside the radius, with such a gain, is the last
PATIENCE, LEAST_GAIN = 3, 1e-3  # it ends after so many rows a dimension without such a gain


class Descent(Stored, record="Descent"):
    centre: Told  # the best row so far
    rival: Array | None  # a point to try first, which may be a better start
    radius: float
    out: Array  # points whose results are awaited
    forecasts: Array  # of their costs; NaN for one that only measures a slope
    unsure: bool  # the last step has failed, so a slope is measured before the next
    caution: float
    level: float  # the cost, or the violation, at the last real gain
    idle: int  # rows since
    spent: int
    converged: bool

    def __init__(self, centre: Told, rival: Array | None) -> None:
        self.centre, self.radius, self.caution = centre, FIRST_RADIUS, FIRST_CAUTION
        self.rival = rival
        self.out, self.forecasts = centre.rows[:0], np.zeros(0)
        self.level, self.idle, self.spent = np.inf, 0, 0
        self.unsure = self.converged = False

    @property
    def is_over(self) -> bool:
        patience = PATIENCE * (self.out.shape[1] + 2)
        return self.converged or self.radius < LEAST_RADIUS or self.idle > patience

    def next_points(
        self, archive: list[Told], at: Distribution, n: int, rng: np.random.Generator
    ) -> Array:
        """Steps if the Jacobian is known, and then points that measure it better: n at most."""
        here, first = self.centre.rows[0], len(self.out)
        near = self._nearest(archive)
        if self.rival is not None:
            here, self.rival = self.rival, None
            self._add(here, np.nan)
            near = []
        known = np.reshape([told.rows[0] for told in near], (-1, len(here)))
        measured = self._least_known(known, here, rng)[1] < UNKNOWN or self.spent > 2 * len(here)
        if measured and near and not (self.unsure and n == 1):
            self._add_steps(joined(near), at, max(1, min(len(REACHES), n // 3 + 1)))
        if len(self.out) > first and not self.unsure:
            here = self.out[first]  # where the next Jacobian will probably be needed
        self.unsure = False
        lower, upper = (side / at.unit for side in at.space.limits(len(here)))
        while len(self.out) < first + n and not self.converged:
            others = np.concatenate([known, self.centre.rows, self.out])
            step = DESIGN * self.radius * self._least_known(others, here, rng)[0]
            sides = np.clip([here + step, here - step], lower, upper)
            point = sides[np.linalg.norm(sides - here, axis=1).argmax()]
            self._add(at.space.rounded(point * at.unit) / at.unit, np.nan)
        return self.out[first:]

    def take(self, told: Told, places: list[int]) -> None:
        """Learn from the results of awaited points; `places` are their indices in `out`."""
        before, forecasts = self.centre, self.forecasts[places]
        self.out, self.forecasts = (np.delete(a, places, 0) for a in (self.out, self.forecasts))
        if len(steps := np.flatnonzero(~np.isnan(forecasts))):
            best = steps[best_of(told.take(steps))[0]]
            self._resize(told.take([best]), float(forecasts[best]))
        both = joined([before, told])
        self.centre = both.take([best_of(both)[0]])
        self.spent, self.idle = self.spent + len(told), self.idle + len(told)
        violation = float(self.centre.violations()[0])
        level = violation or float(self.centre.costs[0])
        if level < (1 - LEAST_GAIN) * self.level or (before.violations()[0] and not violation):
            self.level, self.idle = level, 0

    def _resize(self, step: Told, forecast: float) -> None:
        cost, violation = self.centre.costs[0], self.centre.violations()[0]
        ratio = (cost - step.costs[0]) / max(cost - forecast, 1e-300 + 1e-16 * cost)
        if violation or step.violations()[0]:
            ratio = float(step.violations()[0] < violation and step.costs[0] < np.inf)
            self.caution = min(0.1, self.caution * (1 if violation else 30))
        else:
            self.caution = max(FIRST_CAUTION, self.caution / 3)
        length = float(np.linalg.norm(step.rows - self.centre.rows))
        if length < INSIDE * self.radius and not (violation or step.violations()[0]):
            self.converged |= bool(max(abs(cost - step.costs[0]), cost - forecast) < SETTLED * cost)
        self.unsure = bool(ratio < POOR)
        if self.unsure:
            self.radius = min(SHRINK * self.radius, max(length, self.radius / 10))
        else:
            self.radius = max(SHRINK * self.radius, length * (GROWTH if ratio > GOOD else 1))
        self.radius = min(self.radius, MOST_RADIUS)

    def _add_steps(self, near: Told, at: Distribution, count: int) -> None:
        centre, cost = self.centre, float(self.centre.costs[0])
        Z = (near.rows - centre.rows) / self.radius
        J = jacobian.weights(Z, self._bend) @ (near.residuals - centre.residuals)
        quadratic = Quadratic(2 * J @ centre.residuals[0], 2 * J @ J.T)
        frame = np.eye(Z.shape[1]) / self.radius
        local = LocalModel(quadratic, self._constraints(Z, near), centre.rows[0], frame)
        for reach in REACHES[:count]:
            origin = centre.rows[0] * at.unit
            (point,), _ = minima.least_points(local, origin, at.unit, at.space, [reach])
            z = local.whitened(point / at.unit)
            gain, length = -float(quadratic(z)), np.linalg.norm(z)
            others = local.whitened(np.concatenate([self.out, near.rows]))
            if gain <= LEAST_FORECAST * cost and not centre.violations()[0]:
                # Far points may only seem to show a minimum, so it is checked from closer by.
                self.converged = self.radius < 1e-4
                self.radius /= 10
                return
            if np.linalg.norm(others - z, axis=1).min() > minima.ALIKE * length > 0:
                self._add(point / at.unit, cost - gain)

    def _constraints(self, Z: Array, near: Told) -> ConstraintModels | None:
        G = np.concatenate([self.centre.constraints, near.constraints])
        if not len(index := near_constraints(G, d := Z.shape[1])):
            return None
        Z = np.concatenate([np.zeros((1, d)), Z])
        _, quadratics = model.fit_values(Z, G[:, index], np.eye(d), np.zeros((d, d)))
        return ConstraintModels(index, G[0, index], quadratics, self.caution)

    def _nearest(self, archive: list[Told]) -> list[Told]:
        apart = [float(np.linalg.norm(told.rows - self.centre.rows)) for told in archive]
        order = [i for i in np.argsort(apart, kind="stable") if apart[i] > 1e-6 * self.radius]
        return [archive[i] for i in order[: POINTS * self.out.shape[1]]]

    def _least_known(
        self, points: Array, at: Array, rng: np.random.Generator
    ) -> tuple[Array, float]:
        Z = (points - at) / self.radius
        return jacobian.least_known(Z[np.linalg.norm(Z, axis=1) > 1e-6], self._bend, rng)

    def _add(self, point: Array, forecast: float) -> None:
        self.out = np.concatenate([self.out, point[None]])
        self.forecasts = np.append(self.forecasts, forecast)

    @property
    def _bend(self) -> float:
        return BEND * min(1, self.radius)
