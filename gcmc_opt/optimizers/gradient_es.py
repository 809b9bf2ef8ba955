"""Gradient descent on estimates from coupled samples."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments, stopping
from gcmc_opt.core.base import Optimizer
from gcmc_opt.core.best import winning_injection
from gcmc_opt.core.cma_names import explained
from gcmc_opt.core.draws import SAMPLES, Draw
from gcmc_opt.estimators import gradients
from gcmc_opt.optimizers import assignments, designs
from gcmc_opt.optimizers.attributes import AttributeHints
from gcmc_opt.optimizers.shaping import centred_ranks, finite
from gcmc_opt.optimizers.steps import STEPS, Adam, Sgd
from gcmc_opt.sampling.directions import SAMPLERS
from gcmc_opt.space.box import Box

STILL_GENERATIONS = 10  # with negligible steps, before it stops
CRAWL = 1e-6  # of sigma0: on a slope, first steps this short show too small a learning rate
OUTAGE = 3  # this many generations in a row must fail whole before the mean is taken to be lost
SWING = 0.1  # while no value has been finite, log σ swings this much further each generation


class GradientES(AttributeHints, Optimizer, record="GradientES"):
    """The algorithm of Rowland, Choromanski et al. (2018): fixed σ, and steps along a gradient.

    ```python
    opt = GradientES(np.ones(20), 0.1, learning_rate=0.1, max_evaluations=5000, seed=0)
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, [x @ x for x in X])
    opt.mean
    ```

    With `step="adam"`, `shaping="rank"` and `sampler="iid"` it is OpenAI-ES.

    Directions are coupled only within a generation, since an estimate would otherwise be biased by
    the generations before it. Until it has seen a finite value it tries wider and narrower samples,
    and if its mean seems to lie where f fails, it moves to the best row so far.

    Args:
        x0: The start, (d,).
        sigma0: The size of the perturbations: a number, or one for each coordinate. Steps are
            taken in units in which all coordinates have the largest of them.
        directions: m, the number of directions in a generation.
        sampler: `"iid"`, `"orthogonal"`, `"orthogonal-fixed"`, `"hadamard"`, `"halton"` or
            `"sobol"`.
        estimator: `"vanilla"` (a `popsize` of m), `"forward"` (m + 1), `"antithetic"` (2m) or
            `"antithetic-coupled"` (2m + 1).
        learning_rate: The factor from gradient to step.
        step: `"sgd"` or `"adam"`.
        shaping: None to step on the values, or `"rank"` to step on their centred ranks.
        maximize: Seek high values.
        bounds: `(lower, upper)`, each a number or one for each coordinate.
        max_evaluations: Stop before a generation would pass this many.
        target: Stop at a value this good.
        seed: An int, a `Generator` or None.
    """

    _x: Array  # before it is folded into the box
    _sigma: Array
    _box: Box | None
    _directions: int
    _sampler: str
    _estimator: str
    _ranked: bool
    _step: Sgd | Adam
    _gradient: Array | None
    _reach: float  # beyond this many σ from zero, the run has diverged
    _diverged: bool
    _still: int  # generations in a row with a negligible step

    @explained
    def __init__(
        self,
        x0: ArrayLike,
        sigma0: ArrayLike,
        *,
        directions: int = 8,
        sampler: str = "orthogonal",
        estimator: str = "antithetic",
        learning_rate: float = 0.01,
        step: str = "sgd",
        shaping: str | None = None,
        maximize: bool = False,
        bounds: Any = None,
        max_evaluations: int | None = None,
        target: float | None = None,
        seed: Seed = None,
    ) -> None:
        x = arguments.start_point("x0", x0)
        self._directions = checks.count("directions", directions)
        self._sampler = checks.choice("sampler", sampler, SAMPLERS)
        self._estimator = checks.choice("estimator", estimator, gradients.ESTIMATORS)
        popsize = gradients.evaluations(self._directions, estimator)
        super().__init__(len(x), popsize, maximize, max_evaluations, target, seed)

        sigma = arguments.step_sizes(sigma0, len(x))
        self._box = None if bounds is None else Box(bounds, x, sigma, rounded=False)
        if self._box:
            x, sigma = self._box.unfold(x), np.minimum(sigma[self._box.free], self._box.width / 2)
        self._x, self._sigma = x, sigma
        if shaping is not None:
            checks.choice("shaping", shaping, ["rank"])
        self._ranked = shaping is not None
        rule = STEPS[checks.choice("step", step, STEPS)]
        self._step = rule(checks.positive("learning_rate", learning_rate))
        self._gradient = None
        self._reach = max(1e12, 1e3 * float(np.abs(x / sigma).max()))
        self._diverged, self._still = False, 0

    @property
    def mean(self) -> Array:
        """The current point, (d,); a copy. Assign a whole point to move the search."""
        return self._box.fold(self._x[None].copy())[0] if self._box else self._x.copy()

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        before = self._x
        self._move_to(assignments.new_mean(value, len(self.mean), self._box))
        if assignments.is_far(self._x - before, self._sigma):
            self._begin_anew()

    @property
    def sigma(self) -> float:
        """The size of the perturbations: its mean over the coordinates that are not fixed.

        Assign a number to scale them, or one for each coordinate to set those. As for `sigma0`,
        each is cut to half of the bounds' width.
        """
        return float(self._sigma.mean())

    @sigma.setter
    def sigma(self, value: ArrayLike) -> None:
        before, sigma = self._sigma, assignments.new_stds(value, self._sigma, self._box)
        self._sigma = np.minimum(sigma, self._box.width / 2) if self._box else sigma
        self._reach = max(self._reach, 1e3 * float(np.abs(self._x / self._sigma).max()))
        if assignments.is_rescaled(self._sigma / before):
            self._begin_anew()

    @property
    def gradient(self) -> Array | None:
        """The last estimate of the gradient of f as told, (d,), whatever the shaping or sign.

        None before the first `tell`. Within a few σ of a bound, it is that of f clipped there.
        """
        if self._gradient is None:
            return None
        return (self._box.widen(self._gradient, 0.0) if self._box else self._gradient).copy()

    def _begin_anew(self) -> None:
        self._discard_draws()
        self._generations.whole.clear()
        self._diverged, self._still = False, 0
        self._progress = stopping.Progress(len(self._x), self._popsize)

    def _propose(self, n: int) -> list[Draw]:
        m, rows = designs.perturbations(self._rng, n, len(self._x), self._sampler, self._estimator)
        source = rows[: m if self._estimator == "antithetic" else n].copy()
        if self._best.x is None and (failed := self._progress.failed):
            # Finite values may lie further out or further in: try both, ever further.
            width = math.exp(SWING * min(failed, stopping.FAILED_GENERATIONS) * (-1) ** failed)
            rows *= width
            source /= width  # so that the estimate is still of the gradient
        rows *= self._sigma
        rows += self._x
        X = self._box.fold(rows) if self._box else rows
        return [Draw(SAMPLES if m else designs.CENTRE, X, source)]

    def _draw(self) -> list[Draw]:
        return designs.split(self._propose(self._popsize)[0], self._estimator)

    @property
    def _samples(self) -> int:
        return self._popsize - gradients.evaluations(0, self._estimator)

    def _update(self, draws: list[Draw]) -> None:
        costs = np.concatenate([draw.costs for draw in draws])
        self._progress.observe(costs)
        if any(draw.kind == SAMPLES for draw in draws):
            self._descend(*designs.gather(draws, self._estimator))
        if self._best.x is not None and self._is_lost(costs):
            self._move_to(self._best.x)
        elif (row := winning_injection(draws)) is not None:
            self._move_to(row)

    def _is_lost(self, costs: Array) -> bool:
        """Whether the mean seems to lie where f fails, with no gradient to lead it out."""
        good = costs[costs < np.inf]
        on_plateau = 2 <= len(good) <= len(costs) / 2 and good.min() == good.max()
        mostly_failed_from_start = np.isinf(self._progress.medians.rows).all()
        return bool(on_plateau or mostly_failed_from_start or self._progress.failed >= OUTAGE)

    def _move_to(self, row: Array) -> None:
        self._x = self._box.unfold(row) if self._box else row.copy()
        self._reach = max(self._reach, 1e3 * float(np.abs(self._x / self._sigma).max()))

    def _admit(self, X: Array) -> None:
        if self._box:
            self._box.admit(X)

    def _descend(self, rows: Array, costs: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            slope = gradients.combine(self._estimator, rows, finite(costs), self._sigma)
            self._gradient = self._sign * slope
            if self._ranked:
                slope = gradients.combine(self._estimator, rows, centred_ranks(costs), self._sigma)
            units = self._sigma / self._sigma.max()
            step = units * self._step(units * slope)
            x = self._x - step
            # A step that is refused leaves the last sound point as the answer.
            self._diverged = not np.abs(x / self._sigma).max() < self._reach
        if not self._diverged:
            self._x = self._box.restrain(self._x, x) if self._box else x
            self._count_still(float(np.abs(step / self._sigma).max()), costs)

    def _count_still(self, length: float, costs: Array) -> None:
        """Count a step of this length, in units of sigma0, if it is negligible."""
        least = stopping.STEP_TOLERANCE
        if self._still == self._iterations - 1 and length < CRAWL and self._slopes(costs):
            least = CRAWL  # it has never moved, and not because it is at a minimum
        if length:  # a plateau says nothing either way
            self._still = self._still + 1 if length < least else 0

    def _slopes(self, costs: Array) -> bool:
        """Whether the gradient accounts for a fair part of how much the costs differ."""
        assert self._gradient is not None
        costs = finite(costs)
        return bool(
            np.abs(self._gradient * self._sigma).max() > costs.max() / 1e3 - costs.min() / 1e3
        )

    def _stds(self) -> Array:
        return (self._box.widen(self._sigma, 0.0) if self._box else self._sigma).copy()

    def _reasons(self) -> dict[str, str]:
        if self._diverged:
            return {"diverging": "the step is huge: f is unbounded, or learning_rate too large"}
        if self._still == self._iterations >= STILL_GENERATIONS:
            return {
                "stalled": f"every step has been below {CRAWL:g} of sigma0: learning_rate is too "
                "small for the scale of f, unless x0 is already a minimum"
            }
        if self._still >= STILL_GENERATIONS:
            return {"converged": f"the steps are below {stopping.STEP_TOLERANCE:g} of sigma0"}
        return super()._reasons()
