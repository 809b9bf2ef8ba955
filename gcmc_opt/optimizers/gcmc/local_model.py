"""The models of f and of the constraints, with the coordinates that they were fitted in."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc.model import Quadratic


class Limits(Stored, record="Limits"):
    """The constraints that are near, as quadratics: level + g·z + z·Hz / 2."""

    index: np.ndarray  # among all the constraints
    level: Array
    g: Array
    H: Array

    def __init__(self, index: np.ndarray, level: Array, quadratics: list[Quadratic]) -> None:
        self.index, self.level = index, level
        self.g, self.H = np.array([q.g for q in quadratics]), np.array([q.H for q in quadratics])

    def __call__(self, Z: Array) -> Array:
        """(n, d) to (n, k)."""
        return self.level + ((Z @ self.H / 2 + self.g[:, None]) * Z).sum(axis=-1).T

    def slopes(self, z: Array) -> Array:
        return self.g + self.H @ z


class LocalModel(Stored, record="LocalModel"):
    """Quadratics in z = frame @ (point - origin). With limits, f's is in f's own units."""

    quadratic: Quadratic
    limits: Limits | None
    origin: Array
    frame: Array

    def __init__(
        self, quadratic: Quadratic, limits: Limits | None, origin: Array, frame: Array
    ) -> None:
        self.quadratic, self.limits, self.origin, self.frame = quadratic, limits, origin, frame

    def __call__(self, points: Array, weights: Array) -> Array:
        """The forecast of the costs with their penalty, up to a rising function."""
        Z = (points - self.origin) @ self.frame.T
        if self.limits is None:
            return self.quadratic(Z)
        return self.quadratic(Z) + np.maximum(self.limits(Z), 0) @ weights[self.limits.index]
