"""The search distribution. Pairs move it by their differences, and shape it by their sums.

The paths and the step-size rule are those of Hansen's CMA-ES. Curvature from mirrored pairs is from
Glasmachers and Krause's Hessian Estimation ES.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc.pairs import Pairs
from gcmc_opt.optimizers.gcmc.shapes import FullShape, Shape, lift
from gcmc_opt.optimizers.shaping import centred_ranks
from gcmc_opt.space.space import Space

LEAST_SIGMA, GREATEST_SIGMA = 1e-150, 1e30  # in units of sigma0; squares of these are finite
# These were tuned on BBOB's instances from 11 up.
RANK_MU = 1.5  # times the rate of CMA-ES (Hansen's tutorial, table 1), since pairs vary less
MOST_RANK_MU = 0.6
NOISY_CURVATURE = 0.35  # the share of its rate at which the shape learns under noise
CLEARANCE = 0.2  # `move_to` keeps the mean this many standard deviations from a fold at a bound


class Constants(NamedTuple):
    chi: float  # E‖N(0, I)‖
    weights: Array  # by rank, for the 2m candidates
    mu: float  # μ', the effective number of parents among mirrored pairs
    cm: float  # the step of the mean, as a share of the weighted samples
    cc: float  # the learning rate of the covariance's path
    c1: float  # the learning rate of the rank-one update
    cs: float  # the learning rate of the step size's path
    ds: float  # the damping of the step size
    fade: float  # the factor by which σ narrows while its path fills


@lru_cache(maxsize=64)
def constants(d: int, m: int) -> Constants:
    chi = math.sqrt(2) * math.exp(math.lgamma((d + 1) / 2) - math.lgamma(d / 2))
    weights = np.maximum(0, math.log(m + 0.5) - np.log(np.arange(1, 2 * m + 1)))
    weights /= weights.sum()
    mu = 1 / float(weights @ weights)
    cs = 0.85 * (mu + 2) / (d + mu + 3)
    # In many dimensions a step is mostly chance, so a shorter one keeps more of what has been
    # learnt; and σ needs less damping, or it lags behind the progress that mirrored pairs make.
    large = min(1, math.sqrt(30 / d))
    return Constants(
        chi=chi,
        weights=weights,
        mu=mu / (1 - (mu - 1) / (2 * m - 1)),
        cm=max(0.75, large),
        cc=3.5 / (d + 4),
        c1=min(0.25, 3.3 / ((d + 1.3) ** 2 + mu)),
        cs=cs,
        ds=max(0.5, large) * (1 + cs + 2 * max(0, math.sqrt((mu - 1) / (d + 1)) - 1)),
        fade=max(0.4, large),
    )


class Distribution(Stored, record="Distribution"):
    """The distribution N(x, σ² unit AAᵀ unit) of one start. Only its own methods change it."""

    space: Space
    x: Array
    unit: Array  # sigma0; kept apart from A, so that units of any size cost no digits
    sigma: float
    floor: float  # under noise the samples stay this wide while the steps go on shrinking
    shape: Shape
    curvature: bool
    steps: list[Array]  # the last few of the mean, whitened; the newest first
    ps: Array  # the evolution path of the step size
    g: float  # how much of ps has filled since the start
    held: np.ndarray  # for each integer, whether it is kept still
    resting: bool  # all coordinates are held integers, so the pairs do not update it

    def __init__(
        self,
        space: Space,
        x: Array,
        unit: Array,
        shape: Shape,
        curvature: bool,
    ) -> None:
        self.x, self.unit, self.shape, self.curvature = x.copy(), unit, shape, curvature
        self.space, self.sigma, self.floor = space, 1.0, 0.0
        self.held, self.resting = np.zeros(len(space.integers), bool), False
        self.ps, self.g = np.zeros(len(x)), 0.0
        self.steps = []

    @property
    def point(self) -> Array:
        """The mean, as it would be evaluated."""
        return self.space.fold(self.x[None].copy())[0]

    @property
    def is_discrete(self) -> bool:
        """Whether all the coordinates are integers."""
        return len(self.held) == len(self.x)

    @property
    def width(self) -> float:
        """The σ at which the samples are drawn."""
        return max(self.sigma, self.floor)

    @property
    def radius(self) -> float:
        """How far from x the samples lie, in whitened coordinates."""
        return self.width * constants(len(self.x), 1).chi

    def resize(self, factor: float) -> None:
        """Multiply σ by `factor`."""
        self.sigma = min(max(self.sigma * factor, LEAST_SIGMA), GREATEST_SIGMA)

    def set_floor(self, floor: float) -> None:
        self.floor = floor

    def rescale(self, factors: Array) -> None:
        """Widen each coordinate by its factor."""
        self.shape.rescale(factors)

    def widen(self, factors: Array) -> None:
        """Multiply each standard deviation by its factor, with the common part taken up by σ."""
        common = float(np.exp(np.log(factors).mean()))
        self.resize(common)
        self.floor *= common
        self.shape.rescale(factors / common)

    def stretch(self, axes: Array, factors: Array) -> None:
        assert isinstance(self.shape, FullShape)
        self.shape.stretch(axes, factors)

    def hold(self, held: np.ndarray, resting: bool) -> None:
        """Keep these of the integers at the mean's whole numbers."""
        self.held, self.resting, still = held, resting, self.space.integers[held]
        self.x[still] = self.point[still]

    def go_halfway_to(self, x: Array) -> None:
        self.x = self.x / 2 + x / 2

    def spread(self, stds: Array) -> Array:
        """Return `stds` as they are after the fold into the bounds; 0 for a held integer."""
        spread = stds * self.space.slopes(self.x, stds)
        spread[self.space.integers[self.held]] = 0
        return spread

    def stds(self) -> Array:
        return self.shape.stds() * (self.width * self.unit)

    def move_to(self, point: Array) -> None:
        """Put the mean at an evaluated point. The step size, the shape and the paths stay."""
        self.x = self.space.off_mirrors(self.space.unfold(point), CLEARANCE * self.stds())

    def reflect(self) -> None:
        """Reflect a mean that has left the bounds back inside. The folded samples stay the same."""
        if self.space.box:
            self.x, signs = self.space.box.reflect(self.x)
            if signs.min() < 0:
                self.shape.rescale(signs)

    def draw(self, rng: np.random.Generator, m: int) -> Pairs:
        d = len(self.x)
        # Many pairs on one shell would crowd it, so then each gets a length of its own.
        lengths = np.full(m, constants(d, m).chi) if m <= d else np.sqrt(rng.chisquare(d, m))
        U = self.shape.directions(rng, m)
        return Pairs(U, lengths, self.shape.grouping)

    def candidates(self, pairs: Pairs) -> Array:
        """Return the points of m pairs, (2m, d), before any fold. Row m + i mirrors row i."""
        rows = np.empty((2 * len(pairs), len(self.x)))
        plus, minus = rows[: len(pairs)], rows[len(pairs) :]
        self.shape.expand(
            pairs.U * pairs.lengths[:, None], pairs.grouping, self.width * self.unit, out=plus
        )
        np.subtract(self.x, plus, out=minus)
        plus += self.x
        return rows

    def update(self, pairs: Pairs, costs: Array, ages: np.ndarray | None = None) -> None:
        """Update the mean, the shape and σ from the costs of the 2m `candidates(pairs)`.

        `ages` says how many generations ago each pair was drawn.
        """
        m = len(pairs.U)
        c = constants(len(self.x), m)
        gain = self.sigma / self.width

        w, order = np.empty(2 * m), costs.argsort(kind="stable")
        w[order] = c.weights
        z = ((w[:m] - w[m:]) * pairs.lengths) @ pairs.U
        z = lift(z, pairs.grouping)
        if ages is not None:
            z = self._less_overlap(z, ages)
        self.x = self.x + self.shape.expand(z, None, c.cm * self.sigma * self.unit)

        # Under noise the ranks say little, and the shape would only drift.
        self.shape.path = (1 - c.cc) * self.shape.path + math.sqrt(c.cc * (2 - c.cc) * c.mu) * z
        c1 = math.sqrt(gain) * c.c1
        rate = NOISY_CURVATURE if 2 * self.floor > self.sigma else 1.0
        if m > len(self.x) and self.curvature:
            self.shape.learn(pairs.U[:0], pairs.grouping, np.zeros(0), c1)
            self.shape.blend(pairs.U, pairs.grouping, rate * _rank_mu(pairs, order, c, len(self.x)))
        else:
            self.shape.learn(pairs.U, pairs.grouping, rate * self._stretches(costs), c1)

        # A short run in many dimensions ends before the path can speak, so σ starts out shrinking.
        # The exponents add up to 1.
        self.resize(c.fade ** (c.cs * math.sqrt(max(0, 1 - self.g))))
        self.g = (1 - c.cs) ** 2 * self.g + c.cs * (2 - c.cs)
        self.ps = (1 - c.cs) * self.ps + math.sqrt(c.cs * (2 - c.cs) * c.mu) * z
        excess = math.sqrt(self.ps @ self.ps) / c.chi - math.sqrt(self.g)
        self.resize(math.exp(min(1, math.sqrt(gain) * c.cs / c.ds * excess)))

    def normalise(self) -> Array:
        """Move A's overall size into σ, fit the samples to the bounds, and return their `stds`."""
        widest = self.space.box.width / 3 if self.space.box else None
        stds = self.shape.stds()
        size = math.sqrt(stds @ stds / len(stds))
        if not 0.8 < size < 1.25:
            self.shape.rescale(np.full(len(stds), 1 / size))
            self.resize(size)
            stds /= size
        stds *= self.width * self.unit
        if widest is not None and (stds > widest).any():
            self.shape.narrow(widest / (self.width * self.unit))
            stds = self.stds()
        return stds

    def _less_overlap(self, z: Array, ages: np.ndarray) -> Array:
        """Return the step z, less what the mean has gone that way since stale pairs were drawn."""
        if self.steps and np.count_nonzero(ages):
            gone = (ages[:, None] > np.arange(len(self.steps))).mean(axis=0) @ self.steps
            if size := gone @ gone:
                z = z - np.clip(z @ gone / size, 0, 1) * gone
        self.steps = [z, *self.steps[:2]]
        return z

    def _stretches(self, costs: Array) -> Array:
        """q: how much to widen each direction, from the rank of its pair's sum in its block."""
        m, d = len(costs) // 2, len(self.x)
        if not self.curvature or d == 1:
            return np.zeros(m)
        sums = costs[:m] / 2 + costs[m:] / 2
        return -self.shape.curvature_rate * centred_ranks(sums)


def _rank_mu(pairs: Pairs, order: np.ndarray, c: Constants, d: int) -> Array:
    """Active CMA-ES's rank-μ update: the variance that each pair adds along its direction."""
    m, mu = len(pairs), 1 / float(c.weights @ c.weights)
    rate = min(MOST_RANK_MU, RANK_MU * 2 * (mu - 1.75 + 1 / mu) / ((d + 2) ** 2 + mu))
    worst = np.maximum(0, np.log(np.arange(1, 2 * m + 1)) - math.log(m + 0.5))
    good, bad = np.empty((2, 2 * m))
    good[order], bad[order] = c.weights, worst / worst.sum()
    return rate * ((good[:m] + good[m:]) * pairs.lengths**2 - (bad[:m] + bad[m:]) * d)
