"""The ask/tell contract. It keeps the books; a subclass proposes rows and learns from costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import arguments, driver, history, serialization, stopping
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Draw, Told, costs_of, joined
from gcmc_opt.core.ledger import Ledger
from gcmc_opt.core.objective import Objective
from gcmc_opt.core.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Optimizer(Stored, ABC):
    """What `GCMC`, `GradientES` and `BernoulliES` share."""

    _takes_constraints: ClassVar[bool] = False

    _popsize: int
    _sign: float  # cost = sign * value, and costs are minimised
    _max_evaluations: int | None
    _target: float | None
    _rng: np.random.Generator
    _ledger: Ledger
    _best: Best
    _constraints: int | None  # how many each row has; None before the first value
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
        self._ledger, self._best, self._constraints = Ledger(d), Best(), None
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

    def ask_and_eval(
        self, f: Callable[..., Any], args: tuple[Any, ...] = ()
    ) -> tuple[Array, list[float]]:
        """The rows of `ask` and the values of `f` at them: `opt.tell(*opt.ask_and_eval(f))`."""
        X, objective = self.ask(), Objective(f, args, vectorized=False)
        return X, [objective.at(row) for row in X]

    def tell(self, X: ArrayLike, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Report the values of asked rows. After an error the optimizer is as it was.

        Args:
            X: All the rows of `ask()`, or any rows from `ask(n)`, in any order; float32 will do.
            values: One for each row. NaN and both infinities rank worst.
            constraints: k numbers for each row, (rows, k), the same k every time. A row is
                feasible where all are at most 0; NaN is infeasible.
        """
        ledger = self._ledger
        X = arguments.rows(X, ledger.dimension)
        match = ledger.match(X)
        told = ledger.enter(match, self._checked(X, values, constraints), self._evaluations)
        self._constraints = told.constraints.shape[1]
        if (best := self._best.consider(told)) is not None:
            self._best.evaluation = self._evaluations + best + 1
        self._evaluations += len(told.costs)
        self._observe(told)
        if match.generation is not None or ledger.is_due(self._samples):
            draws = ledger.close(self._iterations)
            self._iterations += 1
            self._update(draws)
            self._history.add(self._summary(draws) if self._history.wants_next else ())

    def inject(
        self, X: ArrayLike, values: ArrayLike | None = None, constraints: ArrayLike | None = None
    ) -> None:
        """Bring in points of your own. After an error the optimizer is as it was.

        Args:
            X: The points, (n, d), within any bounds. Without values, they are among the next new
                rows that are asked.
            values: Their values, if they are known. The search learns from them, and one can
                become the best, but they do not count in `evaluations`.
            constraints: With the values, as in `tell`.
        """
        X = arguments.own_rows(X, self._ledger.dimension)
        self._admit(X)
        if values is None:
            if constraints is not None:
                raise ValueError("inject takes constraints only together with values")
            self._ledger.inject(X)
            return
        told = self._checked(X, values, constraints)
        self._constraints = told.constraints.shape[1]
        if (best := self._best.consider(told)) is not None:
            self._best.evaluation = self._evaluations
            self._ledger.enter_known(told.take([best]))
        self._observe_known(told)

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
        if reasons and best.x is not None and not self.feasible:
            reasons["infeasible"] = (
                f"no row was feasible; the least violation is {best.violation:g}"
            )
        return reasons

    def optimize(
        self,
        f: Callable[..., Any],
        *,
        args: tuple[Any, ...] = (),
        iterations: int | None = None,
        workers: int = 1,
        vectorized: bool = False,
        callback: Callable[[Self], Any] | None = None,
        progress: bool = False,
        backend: str = "local",
        address: str | None = None,
        asynchronous: bool = False,
        constraints: Callable[..., Any] | bool | None = None,
    ) -> Self:
        """Ask, evaluate and tell until `stop()`. It never passes `max_evaluations`.

        If `f` raises, the exception comes through, and calling again goes on from there.

        Args:
            f: Takes a row, (d,), and returns a number. Lambdas and closures work on workers too.
            args: Further arguments for `f`.
            iterations: Return after this many more generations at the latest.
            workers: The number of processes that evaluate. With 1, `f` runs in this one.
            vectorized: `f` takes rows, (n, d), and returns n values.
            callback: Called with the optimizer after each generation. Return True to end the run.
            progress: Show a progress bar.
            backend: `"local"` or `"ray"`.
            address: The Ray cluster to join. With None a local Ray is started.
            asynchronous: Give each worker a new row as soon as it is free. With several workers
                the run then depends on their timing, so a seed does not repeat it.
            constraints: A function, called like `f`, that returns k numbers for a row; or True if
                `f` returns `(value, constraints)`. A row is feasible where all are at most 0.

        Returns:
            The optimizer itself, so that `opt.optimize(f).result` works.
        """
        driver.run(
            self,
            Objective(f, args, arguments.flag("vectorized", vectorized), constraints),
            iterations=iterations,
            workers=workers,
            asynchronous=arguments.flag("asynchronous", asynchronous),
            callback=callback,
            progress=progress,
            backend=backend,
            address=address,
        )
        return self

    def disp(self, modulo: int | None = None) -> None:
        """Print a line of progress: in generations 1 to 3, every 100th, and at a stop.

        Args:
            modulo: Print every `modulo`-th generation in place of every 100th; 0 prints nothing.
        """
        every = 100 if modulo is None else checks.count("modulo", modulo, minimum=0)
        if every and (self._iterations <= 3 or self._iterations % every == 0 or self.stop()):
            reasons = f"  stop: {', '.join(self.stop())}" if self.stop() else ""
            print(
                f"generation {self._iterations:>5}  evaluations {self._evaluations:>7}  "
                f"best {self._sign * self._best.cost:< 17.10g}  sigma {self._step_size():.2e}"
                + reasons
            )

    def result_pretty(self) -> Result:
        """Print where the search stands, and return `result`."""
        result = self.result
        with np.printoptions(threshold=8, linewidth=200):
            print(
                f"stop: {result.stop or 'no reason yet'}\n"
                f"best value {result.fbest:.10g}, at {result.evals_best} of "
                f"{result.evaluations} evaluations\n"
                f"best point {result.xbest}\nmean {result.xfavorite}\nstds {result.stds}"
            )
        return result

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

    @classmethod
    def _attribute(cls, field: str) -> str:
        return "_" + super()._attribute(field)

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

    def _observe(self, told: Told) -> None:
        """See values as they come in, also those that are too late for a generation."""

    def _observe_known(self, told: Told) -> None:
        """See injected values. A new best among them also joins the generation's draws."""

    @abstractmethod
    def _stds(self) -> Array:
        """The samples' standard deviation in each coordinate."""

    def _step_size(self) -> float:
        return float(self._stds().mean())

    def _reasons(self) -> dict[str, str]:
        """Why the search itself is over, whatever the budget."""
        return self._progress.reasons()

    def _expect_constraints(self, given: bool) -> None:
        if given and not self._takes_constraints:
            raise ValueError(f"{type(self).__name__} cannot honour constraints; use GCMC")

    def _checked(self, X: Array, values: ArrayLike, constraints: ArrayLike | None) -> Told:
        told = arguments.told_values(values, len(X))
        G = arguments.told_constraints(constraints, len(X), self._constraints)
        self._expect_constraints(bool(G.size))
        return Told(X, np.where(np.isfinite(told), self._sign * told, np.inf), G)

    def _hold(self, values: Array, constraints: Array | None) -> None:
        """Keep the values of the next rows of `ask()`, so that an exception loses none."""
        told = self._checked(np.empty((len(values), 0)), values, constraints)
        self._constraints = told.constraints.shape[1]
        self._ledger.hold(self._ledger.held, told.costs, told.constraints)

    def _held(self) -> tuple[Array, Array | None]:
        """What `_hold` has kept, as `tell` takes it."""
        _, costs, G = joined([draw.told for draw in self._ledger.generation])
        return self._sign * costs, G if G.size else None

    def _summary(self, draws: list[Draw]) -> list[float]:
        stds, costs = self._stds(), costs_of(draws)
        values = [self._sign * self._best.cost, self._sign * stopping.median(costs)]
        return [self._evaluations, *values, self._step_size(), stds.min(), stds.max()]
