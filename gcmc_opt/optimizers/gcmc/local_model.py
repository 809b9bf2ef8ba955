"""The models of f and of the constraints, with the coordinates that they were fitted in."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc.model import Quadratic

# The safety margin from a constraint, in the samples' radii; tuned on `bbob-constrained`, on
# instances from 11 up.
LEAST_CAUTION, FIRST_CAUTION, MOST_CAUTION = 1e-9, 1e-5, 3e-3
CLOSE = 0.1  # only constraints within this many radii of a point set the margin


class ConstraintModels(Stored, record="ConstraintModels"):
    """The constraints that are near, as quadratics: level + g·z + z·Hz / 2."""

    index: np.ndarray  # which of the user's constraints these are
    level: Array
    g: Array
    H: Array
    caution: float  # the safety margin: how far inside each to aim, in radii

    def __init__(
        self, index: np.ndarray, level: Array, quadratics: list[Quadratic], caution: float
    ) -> None:
        self.index, self.level, self.caution = index, level, caution
        self.g, self.H = np.array([q.g for q in quadratics]), np.array([q.H for q in quadratics])

    def __call__(self, Z: Array) -> Array:
        """Return the k constraints at n whitened points: (n, d) to (n, k)."""
        return self.level + ((Z @ self.H / 2 + self.g[:, None]) * Z).sum(axis=-1).T

    @property
    def scales(self) -> Array:
        """How much each constraint changes over one radius, (k,)."""
        return np.linalg.norm(self.g, axis=1) + np.linalg.norm(self.H, axis=(1, 2)) / 2

    def update_margin(self, z: Array, constraints: Array) -> None:
        """Set the safety margin to the largest error at z of the constraints that are near it."""
        told = constraints[self.index] / self.scales
        errors = np.abs(self(z[None])[0] / self.scales - told)[np.abs(told) < CLOSE]
        if len(errors):
            self.caution = float(np.clip(errors.max(), LEAST_CAUTION, MOST_CAUTION))

    def slopes(self, z: Array) -> Array:
        """Return the Jacobian at z, (k, d)."""
        return self.g + self.H @ z


class LocalModel(Stored, record="LocalModel"):
    """Quadratics in z = frame @ (point - origin). With constraints, f's is in f's own units."""

    quadratic: Quadratic
    constraints: ConstraintModels | None
    origin: Array
    frame: Array

    def __init__(
        self,
        quadratic: Quadratic,
        constraints: ConstraintModels | None,
        origin: Array,
        frame: Array,
    ) -> None:
        self.quadratic, self.constraints = quadratic, constraints
        self.origin, self.frame = origin, frame

    def whitened(self, points: Array) -> Array:
        return (points - self.origin) @ self.frame.T

    def __call__(self, points: Array, weights: Array) -> Array:
        """Forecast the costs with their penalty, up to a monotone transformation."""
        Z = self.whitened(points)
        if self.constraints is None:
            return self.quadratic(Z)
        if not len(weights):  # a wall of failures, which rank behind all else
            beyond, values = np.maximum(self.constraints(Z)[:, 0], 0), self.quadratic(Z)
            return np.where(beyond > 0, values.max() + np.ptp(values) * (1 + beyond), values)
        return (
            self.quadratic(Z) + np.maximum(self.constraints(Z), 0) @ weights[self.constraints.index]
        )
