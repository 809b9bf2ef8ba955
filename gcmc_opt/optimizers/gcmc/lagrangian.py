"""Without a model, rows are ranked by an augmented Lagrangian.

An exact penalty has a sharp ridge along each active constraint, which a search follows slowly
unless a model shapes it, and not at all in the diagonal form. This one is smooth. As in Atamna,
Auger and Hansen's, the multipliers follow the constraints at the mean; the weights here follow the
spreads in a generation. The constants were tuned on `bbob-constrained`, on instances from 11 up.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.gcmc.penalty import Penalty

STEP = 0.4  # the share of Hestenes and Powell's step that a multiplier takes
RATE = 0.1  # the learning rate of a weight's logarithm
ASTRAY = 2.0  # the mean is off a boundary at this many standard deviations of its constraint
CURVED = 2.0  # w var(g) √d is steered to this many times the costs' standard deviation


class Lagrangian(Penalty, record="Lagrangian"):
    """f + Σ (max(0, λ + w g)² - λ²) / 2w."""

    multipliers: Array

    def __init__(self) -> None:
        self.weights, self.multipliers = np.zeros(0), np.zeros(0)

    def expect(self, k: int) -> None:
        if len(self.weights) != k:
            self.weights, self.multipliers = np.zeros(k), np.zeros(k)

    def __call__(self, costs: Array, G: Array) -> Array:
        if not G.size:
            return costs
        with np.errstate(all="ignore"):
            g = np.fmax(G, -self.multipliers / self.weights)
            terms = np.where(self.weights > 0, g * (self.multipliers + self.weights * g / 2), 0)
            merits = costs + terms.sum(axis=1)
        return np.where(np.isnan(merits) | np.isposinf(G).any(axis=1), np.inf, merits)

    def adapt(self, costs: Array, G: Array, sampled: np.ndarray, d: int) -> None:
        good = (costs < np.inf) & (np.inf > G).all(axis=1)
        if not good.any():
            return
        costs, G = costs[good], G[good]
        j = np.flatnonzero((G > 0).any(axis=0) | (self.multipliers > 0))
        pace = min(1, len(costs) / d)
        with np.errstate(all="ignore"):
            merits, weights = self(costs, G), self.weights[j]
            G = np.maximum(G[:, j], -np.abs(np.where(np.isfinite(G), G, 0)[:, j]).max(axis=0))
            middle, spreads = G.mean(axis=0), G.std(axis=0)
            sizes = np.where(spreads > 0, spreads, np.abs(middle))
            even = CURVED * (merits.std() or np.abs(merits[0]) or 1.0) / sizes**2
            astray = np.abs(middle) > ASTRAY * spreads
            # Far out a weight's own term makes the spread, and raising it would gain nothing.
            own = weights * np.abs(middle) * sizes > 10 * (costs.std() or np.inf)
            up = np.where(astray, ~own, weights * np.sqrt(d) < even)
            weights = weights * np.exp(RATE * pace * np.where(up, 1, -1))
            first = even * sizes / (sizes + np.abs(middle))
            weights = np.clip(np.nan_to_num(np.where(weights > 0, weights, first)), 1e-300, 1e300)
            multipliers = self.multipliers[j] + STEP * pace * weights * middle
        self.weights[j], self.multipliers[j] = weights, np.clip(multipliers, 0, 1e300)
