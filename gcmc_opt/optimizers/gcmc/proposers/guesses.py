"""What a trusted surrogate model does to the search.

It proposes its minima within trust regions ("guesses"), runs generations on its own values in place
of f's ("replays"), and stretches the samples toward its inverse Hessian ("whitening").

The constants were tuned on BBOB's instances from 11 up, and on the Moré-Wild problems.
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

GUESSES = 3  # under `ask(n)`, the model is fitted for a guess about this often in a generation
# When a guess wins, σ is multiplied by WIN_SHRINK * distance ** WIN_POWER. The distance is in the
# samples' radii, and is kept between NEAREST_WIN and FARTHEST_WIN.
WIN_SHRINK, WIN_POWER = 0.75, 0.16
NEAREST_WIN, FARTHEST_WIN = 0.01, 10.0
REPLAYS = 12  # at full trust; more adapt the samples sooner, and cost CPU time
WHITENING = 0.22  # the power of the inverse Hessian at full trust; 0.5 would make it round at once
FLATTEST = 0.005  # the least curvature that whitening believes, as a share of the greatest
WIDEST_IDLE = 1.0  # whitening widens a direction that f ignores only to this, in units of sigma0
IDLE_SHRINK = 0.8  # the most that a direction which f ignores narrows in a generation
BOUND_REPLAYS = 20  # where constraints hold the minimum, and whitening has no Hessian to go by
WALL_REPLAYS = 4  # since a wall of failures is known only roughly
MANY_FAILURES = 1 / 3  # there are no replays if this share of the last four generations failed
KNOWN_BATCHES = 6  # the most batches in which injected results are fitted and forecast
# STREAK more guesses may follow one that beats the record by STREAK_GAIN of its lead on the median.
STREAK, STREAK_GAIN = 2, 0.05
LONGEST_STREAK = 4  # since only pairs can lengthen the steps, and a slope would never end it


class Guesses(Proposer, record="Guesses"):
    """Proposes the model's minima. Its points are folded into the bounds, and rounded."""

    guesses: Array  # not yet handed out
    awaited: Array | None  # under `ask(n)`, the latest guess, until its value is told
    since_guess: int  # pairs since the last guess; if negative, guesses since the last pair
    unfitted: int  # values that the last fit has not seen
    streak: int  # guesses that may follow without a pair between them

    def __init__(self, d: int) -> None:
        self.guesses, self.awaited = np.empty((0, d)), None
        self.since_guess = self.unfitted = self.streak = 0

    @classmethod
    def create(cls, shared: Shared, previous: Self | None) -> Self | None:
        return cls(len(shared.distribution.x)) if shared.surrogate else None

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        if request.pairs_only or (request.singly and shared.noise.drowns_model):
            return []
        points = self._next(shared) if request.singly else self._take(guess_rows(request.room))
        return [Draw(GUESS, shared.space.rows(points))] if len(points) else []

    def observe(self, shared: Shared, told: Told, known: bool) -> Told:
        if not known:
            self._add_asked(shared, told)
        elif not shared.noise.drowns_model:
            self._add_known(shared, told)
        return told

    def _add_asked(self, shared: Shared, told: Told) -> None:
        """Archive results. A guess that sets a record becomes the mean, and another may follow."""
        points, surrogate, penalty = (
            shared.space.points(told.rows),
            _surrogate(shared),
            shared.penalty,
        )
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
        surrogate.add(points / shared.distribution.unit, told, shared.popsize)
        self.unfitted += len(points)

    def update(self, shared: Shared, generation: Generation) -> None:
        """Score and refit the model; then guess, replay and whiten as far as it is trusted."""
        self._take(0)  # the old guesses were made about the old mean
        distribution, surrogate, winner = shared.distribution, _surrogate(shared), generation.winner
        if not generation.updated or shared.noise.drowns_model:
            return
        if not surrogate.validate(shared.penalty):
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
                model = surrogate.with_failure_boundary(model)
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
        """Return up to `count` of the waiting guesses, and drop the others."""
        points, self.guesses = self.guesses[:count], self.guesses[:0]
        return points

    def _next(self, shared: Shared) -> Array:
        """Under `ask(n)`, return one guess from all values so far, or no row if a pair is due."""
        if self.unfitted and (self.streak or self.since_guess * GUESSES >= shared.pairs_needed):
            self._guess_again(shared)
        points = self._take(1)
        since = self.since_guess
        self.since_guess = min(since, 0) - 1 if len(points) else max(since, 0) + 1
        if len(points):
            self.awaited, self.streak = points[0], max(0, self.streak - 1)
        return points

    def _guess_again(self, shared: Shared) -> None:
        """Guess from a new fit within a generation. It is not scored, which would be too easy."""
        self.unfitted, surrogate = 0, _surrogate(shared)
        if surrogate.trust and not surrogate.pause:
            with self._fitting(surrogate):
                if model := _fit(shared, _whitening(shared.distribution)):
                    self._guess(shared, surrogate.with_failure_boundary(model), 1)

    def _add_known(self, shared: Shared, told: Told) -> None:
        """Fit the best of some injected results in batches, so that trust is earned as in a run."""
        surrogate, penalty, unit = _surrogate(shared), shared.penalty, shared.distribution.unit
        best = np.sort(np.lexsort((told.costs, told.violations()))[: 2 * surrogate.size])
        batches = min(KNOWN_BATCHES, len(best) // max(shared.popsize, len(unit)))
        for batch in np.array_split(best, max(1, batches)):
            part, unscored = told.take(batch), surrogate.unscored
            surrogate.add(shared.space.points(part.rows) / unit, part, shared.popsize)
            if batches < 2:
                surrogate.unscored = unscored
                break
            penalty.adapt(part.costs, part.constraints, np.zeros(len(batch), bool), len(unit))
            if surrogate.validate(penalty):
                with self._fitting(surrogate):
                    surrogate.model = _fit(shared, _whitening(shared.distribution))
        self._guess_again(shared)

    def _guess(self, shared: Shared, model: LocalModel, count: int) -> bool:
        """Make up to `count` guesses, and return whether a constraint is active or broken there."""
        at, surrogate = shared.distribution, _surrogate(shared)
        radii = minima.RADII[:count]
        points, multipliers = minima.least_points(model, at.point, at.unit, at.space, radii)
        if model.constraints and len(shared.penalty.weights):
            shared.penalty.suggest(model.constraints.index, multipliers, surrogate.trust)
        self.guesses = points[[not surrogate.contains(point / at.unit) for point in points]]
        return bool(model.constraints and (multipliers.any() or model.constraints.level.max() > 0))

    @contextmanager
    def _fitting(self, surrogate: Surrogate) -> Iterator[None]:
        """If the arithmetic of the block breaks down, drop the model and its guesses."""
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError):
            self._take(0)
            surrogate.discard_model()


def _surrogate(shared: Shared) -> Surrogate:
    assert shared.surrogate is not None
    return shared.surrogate


def _many_fail(shared: Shared) -> bool:
    return bool(
        (_surrogate(shared).archive.costs[-4 * shared.popsize :] == np.inf).mean() > MANY_FAILURES
    )


def _fit(shared: Shared, frame: Array) -> LocalModel | None:
    """Fit about the mean. Near a bound the fold crowds the points, so the frame undoes that."""
    at = shared.distribution
    return _surrogate(shared).fit(at.point / at.unit, frame / at.space.slopes(at.x, at.stds()))


def _whitening(distribution: Distribution) -> Array:
    """The matrix that takes the samples, in units of sigma0, to the unit sphere."""
    assert isinstance(distribution.shape, FullShape)
    return np.asarray(np.linalg.inv(distribution.radius * distribution.shape.A), dtype=float)


def _replay(model: LocalModel, shared: Shared, count: int, rng: np.random.Generator) -> None:
    """Run `count` generations on the model's values, which cost no evaluation."""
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
    bends = distribution.space.bends(distribution.x)
    if bends.any():  # against a bound, the fold turns a slope into a curvature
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
