"""The model's part in a generation: it earns trust by its forecasts, and steers that far."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc import model
from gcmc_opt.optimizers.gcmc.model import Quadratic
from gcmc_opt.optimizers.gcmc.search import Pairs, Search
from gcmc_opt.optimizers.gcmc.shapes import FullShape

MOST_POINTS = 200
SMOOTHING = 0.35  # of the forecasts' score
USELESS = 0.39  # the score at which trust begins
HOPELESS = 0.25  # below this score the model rests, ever longer
LONGEST_REST = 24
RADIUS = 2.4  # of the region in which the model's minimum is sought
REPLAYS = 12
WHITENING = 0.22
FLATTEST = 0.005  # the least curvature that whitening believes, as a share of the greatest
WIDEST_IDLE = 1.0  # in units of sigma0


class Guide(Stored):
    """The recent points, the model of them, and its record."""

    points: Array  # in units of sigma0
    costs: Array
    quadratic: Quadratic | None  # of z = frame @ (point - origin)
    origin: Array
    frame: Array
    score: float  # Kendall's τ between forecasts and costs, smoothed
    rest: int  # generations until the next fit
    last_rest: int
    guess: Array | None  # the model's minimum, for the next generation's unpaired row

    def __init__(self, d: int) -> None:
        self.points, self.costs = np.empty((0, d)), np.empty(0)
        self.quadratic, self.origin, self.frame = None, np.zeros(d), np.eye(d)
        self.score, self.rest, self.last_rest = 0.5, 0, 0
        self.guess = None

    def update(
        self, search: Search, pairs: Pairs, Y: Array, costs: Array, rng: np.random.Generator
    ) -> None:
        """One generation of `search`, from the rows `Y` and their costs."""
        m, points, shape = len(pairs.U), Y / search.unit, search.shape
        assert isinstance(shape, FullShape)
        guess, self.guess = self.guess, None
        self._remember(points, costs)
        search.update(pairs, costs[: 2 * m])
        if not self._wakes(points, costs):
            return
        trust = max(0.0, self.score - USELESS) / (1 - USELESS)
        try:
            with np.errstate(all="raise", under="ignore"):
                frame = np.asarray(np.linalg.inv(search.radius * shape.A), dtype=float)
                if trust and guess is not None and len(Y) > 2 * m and costs.argmin() == 2 * m:
                    # A win from close by shows that the samples are too wide.
                    step = math.hypot(*frame @ ((guess - search.x) / search.unit))
                    search.sigma *= (0.75 * min(1.0, max(step, 0.01)) ** 0.16) ** trust
                    search.x = guess
                quadratic = self._fit(search.x / search.unit, frame)
                if trust:
                    shift = np.linalg.solve(frame, quadratic.minimum(RADIUS))
                    self.guess = search.x + shift * search.unit
                    self._replay(search, m, int(REPLAYS * trust), rng)
                    self._whiten(search, shape, quadratic, WHITENING * trust)
        except (np.linalg.LinAlgError, FloatingPointError):
            # The points have merged or spread beyond what floats resolve. The recipe goes on alone.
            self.quadratic, self.guess, self.score, self.rest = None, None, 0.0, LONGEST_REST

    @property
    def _size(self) -> int:
        """How many points a fit takes: twice the coefficients of a quadratic, within limits."""
        d = len(self.origin)
        return min(MOST_POINTS, max(20, (d + 1) * (d + 2)))

    def _remember(self, points: Array, costs: Array) -> None:
        good, kept = costs < np.inf, 2 * max(self._size, len(costs))
        self.points = np.concatenate([self.points, points[good]])[-kept:]
        self.costs = np.concatenate([self.costs, costs[good]])[-kept:]

    def _wakes(self, points: Array, costs: Array) -> bool:
        """Score the last fit on this generation, and say whether to fit again."""
        if self.rest:
            self.rest -= 1
            return not self.rest
        if self.quadratic is not None:
            some = slice(None, None, 1 + len(costs) // 200)
            self.score += SMOOTHING * (
                _kendall(self._forecast(points[some]), costs[some]) - self.score
            )
        if self.score < HOPELESS:
            self.rest = self.last_rest = min(2 * self.last_rest + 1, LONGEST_REST)
        elif self.score > USELESS:
            self.last_rest //= 2
        return not self.rest

    def _forecast(self, points: Array) -> Array:
        assert self.quadratic is not None
        return self.quadratic((points - self.origin) @ self.frame.T)

    def _fit(self, origin: Array, frame: Array) -> Quadratic:
        Z = (self.points - origin) @ frame.T
        nearest = (Z * Z).sum(axis=1).argsort(kind="stable")[: self._size]
        back = np.linalg.inv(frame)
        former = np.zeros_like(frame)
        if self.quadratic is not None:
            change = self.frame @ back
            former = change.T @ self.quadratic.H @ change
        axes = back * np.linalg.norm(frame, axis=0)[:, None]
        self.quadratic = model.fit(Z[nearest], self.costs[nearest], axes, former)
        self.origin, self.frame = origin, frame
        return self.quadratic

    def _replay(self, search: Search, m: int, generations: int, rng: np.random.Generator) -> None:
        """Go on searching on the model's values, which cost no evaluation."""
        Y = np.empty((2 * m, len(search.x)))
        for _ in range(generations):
            pairs = search.draw(rng, m)
            search.candidates(pairs, Y)
            search.update(pairs, self._forecast(Y / search.unit))

    def _whiten(self, search: Search, shape: FullShape, quadratic: Quadratic, rate: float) -> None:
        """Move the shape toward the one in which the model's Hessian is round."""
        change = self.frame @ shape.A
        curvatures, axes = np.linalg.eigh(change.T @ quadratic.H @ change)
        least = FLATTEST * np.abs(curvatures).max()
        if not least:
            return
        logs = np.log(np.maximum(np.abs(curvatures), least))
        factors = np.exp(-rate * (logs - logs.mean()))
        # A direction that f ignores would widen without end, and carry the mean away.
        slopes = np.abs(quadratic.g @ change @ axes) / search.radius
        idle = np.maximum(np.abs(curvatures), slopes) <= least
        room = WIDEST_IDLE / (search.width * np.linalg.norm(shape.A @ axes, axis=0))
        shape.stretch(axes, np.where(idle, np.minimum(factors, np.maximum(room, 0.8)), factors))


def _kendall(a: Array, b: Array) -> float:
    """Kendall's τ. SciPy's also works out a p-value, which is not needed here."""
    above, below = a[:, None] > a, a[:, None] < a
    higher = b[:, None] > b
    agreement = np.count_nonzero(above & higher) - np.count_nonzero(below & higher)
    return agreement / math.comb(len(a), 2)
