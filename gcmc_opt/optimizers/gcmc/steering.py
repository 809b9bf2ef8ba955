"""What a trusted model does to the search: guesses, free generations, and a better shape.

Its constants were tuned on BBOB's instances from 11 up, and on the Moré-Wild problems.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told
from gcmc_opt.core.stopping import median
from gcmc_opt.optimizers.gcmc import guesses
from gcmc_opt.optimizers.gcmc.local_model import LocalModel
from gcmc_opt.optimizers.gcmc.search import Search
from gcmc_opt.optimizers.gcmc.shapes import FullShape
from gcmc_opt.optimizers.gcmc.surrogate import Surrogate

ROWS_PER_GUESS = 6
GUESSES = 3  # at least, in a generation that is asked row by row
WIN_SHRINK = 0.75  # σ's factor when a guess wins from the samples' radius
WIN_POWER = 0.16  # and the power of its distance in those radii
NEAREST_WIN, FARTHEST_WIN = 0.01, 10.0
REPLAYS = 12
WHITENING = 0.22
FLATTEST = 0.005  # the least curvature that whitening believes, as a share of the greatest
WIDEST_IDLE = 1.0  # in units of sigma0
IDLE_SHRINK = 0.8  # the most that a direction which f ignores narrows in a generation
BOUND_REPLAYS = 20  # where constraints hold the minimum, and whitening has no Hessian to go by
KNOWN_BATCHES = 6
STREAK = 2  # guesses that may follow one that beats the record
STREAK_GAIN = 0.05  # by at least this share of its lead over the recent rows


def guess_rows(n: int) -> int:
    """How many of a generation's n rows may go to guesses, so that the rest are pairs."""
    most = min(len(guesses.RADII), max(2, 1 + n // ROWS_PER_GUESS), n - 2 if n > 2 else n % 2)
    return most - (n - most) % 2


class Steering(Stored, record="Steering"):
    """The surrogate, and the guesses that come of it. Points are as they are evaluated."""

    surrogate: Surrogate
    guesses: Array  # not yet handed out
    awaited: Array | None  # the last one that went out alone
    since_guess: int  # pairs handed out
    news: int  # values that the last fit has not seen
    streak: int  # guesses that may follow without a pair between them

    def __init__(self, d: int) -> None:
        self.surrogate, self.guesses, self.awaited = Surrogate(d), np.empty((0, d)), None
        self.since_guess = self.news = self.streak = 0

    def take(self, count: int) -> Array:
        """Up to `count` guesses. The others are dropped."""
        points, self.guesses = self.guesses[:count], self.guesses[:0]
        return points

    def next_guess(self, search: Search, m: int) -> Array:
        """For rows that are asked one by one: a guess from all values so far, or none for now."""
        if self.news and (self.streak or self.since_guess * GUESSES >= m):
            self.guess_again(search)
        points = self.take(1)
        self.since_guess = 0 if len(points) else self.since_guess + 1
        if len(points):
            self.awaited, self.streak = points[0], max(0, self.streak - 1)
        return points

    def observe(self, told: Told, search: Search, popsize: int) -> None:
        """A guess that sets a record becomes the mean at once, and another may follow it."""
        points, surrogate, penalty = search.space.points(told.rows), self.surrogate, search.penalty
        costs = penalty(told.costs, told.constraints)
        best = int(costs.argmin())
        if self.awaited is not None and (points[best] == self.awaited).all():
            earlier, cost = penalty(surrogate.costs, surrogate.constraints), float(costs[best])
            if (gain := float(earlier.min()) - cost) > 0:
                search.move_to(points[best])
                lead = median(earlier[-2 * popsize :]) - cost
                self.streak = STREAK if gain > STREAK_GAIN * lead else 0
            self.awaited = None
        surrogate.remember(points / search.unit, told, popsize)
        self.news += len(points)

    def guess_again(self, search: Search) -> None:
        """Between generations. This fit is not kept, since its forecasts would be too easy."""
        self.news = 0
        if self.surrogate.trust and not self.surrogate.pause:
            with self._fitting():
                if model := self._fit(search, _whitening(search)):
                    self._guess(model, search, 1)

    def study(self, told: Told, search: Search, popsize: int) -> None:
        """Take the best of some known points in batches, and so earn trust as in a run."""
        surrogate, penalty = self.surrogate, search.penalty
        best = np.sort(np.lexsort((told.costs, told.violations()))[: 2 * surrogate.size])
        batches = min(KNOWN_BATCHES, len(best) // max(popsize, len(search.x)))
        for batch in np.array_split(best, max(1, batches)):
            part, unscored = told.take(batch), surrogate.unscored
            surrogate.remember(search.space.points(part.rows) / search.unit, part, popsize)
            if batches < 2:
                surrogate.unscored = unscored
                break
            penalty.adapt(part.costs, part.constraints, np.zeros(len(batch), bool), len(search.x))
            if surrogate.review(penalty):
                with self._fitting():
                    surrogate.model = self._fit(search, _whitening(search))
        self.guess_again(search)

    def steer(
        self, search: Search, winner: Array | None, popsize: int, rng: np.random.Generator
    ) -> None:
        """After a generation, of which `winner` was the best row if that was a guess."""
        with self._fitting():
            frame, trust = _whitening(search), self.surrogate.trust
            if trust and winner is not None:
                before = search.x
                search.move_to(winner)
                # A win from close by shows that the samples are too wide.
                distance = math.hypot(*frame @ ((search.x - before) / search.unit))
                factor = WIN_SHRINK * min(FARTHEST_WIN, max(distance, NEAREST_WIN)) ** WIN_POWER
                search.resize(factor**trust)
            model = self.surrogate.model = self._fit(search, frame)
            self.news = 0
            if model and trust:
                bound = self._guess(model, search, max(1, guess_rows(popsize)))
                replays = int((BOUND_REPLAYS if bound else REPLAYS) * trust)
                _replay(model, search, popsize // 2, replays, rng)
                if not bound:
                    _whiten(model, search, trust)

    def _fit(self, search: Search, frame: Array) -> LocalModel | None:
        """Near a bound the fold crowds the points, and the model's frame undoes that."""
        origin = search.point / search.unit
        return self.surrogate.fit(origin, frame / search.space.slopes(search.x, search.stds()))

    def _guess(self, model: LocalModel, search: Search, count: int) -> bool:
        """Make guesses, and say whether constraints hold them back."""
        points, forces = guesses.least_points(model, search.point, search.unit, search.space, count)
        if model.limits:
            search.penalty.suggest(model.limits.index, forces, self.surrogate.trust)
        self.guesses = points[[not self.surrogate.knows(p / search.unit) for p in points]]
        return bool(model.limits and (forces.any() or model.limits.level.max() > 0))

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError):
            self.take(0)
            self.surrogate.give_up()


def _whitening(search: Search) -> Array:
    """The matrix that takes the samples, in units of sigma0, to the unit sphere."""
    assert isinstance(search.shape, FullShape)
    return np.asarray(np.linalg.inv(search.radius * search.shape.A), dtype=float)


def _replay(
    model: LocalModel, search: Search, m: int, count: int, rng: np.random.Generator
) -> None:
    """Go on searching on the model's values, which cost no evaluation."""
    for _ in range(count):
        pairs = search.draw(rng, m)
        points = search.space.fold(search.candidates(pairs)) / search.unit
        search.update(pairs, model(points, search.penalty.weights))
    search.reflect()


def _whiten(model: LocalModel, search: Search, trust: float) -> None:
    """Move the shape toward the one in which the model's Hessian is round."""
    shape, quadratic = search.shape, model.quadratic
    assert isinstance(shape, FullShape)
    change = model.frame * search.space.slopes(search.x, search.stds()) @ shape.A
    hessian = change.T @ quadratic.H @ change
    if (
        bends := search.space.bends(search.x)
    ).any():  # against a bound, the fold makes slope a curvature
        point = search.point / search.unit
        slope = (quadratic.g + quadratic.H @ model.frame @ (point - model.origin)) @ model.frame
        hessian += shape.A.T * np.maximum(slope * bends * search.unit, 0) @ shape.A
    curvatures, axes = np.linalg.eigh(hessian)
    least = FLATTEST * np.abs(curvatures).max()
    if not least:
        return
    logs = np.log(np.maximum(np.abs(curvatures), least))
    factors = np.exp(-WHITENING * trust * (logs - logs.mean()))
    # A direction that f ignores would widen without end, and carry the mean away.
    slopes = np.abs(quadratic.g @ change @ axes) / search.radius
    idle = np.maximum(np.abs(curvatures), slopes) <= least
    room = WIDEST_IDLE / (search.width * np.linalg.norm(shape.A @ axes, axis=0))
    shape.stretch(axes, np.where(idle, np.minimum(factors, np.maximum(room, IDLE_SHRINK)), factors))
