"""What a trusted model does to the search: guesses, free generations, and a better shape.

Its constants were tuned on BBOB's instances from 11 up, and on the Moré-Wild problems.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Draw, Told
from gcmc_opt.core.stopping import median
from gcmc_opt.optimizers.gcmc import minima
from gcmc_opt.optimizers.gcmc.distribution import Distribution
from gcmc_opt.optimizers.gcmc.local_model import LocalModel
from gcmc_opt.optimizers.gcmc.shapes import FullShape
from gcmc_opt.optimizers.gcmc.shared import GUESS, Generation, Proposer, Request, Shared, guess_rows
from gcmc_opt.optimizers.gcmc.surrogate import Surrogate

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
WALL_REPLAYS = 4  # since a wall of failures is known only roughly
MANY_FAILURES = 1 / 3  # of the last four generations
KNOWN_BATCHES = 6
STREAK = 2  # guesses that may follow one that beats the record
STREAK_GAIN = 0.05  # by at least this share of its lead over the recent rows
LONGEST_STREAK = 4  # since only pairs can lengthen the steps, and a slope would never end it


class Guesses(Proposer, record="Guesses"):
    """The model's least points. Points are as they are evaluated."""

    guesses: Array  # not yet handed out
    awaited: Array | None  # the last one that went out alone
    since_guess: int  # pairs handed out; or negative, the guesses since the last pair
    unfitted: int  # values that the last fit has not seen
    streak: int  # guesses that may follow without a pair between them

    def __init__(self, d: int) -> None:
        self.guesses, self.awaited = np.empty((0, d)), None
        self.since_guess = self.unfitted = self.streak = 0

    @classmethod
    def create(cls, shared: Shared) -> Self | None:
        return cls(len(shared.distribution.x)) if shared.surrogate else None

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        if request.closed or (request.singly and shared.noise.drowns_model):
            return []
        points = self._next(shared) if request.singly else self._take(guess_rows(request.room))
        return [Draw(GUESS, shared.space.rows(points))] if len(points) else []

    def observe(self, shared: Shared, told: Told, known: bool) -> None:
        """A guess that sets a record becomes the mean at once, and another may follow it."""
        if known:
            return None if shared.noise.drowns_model else self._study(shared, told)
        points, surrogate, penalty = shared.space.points(told.rows), _of(shared), shared.penalty
        costs = penalty(told.costs, told.constraints)
        best = int(costs.argmin())
        if self.awaited is not None and (points[best] == self.awaited).all():
            earlier = penalty(surrogate.archive.costs, surrogate.archive.constraints)
            if (gain := float(earlier.min()) - (cost := float(costs[best]))) > 0:
                shared.distribution.move_to(points[best])
                lead = median(earlier[-2 * shared.popsize :]) - cost
                goes_on = gain > STREAK_GAIN * lead and -self.since_guess < LONGEST_STREAK
                self.streak = STREAK if goes_on else 0
            self.awaited = None
        surrogate.remember(points / shared.distribution.unit, told, shared.popsize)
        self.unfitted += len(points)

    def prepare(self, shared: Shared, generation: Generation) -> None:
        if generation.draws:
            self._take(0)

    def learn(self, shared: Shared, generation: Generation) -> None:
        distribution, surrogate, winner = shared.distribution, _of(shared), generation.winner
        if not generation.learnt or shared.noise.drowns_model:
            return
        if not surrogate.review(shared.penalty):
            return
        with self._fitting(surrogate):
            frame, trust = _whitening(distribution), surrogate.trust
            if trust and winner.draw.kind == GUESS:
                before = distribution.x
                distribution.move_to(shared.space.points(winner.best_row))
                # A win from close by shows that the samples are too wide.
                distance = math.hypot(*frame @ ((distribution.x - before) / distribution.unit))
                factor = WIN_SHRINK * min(FARTHEST_WIN, max(distance, NEAREST_WIN)) ** WIN_POWER
                distribution.resize(factor**trust)
            model = surrogate.model = _fit(shared, frame)
            self.unfitted = 0
            if model and trust:
                model = surrogate.walled(model)
                bound = self._guess(shared, model, max(1, guess_rows(shared.popsize)))
                replays = int((BOUND_REPLAYS if bound else REPLAYS) * trust)
                if model.constraints and not len(shared.penalty.weights):
                    replays = min(replays, WALL_REPLAYS)
                elif not model.constraints and _many_fail(shared):
                    return  # the model would shape the samples for a minimum that they cannot reach
                _replay(model, shared, replays, generation.rng)
                if not bound:
                    _whiten(model, distribution, trust)

    def _take(self, count: int) -> Array:
        """Up to `count` guesses. The others are dropped."""
        points, self.guesses = self.guesses[:count], self.guesses[:0]
        return points

    def _next(self, shared: Shared) -> Array:
        """For rows that are asked one by one: a guess from all values so far, or none for now."""
        if self.unfitted and (self.streak or self.since_guess * GUESSES >= shared.pairs_needed):
            self._guess_again(shared)
        points = self._take(1)
        since = self.since_guess
        self.since_guess = min(since, 0) - 1 if len(points) else max(since, 0) + 1
        if len(points):
            self.awaited, self.streak = points[0], max(0, self.streak - 1)
        return points

    def _guess_again(self, shared: Shared) -> None:
        """Between generations. This fit is not kept, since its forecasts would be too easy."""
        self.unfitted, surrogate = 0, _of(shared)
        if surrogate.trust and not surrogate.pause:
            with self._fitting(surrogate):
                if model := _fit(shared, _whitening(shared.distribution)):
                    self._guess(shared, surrogate.walled(model), 1)

    def _study(self, shared: Shared, told: Told) -> None:
        """Take the best of some known points in batches, and so earn trust as in a run."""
        surrogate, penalty, unit = _of(shared), shared.penalty, shared.distribution.unit
        best = np.sort(np.lexsort((told.costs, told.violations()))[: 2 * surrogate.size])
        batches = min(KNOWN_BATCHES, len(best) // max(shared.popsize, len(unit)))
        for batch in np.array_split(best, max(1, batches)):
            part, unscored = told.take(batch), surrogate.unscored
            surrogate.remember(shared.space.points(part.rows) / unit, part, shared.popsize)
            if batches < 2:
                surrogate.unscored = unscored
                break
            penalty.adapt(part.costs, part.constraints, np.zeros(len(batch), bool), len(unit))
            if surrogate.review(penalty):
                with self._fitting(surrogate):
                    surrogate.model = _fit(shared, _whitening(shared.distribution))
        self._guess_again(shared)

    def _guess(self, shared: Shared, model: LocalModel, count: int) -> bool:
        """Make guesses, and say whether constraints hold them back."""
        at, surrogate = shared.distribution, _of(shared)
        radii = minima.RADII[:count]
        points, forces = minima.least_points(model, at.point, at.unit, at.space, radii)
        if model.constraints and len(shared.penalty.weights):
            shared.penalty.suggest(model.constraints.index, forces, surrogate.trust)
        self.guesses = points[[not surrogate.knows(point / at.unit) for point in points]]
        return bool(model.constraints and (forces.any() or model.constraints.level.max() > 0))

    @contextmanager
    def _fitting(self, surrogate: Surrogate) -> Iterator[None]:
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError):
            self._take(0)
            surrogate.give_up()


