"""Rows are ranked by an exact penalty: f + Σ w max(0, g).

Its minimum is the constrained one once each weight passes its Lagrange multiplier. At twice the
multiplier the ridge along the boundary is symmetric, and half of the samples are infeasible. So
the share of infeasible samples steers each weight, with no model and whatever the units are.

The constants were tuned on `bbob-constrained`, on instances from 11 up.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, widened

MULTIPLE = 2.0  # a weight aims at this many times its Lagrange multiplier
INFEASIBLE_SHARE = 0.35  # below a half, so that some rows meet all the constraints at once
RATE = 0.6  # the learning rate of a weight's logarithm
# The penalty's spread in a generation, over f's: a weight is raised to the first, and not raised
# beyond the second.
LEAST_SPREAD, MOST_SPREAD = 0.3, 30.0
OPPOSITE = -0.999  # the correlation of two constraints that are the sides of an equality


class Penalty(Stored, record="Penalty"):
    """A weight for each constraint; 0 until it has been violated."""

    weights: Array

    def __init__(self) -> None:
        self.weights = np.zeros(0)

    def expect(self, k: int) -> None:
        if len(self.weights) != k:
            self.weights = np.zeros(k)

    def __call__(self, costs: Array, G: Array) -> Array:
        if not G.size:
            return costs
        with np.errstate(over="ignore", invalid="ignore"):
            merits = costs + np.maximum(G, 0) @ self.weights
        return np.where(np.isnan(merits), np.inf, merits)

    def merits(self, told: Told) -> Array:
        """Return the penalised costs; inf for a row that breaks a constraint with no weight yet."""
        G = widened(told.constraints, len(self.weights))
        return np.where((G[:, self.weights == 0] > 0).any(axis=1), np.inf, self(told.costs, G))

    def adapt(self, costs: Array, G: Array, sampled: np.ndarray, d: int) -> None:
        """Adapt the weights to a generation's costs and constraints. `sampled` marks the pairs."""
        good = (costs < np.inf) & (np.inf > G).all(axis=1)
        violated = np.flatnonzero((G[good] > 0).any(axis=0))
        if not len(violated):
            return
        costs, G, sampled = costs[good], G[good][:, violated], sampled[good]
        with np.errstate(all="ignore"):
            G = np.maximum(G, -1e6 * G.max(axis=0))  # -inf is satisfied, and has no spread
            spreads = np.ptp(G, axis=0)
            spreads = np.where(spreads > 0, spreads, G.max(axis=0))
            even = np.clip((np.ptp(costs) or abs(costs[0]) or 1.0) / spreads, 1e-300, 1e300)
            weights = self.weights[violated]
            weights = np.where(
                weights > 0, np.maximum(weights, LEAST_SPREAD * even), MULTIPLE * even
            )
            if sampled.any():
                share = np.where(_two_sided(G / spreads), 0.5, INFEASIBLE_SHARE)
                rate = RATE * min(1, 2 * sampled.sum() / d)
                steered = weights * np.exp(rate * ((G[sampled] > 0).mean(axis=0) - share))
                weights = np.minimum(steered, np.maximum(weights, MOST_SPREAD * even))
        self.weights[violated] = weights

    def suggest(self, index: np.ndarray, multipliers: Array, trust: float) -> None:
        """Move the weights of the constraints `index` toward a model's multipliers, by `trust`."""
        index, wanted = index[multipliers > 0], MULTIPLE * multipliers[multipliers > 0]
        now = np.where(self.weights[index] > 0, self.weights[index], wanted)
        self.weights[index] = now ** (1 - trust) * wanted**trust


def _two_sided(G: Array) -> np.ndarray:
    """Mark the constraints that have an opposite, with which they make an equality."""
    centred = G - G.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    return np.asarray((centred.T @ centred < OPPOSITE).any(axis=1))
