"""The cost of residuals, with the loss functions that SciPy's `least_squares` defines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core import arguments


def _soft_l1(z: Array) -> list[Array]:
    root = np.sqrt(1 + z)
    return [2 * z / (1 + root), 1 / root, -0.5 / root**3]


def _huber(z: Array) -> list[Array]:
    root = np.sqrt(np.maximum(z, 1))
    return [np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0, -0.5 / root**3)]


# Each maps squared residuals z to ρ(z), ρ'(z) and ρ''(z).
LOSSES: dict[str, Callable[[Array], list[Array]]] = {
    "linear": lambda z: [z, np.ones_like(z), np.zeros_like(z)],
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": lambda z: [np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2],
    "arctan": lambda z: [np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2],
}


class Loss:
    """The cost is f_scale² / 2 times the sum of ρ((r / f_scale)²)."""

    def __init__(self, loss: Any, f_scale: float) -> None:
        self._rho = loss if callable(loss) else LOSSES[checks.choice("loss", loss, tuple(LOSSES))]
        self.is_robust = loss != "linear"
        scale = arguments.number("f_scale", f_scale)
        if not 0 < scale < np.inf:
            raise ValueError(f"f_scale must be a positive number, got {f_scale!r}")
        self._scale = scale if self.is_robust else 1.0

    def cost(self, r: Array) -> float:
        """Infinite where a residual is not finite."""
        if not np.isfinite(squares := r @ r):
            return np.inf
        return float(self._scale**2 * self._terms(r)[0].sum() if self.is_robust else squares) / 2

    def weights(self, r: Array) -> Array:
        """ρ': the cost's derivative by each residual is this times the residual."""
        return np.asarray(self._terms(r)[1])

    def curvatures(self, r: Array) -> Array:
        """The cost's second derivative by each residual."""
        _, first, second = self._terms(r)
        return np.asarray(first + 2 * second * (r / self._scale) ** 2)

    def mean_curvature(self, r: Array) -> float:
        """Of the residuals' distribution. Where few lie within f_scale, over a wider window."""
        window = np.median(np.abs(r)) / 2
        if not self.is_robust or window <= self._scale:
            return float(self.curvatures(r).mean())
        above, below = (self.weights(side) * side for side in (r + window, r - window))
        return float(np.mean(above - below) / (2 * window))

    def as_squares(self, r: Array) -> Array:
        """Residuals whose plain sum of squares is twice the cost."""
        if not (self.is_robust and np.isfinite(r).all()):
            return r
        return np.asarray(np.sign(r) * self._scale * np.sqrt(np.abs(self._terms(r)[0])))

    def _terms(self, r: Array) -> Array:
        terms = checks.floats("the result of loss", self._rho((r / self._scale) ** 2))
        if terms.shape != (3, len(r)):
            raise ValueError(
                f"loss must return its values and their first two derivatives, shape (3, {len(r)});"
                f" got shape {terms.shape}"
            )
        return terms
