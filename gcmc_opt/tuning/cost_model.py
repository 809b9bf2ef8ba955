"""A Gaussian process of one objective that gives draws in the objective's own units."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.process import GaussianProcess

KNEES = (0.15, 0.5, 0.9)  # above one of these quantiles, costs count by their logarithm
STRAIGHT = 30.0  # times the range: a knee so high that the logarithm is as good as a line
LARGEST_LOG = 600.0
LENGTH_SPREAD = 1.2  # wide, since one objective often ignores a parameter that matters to another


class CostModel:
    """Models the costs after the shifted logarithm under which they are likeliest.

    Args:
        blind: Rows without a cost, at which the model is nevertheless to be sure of itself.
        span: The range of the costs on the front, which no logarithm should squeeze.
        refit: Fit the length scales and the noise, starting from `settings`.
    """

    def __init__(
        self,
        cube: Cube,
        U: Array,
        costs: Array,
        blind: Array,
        span: float,
        settings: Array,
        refit: bool,
    ) -> None:
        self.least, rows = costs.min(), np.concatenate([U, blind])
        excess = costs / 2 - self.least / 2  # halved, since the whole range may overflow
        self.process, self.settings = GaussianProcess(cube, rows, settings), settings
        if not excess.any():
            self.knee, self.level, self.alpha, self.signal = 1.0, 0.0, np.zeros(len(U)), 0.0
            return
        knees = np.quantile(excess[excess > 0], KNEES, method="lower")
        knees = np.append(np.maximum(knees, span / 2), min(STRAIGHT * float(excess.max()), 1e307))
        logs = np.log(excess[:, None] / knees + 1)
        _, signals = self.process.weights(logs - logs.mean(axis=0))
        jacobians = logs.mean(axis=0) + np.log(knees)
        best = int(np.argmin(np.log(signals) + jacobians))
        self.knee, self.level = knees[best], logs[:, best].mean()
        y = logs[:, best] - self.level
        if refit:
            self.settings = GaussianProcess(cube, U, settings).fit(
                y / y.std(), spread=LENGTH_SPREAD
            )
            self.process = GaussianProcess(cube, rows, self.settings)
        self.alpha, signal = self.process.weights(y)
        self.signal = float(signal)

    def draws(self, U: Array, z: Array) -> Array:
        """The costs at the rows U that lie z posterior standard deviations from the mean."""
        k = self.process.kernel(U)
        mean = self.level + k[:, : len(self.alpha)] @ self.alpha
        logs = mean[:, None] + self.signal * self.process.std(k)[:, None] * z
        with np.errstate(over="ignore"):
            costs = self.least + 2 * self.knee * np.expm1(np.minimum(logs, LARGEST_LOG))
        return np.asarray(np.clip(costs, -1e300, 1e300))
