"""The ask/tell contract. It keeps the books; a subclass proposes rows and learns from costs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt.core import arguments, history, serialization, stopping
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Draw, Told, joined
from gcmc_opt.core.driver import Standing
from gcmc_opt.core.ledger import Ledger
from gcmc_opt.core.objective import Outcome
from gcmc_opt.core.result import Result
from gcmc_opt.core.runnable import Runnable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Optimizer(Runnable):
    """What `GCMC`, `GradientES` and `BernoulliES` share."""

    _takes_more: ClassVar[bool] = False  # constraints and residuals
    _skipping = False  # only within `_report`, so it is not stored

    _popsize: int
    _sign: float  # cost = sign * value, and costs are minimised
    _max_evaluations: int | None
    _target: float | None
    _rng: np.random.Generator
    _ledger: Ledger
    _best: Best
    _constraints: int | None  # how many each row has; None before the first value
    _residuals: int | None
    _evaluations: int
    _iterations: int
    _progress: stopping.Progress
    _history: history.Trace

    def __init__(
        self,
        d: int,
        popsize: int,
        maximize: bool,
        max_evaluations: int | None,
        target: float | None,
        seed: Seed,
    ) -> None:
        arguments.check_size(popsize, d)
        self._popsize = popsize
        self._sign = -1.0 if arguments.flag("maximize", maximize) else 1.0
        self.max_evaluations = max_evaluations
        self._target = None if target is None else arguments.number("target", target)
        self._rng = checks.generator(seed)
        self._ledger, self._best = Ledger(d), Best()
        self._constraints = self._residuals = None
        self._evaluations = self._iterations = 0
        self._progress = stopping.Progress(d, popsize)
        self._history = history.Trace(len(history.COLUMNS))

    @property
    def popsize(self) -> int:
        """The number of rows that a plain `ask()` returns. Only a restart changes it."""
        return self._popsize

    @property
    def maximize(self) -> bool:
        """Whether it seeks high values."""
        return self._sign < 0

    @property
    def max_evaluations(self) -> int | None:
        """The budget. Set it higher to go on with a search that has spent it."""
        return self._max_evaluations

    @max_evaluations.setter
    def max_evaluations(self, value: int | None) -> None:
        if value is not None:
            value = checks.count("max_evaluations", value)
            if value < self._popsize:
                raise ValueError(
                    f"max_evaluations is {value}, less than one generation of {self._popsize}"
                )
        self._max_evaluations = value

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The centre of the search, (d,); a copy."""

    @property
    def feasible(self) -> bool:
        """Whether `result.xbest` meets every constraint. False while there is no `xbest`."""
        return self._best.violation == 0

    @property
    def noisy(self) -> bool:
        """Whether f was seen to give different values at one point. Only `GCMC` looks."""
        return False

    @property
    def result(self) -> Result:
        """The best point and the counts so far."""
        return Result(
            None if self._best.x is None else self._best.x.copy(),
            self._sign * self._best.cost,
            self._best.evaluation,
            self._evaluations,
            self._iterations,
            self.mean,
            self._stds(),
            self.stop(),
        )

    def ask(self, n: int | None = None) -> Array:
        """Rows to evaluate; yours to keep.

        Args:
            n: Give n new rows, (n, d), however many are out. They may be told in any grouping,
                late or never. Without n, give a whole generation, (popsize, d): the same rows
                until they have been told together.
        """
        ledger = self._ledger
        if n is not None:
            n = checks.count("n", n, minimum=0)
            arguments.check_size(n, ledger.dimension, "n")
            return ledger.hand_out(n, self._draw, self._iterations, self._evaluations)
        if not ledger.generation:
            ledger.open_generation(self._popsize, self._propose, self._iterations)
        ledger.last_ask = None
        return ledger.generation_rows.copy()

    def tell(
        self,
        X: ArrayLike,
        values: ArrayLike | None = None,
        constraints: ArrayLike | None = None,
        *,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Report the values of asked rows. After an error the optimizer is as it was.

        Args:
            X: All the rows of `ask()`, or any rows from `ask(n)`, in any order; float32 will do.
            values: One for each row. NaN and both infinities rank worst.
            constraints: k numbers for each row, (rows, k), the same k every time. A row is
                feasible where all are at most 0; NaN is infeasible.
            residuals: In place of the values, m numbers for each row, (rows, m), the same m every
                time. The value is the sum of their squares, and a NaN fails its row.
        """
        ledger = self._ledger
        X = arguments.rows(X, ledger.dimension)
        match = ledger.match(X)
        told = self._accepted(X, values, constraints, residuals)
        told = ledger.enter(match, told, self._evaluations)
        counts = np.cumsum(told.violations() == 0) if self._skipping else range(1, len(told) + 1)
        if (best := self._best.consider(told)) is not None:
            self._best.evaluation = self._evaluations + int(counts[best])
        self._evaluations += int(counts[-1])
        self._observe(told, known=False)
        if match.generation is not None or ledger.is_due(self._samples):
            draws = ledger.close(self._iterations)
            self._iterations += 1
            self._update(draws)
            self._history.add(self._summary(draws) if self._history.wants_next else ())

    def inject(
        self,
        X: ArrayLike,
        values: ArrayLike | None = None,
        constraints: ArrayLike | None = None,
        *,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Bring in points of your own. After an error the optimizer is as it was.

        Args:
            X: The points, (n, d), within any bounds. Without values, they are among the next new
                rows that are asked.
            values: Their values, if they are known. The search learns from them, and one can
                become the best, but they do not count in `evaluations`.
            constraints: With the values, as in `tell`.
            residuals: In place of the values, as in `tell`.
        """
        X = arguments.own_rows(X, self._ledger.dimension)
        self._admit(X)
        if values is None and residuals is None:
            if constraints is not None:
                raise ValueError("inject takes constraints only together with values")
            self._ledger.inject(X)
            return
        told = self._accepted(X, values, constraints, residuals)
        if (best := self._best.consider(told)) is not None:
            self._best.evaluation = self._evaluations
            self._ledger.enter_known(told.take([best]))
        self._observe(told, known=True)

    def stop(self) -> dict[str, Any]:
        """The reasons to stop, by name; empty while the search should go on.

        They are advice: `ask` and `tell` work afterwards too.
        """
        reasons: dict[str, Any] = self._reasons()
        best, target, budget = self._best, self._target, self._max_evaluations
        if target is not None and self.feasible and best.cost <= self._sign * target:
            reasons["target"] = target
        next_ask = self._ledger.last_ask or self._popsize
        if budget is not None and self._evaluations + next_ask > budget:
            reasons["max_evaluations"] = budget
        if reasons and self._constraints and not self.feasible:
            reasons["infeasible"] = best.shortfall()
        return reasons

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the values, the step size and the spread over the run.

        Args:
            path: Save the picture there. Without it, show it with `matplotlib.pyplot.show()`.
        """
        return history.draw(self._history, type(self).__name__, path)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint for `gcmc_opt.load`, atomically; also between `ask` and `tell`."""
        serialization.save(self, path)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: d={len(self.mean)}, popsize={self._popsize}, "
            f"evaluations={self._evaluations}, fbest={self._sign * self._best.cost:g}>"
        )

    @abstractmethod
    def _propose(self, n: int) -> list[Draw]:
        """A generation of n rows: `popsize`, less any that the user has injected."""

    @abstractmethod
    def _draw(self) -> list[Draw]:
        """The next few rows for `ask(n)`, in the smallest groups that are of use."""

    @property
    def _samples(self) -> int:
        """How many rows of whole draws make a generation."""
        return self._popsize

    @abstractmethod
    def _update(self, draws: list[Draw]) -> None:
        """End a generation, and show `_progress` its costs. A failed evaluation costs +inf."""

    @abstractmethod
    def _admit(self, X: Array) -> None:
        """Refuse injected rows that could never have been asked."""

    def _observe(self, told: Told, known: bool) -> None:
        """See values as they come in, also those that are too late for a generation.

        They are `known` if they were injected. A new best among those joins the generation too.
        """

    @abstractmethod
    def _stds(self) -> Array:
        """The samples' standard deviation in each coordinate."""

    def _discard_draws(self) -> None:
        """Keep the rows that are out from taking part in any later step, as after a restart."""
        self._ledger.start_anew()

    def _step_size(self) -> float:
        return float(self._stds().mean())

    def _reasons(self) -> dict[str, str]:
        """Why the search itself is over, whatever the budget."""
        return self._progress.reasons()

    def _detail(self) -> str:
        return f"  sigma {self._step_size():.2e}"

    def _standing(self) -> Standing:
        return Standing(self._evaluations, self._iterations, self._sign * self._best.cost)

    def _expect(self, constraints: bool, residuals: bool) -> None:
        if (constraints or residuals) and not self._takes_more:
            what = "honour constraints" if constraints else "use residuals"
            raise ValueError(f"{type(self).__name__} cannot {what}; use GCMC")
        if residuals and self.maximize:
            raise ValueError("residuals are to be made small, so they rule out maximize=True")
        if residuals and self._residuals == 0:
            raise ValueError("earlier rows were told values, so these cannot be told residuals")

    def _accepted(self, X: Array, values: Any, constraints: Any, residuals: Any) -> Told:
        """Checked, and as costs. The first results settle how many numbers a row has."""
        told = arguments.told(X, self._sign, values, constraints, residuals)
        self._expect(bool(told.constraints.size), bool(told.residuals.size))
        self._constraints, self._residuals = arguments.settle_widths(
            told, self._constraints, self._residuals
        )
        return told

    def _expect_asks(self, n: int | None) -> None:
        self._ledger.last_ask = n

    def _is_broken_off(self) -> bool:
        return bool(self._ledger.held)

    def _open_generation(self, workers: int) -> Array:
        return self.ask()[self._ledger.held :]

    def _keep(self, points: Array, outcome: Outcome, skipping: bool) -> None:
        values = outcome.values if outcome.residuals is None else None
        told = self._accepted(points, values, outcome.constraints, outcome.residuals)
        self._ledger.hold(self._ledger.held, told)

    def _close_generation(self, skipping: bool) -> None:
        told = joined([draw.told for draw in self._ledger.generation])
        G, R = (part if part.size else None for part in (told.constraints, told.residuals))
        self._report(told.rows.copy(), Outcome(self._sign * told.costs, G, R), skipping)

    def _report(self, points: Array, outcome: Outcome, skipping: bool) -> None:
        self._skipping = skipping
        try:
            outcome.tell(self, points)
        finally:
            del self._skipping

    def _summary(self, draws: list[Draw]) -> list[float]:
        stds, costs = self._stds(), np.concatenate([draw.costs for draw in draws])
        values = [self._sign * self._best.cost, self._sign * stopping.median(costs)]
        return [self._evaluations, *values, self._step_size(), stds.min(), stds.max()]
