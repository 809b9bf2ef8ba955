"""The ask/tell contract. It keeps the books; a subclass proposes rows and learns from costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import arguments, driver, history, serialization, stopping

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(NamedTuple):
    """Where a search stands. The fields are those of `cma`, and values keep the user's sign.

    Attributes:
        xbest: The best row told so far, (d,), or None while no value has been finite.
        fbest: Its value.
        evals_best: The number of the evaluation that found it.
        evaluations: How many values have been told.
        iterations: How many generations have been told.
        xfavorite: The mean, (d,). Under noise it is a better answer than `xbest`.
        stds: The standard deviation of the samples in each coordinate, (d,).
        stop: What `stop()` returns.
    """

    xbest: Array | None
    fbest: float
    evals_best: int
    evaluations: int
    iterations: int
    xfavorite: Array
    stds: Array
    stop: dict[str, Any]


class Optimizer(Stored, ABC):
    """What `GCMC`, `GradientES` and `BernoulliES` share."""

    _popsize: int
    _sign: float  # cost = sign * value, and costs are minimised
    _max_evaluations: int | None
    _target: float | None
    _rng: np.random.Generator
    _asked: Array | None
    _paid: list[float]  # values of the first asked rows, from an optimize() that f broke off
    _xbest: Array | None
    _best_cost: float
    _evals_best: int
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
        self._asked, self._paid = None, []
        self._xbest, self._best_cost = None, math.inf
        self._evals_best = self._evaluations = self._iterations = 0
        self._progress = stopping.Progress(d, popsize)
        self._history = history.Trace(len(history.COLUMNS))

    @property
    def popsize(self) -> int:
        """The number of rows that `ask` returns. Only a restart changes it."""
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
    def result(self) -> Result:
        """The best point and the counts so far."""
        return Result(
            None if self._xbest is None else self._xbest.copy(),
            self._sign * self._best_cost,
            self._evals_best,
            self._evaluations,
            self._iterations,
            self.mean,
            self._stds(),
            self.stop(),
        )

    def ask(self) -> Array:
        """The rows to evaluate, (popsize, d); yours to keep. The same ones until `tell`."""
        if self._asked is None:
            self._asked = self._propose()
        return self._asked.copy()

    def ask_and_eval(
        self, f: Callable[..., Any], args: tuple[Any, ...] = ()
    ) -> tuple[Array, list[float]]:
        """The rows of `ask` and the values of `f` at them: `opt.tell(*opt.ask_and_eval(f))`."""
        X, objective = self.ask(), driver.Objective(f, args, vectorized=False)
        return X, [objective.at(row) for row in X]

    def tell(self, X: ArrayLike, values: ArrayLike) -> None:
        """Report the value of each asked row. After an error the optimizer is as it was.

        Args:
            X: The rows of the last `ask`, (popsize, d), in any order; float32 will do.
            values: Their values, (popsize,). NaN and both infinities rank worst.
        """
        asked = self._asked
        if asked is None:
            raise ValueError("X was not asked: call ask() before each tell()")
        order = arguments.told_order(X, asked)
        told = arguments.told_values(values, len(asked))[order]
        costs = np.where(np.isfinite(told), self._sign * told, np.inf)

        best = int(costs.argmin())
        if costs[best] < self._best_cost:
            self._xbest, self._best_cost = asked[best].copy(), float(costs[best])
            self._evals_best = self._evaluations + best + 1
        self._evaluations += len(costs)
        self._iterations += 1
        self._progress.observe(costs)
        self._update(costs)
        self._asked, self._paid = None, []
        self._history.add(self._summary(costs) if self._history.wants_next else ())

    def stop(self) -> dict[str, Any]:
        """The reasons to stop, by name; empty while the search should go on.

        They are advice: `ask` and `tell` work afterwards too.
        """
        reasons: dict[str, Any] = self._reasons()
        if self._target is not None and self._best_cost <= self._sign * self._target:
            reasons["target"] = self._target
        budget = self._max_evaluations
        if budget is not None and self._evaluations + self._popsize > budget:
            reasons["max_evaluations"] = budget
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

        Returns:
            The optimizer itself, so that `opt.optimize(f).result` works.
        """
        driver.run(
            self,
            driver.Objective(f, args, arguments.flag("vectorized", vectorized)),
            iterations=iterations,
            workers=workers,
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
                f"best {self._sign * self._best_cost:< 17.10g}  sigma {self._step_size():.2e}"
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
            f"evaluations={self._evaluations}, fbest={self._sign * self._best_cost:g}>"
        )

    @abstractmethod
    def _propose(self) -> Array:
        """The next generation, (popsize, d)."""

    @abstractmethod
    def _update(self, costs: Array) -> None:
        """Learn from the costs of `_asked`, in its order. A failed evaluation costs +inf."""

    @abstractmethod
    def _stds(self) -> Array:
        """The samples' standard deviation in each coordinate."""

    def _step_size(self) -> float:
        return float(self._stds().mean())

    def _reasons(self) -> dict[str, str]:
        """Why the search itself is over, whatever the budget."""
        return self._progress.reasons()

    def _summary(self, costs: Array) -> list[float]:
        stds = self._stds()
        values = [self._sign * self._best_cost, self._sign * stopping.median(costs)]
        return [self._evaluations, *values, self._step_size(), stds.min(), stds.max()]