def _of(shared: Shared) -> Surrogate:
    assert shared.surrogate is not None
    return shared.surrogate


def _many_fail(shared: Shared) -> bool:
    return bool((_of(shared).archive.costs[-4 * shared.popsize :] == np.inf).mean() > MANY_FAILURES)


def _fit(shared: Shared, frame: Array) -> LocalModel | None:
    """Near a bound the fold crowds the points, and the model's frame undoes that."""
    at = shared.distribution
    return _of(shared).fit(at.point / at.unit, frame / at.space.slopes(at.x, at.stds()))


def _whitening(distribution: Distribution) -> Array:
    """The matrix that takes the samples, in units of sigma0, to the unit sphere."""
    assert isinstance(distribution.shape, FullShape)
    return np.asarray(np.linalg.inv(distribution.radius * distribution.shape.A), dtype=float)


def _replay(model: LocalModel, shared: Shared, count: int, rng: np.random.Generator) -> None:
    """Go on searching on the model's values, which cost no evaluation."""
    distribution = shared.distribution
    for _ in range(count):
        pairs = distribution.draw(rng, shared.popsize // 2)
        points = shared.space.fold(distribution.candidates(pairs)) / distribution.unit
        distribution.update(pairs, model(points, shared.penalty.weights))
    distribution.reflect()


def _whiten(model: LocalModel, distribution: Distribution, trust: float) -> None:
    """Move the shape toward the one in which the model's Hessian is round."""
    shape, quadratic = distribution.shape, model.quadratic
    assert isinstance(shape, FullShape)
    change = model.frame * distribution.space.slopes(distribution.x, distribution.stds()) @ shape.A
    hessian = change.T @ quadratic.H @ change
    if (
        bends := distribution.space.bends(distribution.x)
    ).any():  # against a bound, the fold makes slope a curvature
        point = distribution.point / distribution.unit
        slope = (quadratic.g + quadratic.H @ model.frame @ (point - model.origin)) @ model.frame
        hessian += shape.A.T * np.maximum(slope * bends * distribution.unit, 0) @ shape.A
    curvatures, axes = np.linalg.eigh(hessian)
    least = FLATTEST * np.abs(curvatures).max()
    if not least:
        return
    logs = np.log(np.maximum(np.abs(curvatures), least))
    factors = np.exp(-WHITENING * trust * (logs - logs.mean()))
    # A direction that f ignores would widen without end, and carry the mean away.
    slopes = np.abs(quadratic.g @ change @ axes) / distribution.radius
    idle = np.maximum(np.abs(curvatures), slopes) <= least
    room = WIDEST_IDLE / (distribution.width * np.linalg.norm(shape.A @ axes, axis=0))
    distribution.stretch(
        axes, np.where(idle, np.minimum(factors, np.maximum(room, IDLE_SHRINK)), factors)
    )
