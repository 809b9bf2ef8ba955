"""`GCMC`: its arguments, its defaults, its bounds and its restarts."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import arguments, stopping
from gcmc_opt.core.base import Optimizer
from gcmc_opt.core.cma_names import explained
from gcmc_opt.core.draws import APART, SAMPLES, Draw, Told, joined
from gcmc_opt.core.result import Result
from gcmc_opt.optimizers import assignments
from gcmc_opt.optimizers.attributes import AttributeHints
from gcmc_opt.optimizers.gcmc import migrations
from gcmc_opt.optimizers.gcmc.distribution import Distribution
from gcmc_opt.optimizers.gcmc.fallback import Fallback
from gcmc_opt.optimizers.gcmc.lagrangian import Lagrangian
from gcmc_opt.optimizers.gcmc.penalty import Penalty
from gcmc_opt.optimizers.gcmc.proposers.fits import has_caught_up
from gcmc_opt.optimizers.gcmc.proposers.neighbours import USED_UP
from gcmc_opt.optimizers.gcmc.shapes import COUPLINGS, DiagonalShape, FullShape, Shape
from gcmc_opt.optimizers.gcmc.shared import Generation, Shared
from gcmc_opt.optimizers.gcmc.start import Start
from gcmc_opt.space.space import Space, make_space

MODEL_DIMENSION = 96  # the model is on by default up to here
FULL_DIMENSION = 1000  # and the full covariance up to here
MAX_MODEL_DIMENSION = 300
MAX_FULL_DIMENSION = 10_000
# For restarts; tuned on BBOB's instances from 11 up. A start ends early once its samples are
# narrower than NARROW times sigma0, and their values span under HOPELESS of its gap to the best.
NARROW, HOPELESS = 0.03, 0.003
SCATTER = 0.5  # the standard deviation of later starts about x0, in units of sigma0


class GCMC(AttributeHints, Optimizer, record="GCMC"):
    """An evolution strategy on sweeps of mirrored, orthogonal samples. It needs no tuning.

    ```python
    opt = GCMC(np.ones(10), 0.5, seed=0)
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, [x @ x for x in X])
    opt.result.xbest
    ```

    Args:
        x0: The start, (d,).
        sigma0: The first standard deviation: a number, or one for each coordinate. About a quarter
            of the range in which the optimum should lie.
        popsize: The rows in a generation, from 2 up. They are mirrored pairs, and the model's
            guesses while it forecasts well. The default is 8 at d = 10, and 24 at d = 1,000.
        maximize: Seek high values.
        bounds: `(lower, upper)`, each a number, None, or one of those for each coordinate.
        restarts: How many times to start again near `x0`, with twice the pairs, in place of
            stopping. A start that is plainly worse than an earlier one ends early.
        max_evaluations: Stop before a generation would pass this many.
        target: Stop at a value this good.
        seed: An int, a `Generator` or None.
        model: Fit a quadratic model to the values, and follow it while it forecasts well.
            By default up to d = 96.
        diagonal: Learn one scale for each coordinate and no correlations, in time and memory
            linear in d. By default above d = 1,000.
        coupling: `"sweep"` makes directions orthogonal across generations, `"orthogonal"` within
            one, and `"iid"` not at all. The last two are there for comparison.
        curvature: Shape the samples by the sums of the pairs' values.
        integer_variables: The indices of the coordinates that are whole numbers.
        tolx: Stop once the samples' standard deviation is below this in every coordinate.
        tolfun: Stop once the values of the last few generations differ by less than this.
    """

    _takes_more = True

    _x0: Array  # this and `_sigma0` are in the search's coordinates
    _sigma0: Array
    _restarts: int  # how many are left
    _model: bool
    _diagonal: bool
    _coupling: str
    _curvature: bool
    _tolerances: stopping.Tolerances
    _start: Start
    _fallback: Fallback

    @explained
    def __init__(
        self,
        x0: ArrayLike,
        sigma0: ArrayLike,
        *,
        popsize: int | None = None,
        maximize: bool = False,
        bounds: Any = None,
        restarts: int = 0,
        max_evaluations: int | None = None,
        target: float | None = None,
        seed: Seed = None,
        model: bool | None = None,
        diagonal: bool | None = None,
        coupling: str = "sweep",
        curvature: bool = True,
        integer_variables: Iterable[int] | None = None,
        tolx: float | None = None,
        tolfun: float | None = None,
    ) -> None:
        x = arguments.start_point("x0", x0)
        columns = len(x)
        sigma = arguments.step_sizes(sigma0, columns)
        space, x, sigma = make_space(x, sigma, bounds, integer_variables)
        self._x0, self._sigma0 = x, sigma
        self._model, self._diagonal = _choose_form(len(x), model, diagonal)
        self._restarts = checks.count("restarts", restarts, minimum=0)
        self._coupling = checks.choice("coupling", coupling, COUPLINGS)
        self._curvature = arguments.flag("curvature", curvature)
        self._tolerances = stopping.Tolerances(tolx, tolfun)
        if popsize is None:
            popsize = default_popsize(len(x), self._model)
        popsize = checks.count("popsize", popsize, minimum=2)
        super().__init__(columns, popsize, maximize, max_evaluations, target, seed)
        self._fallback = Fallback()
        self._begin(space, x)

    @property
    def mean(self) -> Array:
        """The centre of the search, (d,); a copy. Assign a whole point to move the search."""
        return self._start.shared.mean

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        shared = self._start.shared
        at, space = shared.distribution, shared.space
        point = space.points(assignments.new_mean(value, len(self.mean), space.box))
        if (point == at.point).all():
            return
        is_far = assignments.is_far(point - at.point, at.stds())
        at.move_to(point)
        shared.failures, shared.last_good = 0, None
        self._go_on(anew=is_far)

    @property
    def sigma(self) -> float:
        """The step size: the mean of `result.stds` over the coordinates that are not fixed.

        Assign a number to scale the samples, or one for each coordinate to set those. As for
        `sigma0`, a standard deviation is cut to a third of the bounds' width.
        """
        return float(self._start.stds.mean())

    @sigma.setter
    def sigma(self, value: ArrayLike) -> None:
        at = self._start.shared.distribution
        stds = at.stds()
        factors = assignments.new_stds(value, stds, at.space.box) / stds
        at.widen(factors)
        self._go_on(anew=assignments.is_rescaled(factors))

    @property
    def noisy(self) -> bool:
        """Whether f was seen to give different values at one point; then trust `xfavorite`."""
        return self._start.shared.noise.found

    @property
    def result(self) -> Result:
        """The best point and the counts so far."""
        result = super().result
        is_behind = self._trials.residuals and not has_caught_up(self._start.shared, result.fbest)
        if is_behind and result.xbest is not None:
            return result._replace(xfavorite=result.xbest.copy())
        return result

    @classmethod
    def _migrate(cls, version: int, state: Tree) -> None:
        if step := migrations.STEPS.get(version):
            step(state)

    def _begin(
        self, space: Space, x: Array, earlier: Start | None = None, sigma: float = 1
    ) -> None:
        d = len(self._x0)
        shape: Shape
        if self._diagonal:
            shape = DiagonalShape(d, self._popsize // 2, self._coupling)
        else:
            shape = FullShape(d, self._coupling)
        distribution = Distribution(space, x, self._sigma0, shape, self._curvature)
        distribution.resize(sigma)
        penalty = Penalty() if self._model else Lagrangian()
        self._start = Start(Shared(distribution, penalty, self._model, self._popsize), earlier)
        self._progress = stopping.Progress(d, self._popsize)
        self._tolerances.forget()

    def _go_on(self, anew: bool) -> None:
        """Go on from a distribution that the user has changed.

        With `anew` the proposers start afresh, since the rows that they have planned could pull the
        search back. The shape, the model and the penalty are always kept.
        """
        shared = self._start.shared
        if not anew:
            self._start.stds = shared.distribution.normalise()
            return
        self._discard_draws()
        self._generations.whole.clear()
        shared.noise.settled, shared.noise.landmark = False, None
        shared.distribution.hold(np.zeros(len(shared.space.integers), bool), resting=False)
        self._start = Start(shared, self._start)
        self._progress = stopping.Progress(len(self._x0), self._popsize)
        self._tolerances.forget()

    def _propose(self, n: int) -> list[Draw]:
        return self._start.propose(self._rng, n, singly=False)

    def _draw(self) -> list[Draw]:
        return self._start.propose(self._rng, self._popsize, singly=True)

    @property
    def _samples(self) -> int:
        return 2 * self._start.shared.pairs_needed

    def _admit(self, X: Array) -> None:
        self._start.shared.space.admit(X)

    def _observe(self, told: Told, known: bool) -> None:
        self._start.observe(told, known)

    def _update(self, draws: list[Draw]) -> None:
        generation = Generation(self._rng, self._iterations - 1, self._start.ranked(draws))
        merits = generation.merits()
        if any(draw.kind != APART for draw in draws):
            self._progress.observe(merits)
            self._tolerances.observe(merits)
        for each in generation.of(SAMPLES):
            self._fallback.observe(each.draw.told)
        self._start.update(generation)
        self._start.after_update(self._rng, lambda: bool(self._stop_tests()))
        reasons = self._reasons()
        ended = bool(reasons) or self._is_trapped(draws)
        if reasons.get("converged") == USED_UP or self._fall_back(ended):
            return
        if self._restarts and (reasons or self._is_hopeless(merits)) and "diverging" not in reasons:
            self._restart(reasons)

    def _is_trapped(self, draws: list[Draw]) -> bool:
        # Far from the feasible region the violations are alike too, but there the samples widen.
        if not self._constraints or (self._start.stds / self._sigma0).min() > NARROW:
            return False
        return self._fallback.is_trapped(joined([draw.told for draw in draws]))

    def _fall_back(self, ended: bool) -> bool:
        """Start again from an earlier point if the search has got worse. Return whether it did."""
        # Where all are integers, the search goes back to its record by itself.
        if not (ended or self.noisy) or self._start.shared.distribution.is_discrete:
            return False
        space = self._start.shared.space
        origin = space.rows(space.fold(self._x0[None].copy())[0])
        if (found := self._fallback.restart_point(self._best, origin, ended)) is None:
            return False
        row, sigma = found
        self._discard_draws()
        self._begin(space, space.unfold(space.points(row)), self._start, sigma)
        return True

    def _is_hopeless(self, merits: Array) -> bool:
        """Whether this start is polishing a minimum that is plainly worse than the best."""
        low, high = float(merits.min()), float(merits.max())
        narrow = (self._start.stds / self._sigma0).mean() < NARROW and len(merits) > 1
        trailing = high - low < HOPELESS * (low - self._best.cost)
        return narrow and trailing and self.feasible and not self.noisy

    def _restart(self, reasons: dict[str, str]) -> None:
        old = self._start.shared
        self._restarts -= 1
        grown = 2 * self._popsize - self._popsize % 2
        if grown <= min(arguments.MAX_POPSIZE, arguments.MAX_ENTRIES // len(self.mean)):
            self._popsize = grown
        if old.noise.drowns_model and "stalled" in reasons:
            # The mean is all that was gained, so only the population grows.
            old.noise.settled, old.popsize = False, self._popsize
            self._progress = stopping.Progress(len(self._x0), self._popsize)
            return
        self._discard_draws()
        x = self._x0 + SCATTER * self._sigma0 * self._rng.standard_normal(len(self._x0))
        self._begin(old.space, x, self._start)
        self._start.shared.distribution.reflect()

    def _stds(self) -> Array:
        stds, box = self._start.stds.copy(), self._start.shared.space.box
        return box.widen(stds, 0.0) if box else stds

    def _reasons(self) -> dict[str, str]:
        return self._start.stop_reasons(self._stop_tests())

    def _stop_tests(self) -> dict[str, str]:
        """Return the reasons to stop, before any proposer has vetoed or added one."""
        reasons = super()._reasons()
        patience = self._progress.patience
        # A penalty moves under the costs, so there the best row has a say too.
        gaining = self._evaluations - self._best.evaluation < patience * self._popsize
        if self._start.shared.noise.hides_progress(patience) or (self._constraints and gaining):
            reasons.pop("stalled", None)
        return reasons | self._tolerances.reasons(self._start.spread) | self._start.stop_tests()


def default_popsize(d: int, model: bool | None = None) -> int:
    if model is None:
        model, _ = _choose_form(d, None, None)
    pairs = 2 + int(1.5 * math.log(d))
    return 2 * max(2, pairs - 1) if model else 2 * pairs  # the model makes up for a pair


def _choose_form(d: int, model: bool | None, diagonal: bool | None) -> tuple[bool, bool]:
    diagonal = d > FULL_DIMENSION if diagonal is None else arguments.flag("diagonal", diagonal)
    if not diagonal and d > MAX_FULL_DIMENSION:
        raise ValueError(
            f"diagonal=False is limited to {MAX_FULL_DIMENSION:,} dimensions: "
            f"{d:,} would need about {40 * d * d / 1e9:,.0f} GB of memory"
        )
    if model is None:
        return d <= MODEL_DIMENSION and not diagonal, diagonal
    if arguments.flag("model", model) and (diagonal or d > MAX_MODEL_DIMENSION):
        raise ValueError(
            f"model=True needs a full covariance and at most {MAX_MODEL_DIMENSION} dimensions"
        )
    return bool(model), diagonal
