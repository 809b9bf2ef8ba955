"""The ask/tell contract for rows of numbers. A subclass proposes rows and learns from costs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt.core import arguments, columns, history, matching, serialization, stopping
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Draw, Told
from gcmc_opt.core.generations import Generations
from gcmc_opt.core.result import Result
from gcmc_opt.core.runnable import Runnable
from gcmc_opt.core.trial import Trial
from gcmc_opt.core.trials import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Optimizer(Runnable):
    """What `GCMC`, `GradientES` and `BernoulliES` share."""

    _takes_more: ClassVar[bool] = False  # constraints and residuals

    _popsize: int
    _generations: Generations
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
        super().__init__(Trials(d), maximize, max_evaluations, target, seed)
        self._generations = Generations()
        self._progress = stopping.Progress(d, popsize)
        self._history = history.Trace(len(history.COLUMNS))

    @property
    def popsize(self) -> int:
        """The number of rows that a plain `ask()` returns. Only a restart changes it."""
        return self._popsize

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The centre of the search, (d,); a copy."""

    @property
    def noisy(self) -> bool:
        """Whether f was seen to give different values at one point. Only `GCMC` looks."""
        return False

    @property
    def result(self) -> Result:
        """The best point and the counts so far."""
        return Result(
            None if self._best.x is None else self._best.x.copy(),
            self._fbest,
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
        trials = self._trials
        if n is not None:
            n = checks.count("n", n, minimum=0)
            arguments.check_size(n, trials.dimension, "n")
            trials.last_ask, trials.largest_ask = n, max(n, trials.largest_ask)
            with self._updating():
                return self._generations.hand_out(trials, n, self._draw)
        if not len(trials.batch):
            with self._updating():
                self._generations.hand_out_batch(trials, self._popsize, self._propose)
        trials.last_ask = None
        return trials.batch.copy()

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
        trials, generations = self._trials, self._generations
        X = arguments.rows(X, trials.dimension)
        match = matching.match(trials, X)
        told = self._accepted(X, values, constraints, residuals).take(match.order, match.rows)
        with self._updating():
            evaluations = trials.evaluations
            trials.enter(match.ids, told)
            generations.enter(match, told, evaluations)
            self._observe(told, known=False)
            if match.has_batch or generations.is_due(trials, self._samples):
                draws = generations.close(trials)
                trials.iterations += 1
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
        X = arguments.own_rows(X, self._trials.dimension)
        self._admit(X)
        if values is None and residuals is None:
            if constraints is not None:
                raise ValueError("inject takes constraints only together with values")
            self._trials.enqueue(X)
            return
        told = self._accepted(X, values, constraints, residuals)
        with self._updating():
            if (best := self._trials.enter_known(told)) is not None:
                self._generations.enter_known(told.take([best]))
            self._observe(told, known=True)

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
            f"evaluations={self._evaluations}, fbest={self._fbest:g}>"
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
        self._generations.discard(self._trials)

    def _step_size(self) -> float:
        return float(self._stds().mean())

    def _reasons(self) -> dict[str, str]:
        return self._progress.reasons()

    def _detail(self) -> str:
        return f"  sigma {self._step_size():.2e}"

    @property
    def _generation_size(self) -> int:
        return self._popsize

    @property
    def _best(self) -> Best:
        return self._trials.best

    @property
    def _evaluations(self) -> int:
        return self._trials.evaluations

    @property
    def _iterations(self) -> int:
        return self._trials.iterations

    @property
    def _constraints(self) -> int | None:
        return self._trials.constraints

    def _expect(self, constraints: bool, residuals: bool) -> None:
        if (constraints or residuals) and not self._takes_more:
            what = "honour constraints" if constraints else "use residuals"
            raise ValueError(f"{type(self).__name__} cannot {what}; use GCMC")
        self._refuse_residuals(residuals)

    def _accepted(self, X: Array, values: Any, constraints: Any, residuals: Any) -> Told:
        """Check results and turn them into costs. The first settle how many numbers a row has."""
        told = arguments.told(X, self._sign, values, constraints, residuals)
        self._expect(bool(told.constraints.size), bool(told.residuals.size))
        self._trials.settle_widths(told)
        return told

    def _next_trials(self, n: int, together: bool) -> list[Trial]:
        X = self.ask() if together else self.ask(1)
        ids = self._trials.batch_ids if together else [self._trials.count - 1]
        return [Trial(id, row) for id, row in zip(ids, X, strict=True)]

    def _points(self, rows: Array) -> Array:
        return rows

    def _parameter_columns(self) -> list[str]:
        return columns.entry_columns("x", (self._trials.dimension,))

    def _parameter_cells(self, row: Array) -> list[Any]:
        return list(row.tolist())

    def _recover(self) -> None:
        super()._recover()
        self._generations = Generations.after_interruption(self._trials)

    def _summary(self, draws: list[Draw]) -> list[float]:
        stds, costs = self._stds(), np.concatenate([draw.costs for draw in draws])
        values = [self._fbest, self._sign * stopping.median(costs)]
        return [self._evaluations, *values, self._step_size(), stds.min(), stds.max()]
