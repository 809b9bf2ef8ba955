"""`Tuner`: the ask/tell contract for named parameters. `strategy` chooses the points."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks, trees
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt.core import arguments, serialization
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import joined
from gcmc_opt.core.driver import Standing
from gcmc_opt.core.objective import Outcome
from gcmc_opt.core.result import Result
from gcmc_opt.core.runnable import Runnable
from gcmc_opt.space.named import Named, Parameter
from gcmc_opt.tuning import plots
from gcmc_opt.tuning.strategy import Proposal, Strategy
from gcmc_opt.tuning.trials import Books, Pending

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATIENCE, PATIENCE_EACH = 500, 100  # with no budget: trials without a record, and more a dimension
LOCAL_FIRST = 20  # trials a dimension
MOST_SKIPPED = 3000  # in a row


class Tuner(Runnable, record="Tuner"):
    """Finds good values of named parameters in few trials. It needs only their ranges.

    ```python
    space = {"rate": Real(1e-5, 1, log=True), "act": Choice(["relu", "tanh"])}
    tuner = Tuner(space, max_evaluations=60, seed=0)
    while not tuner.stop():
        points = tuner.ask(4)
        tuner.tell(points, [f(point) for point in points])
    tuner.result.xbest
    ```

    Args:
        space: A dict of `Real`, `Integer` and `Choice`, with up to 1,000 numbers in all; a point
            is then a dict too. Or one parameter, and a point is its value.
        maximize: Seek high values.
        max_evaluations: Stop before an `ask` like the last would pass this many. Without it, the
            search stops when it has long found nothing better.
        target: Stop at a value this good.
        seed: An int, a `Generator` or None.
    """

    _space: Named
    _sign: float
    _max_evaluations: int | None
    _target: float | None
    _rng: np.random.Generator
    _strategy: Strategy
    _books: Books
    _best: Best
    _constraints: int | None
    _evaluations: int
    _iterations: int
    _skipped: int  # points in a row at which f was not called
    _last_ask: int

    def __init__(
        self,
        space: Mapping[str, Parameter] | Parameter,
        *,
        maximize: bool = False,
        max_evaluations: int | None = None,
        target: float | None = None,
        seed: Seed = None,
    ) -> None:
        self._space = Named(space)
        self._sign = -1.0 if arguments.flag("maximize", maximize) else 1.0
        self.max_evaluations = max_evaluations
        self._target = None if target is None else arguments.number("target", target)
        self._rng, self._strategy = checks.generator(seed), Strategy(self._space.cube)
        self._books, self._best, self._constraints = Books(), Best(), None
        self._evaluations = self._iterations = self._skipped = 0
        self._last_ask = 1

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
        self._max_evaluations = None if value is None else checks.count("max_evaluations", value)

    @property
    def feasible(self) -> bool:
        """Whether `result.xbest` meets every constraint. False while there is no `xbest`."""
        return self._best.violation == 0

    @property
    def result(self) -> Result:
        """The best point and the counts so far.

        `xbest` and `xfavorite` are points, and differ only under noise. `iterations` counts the
        calls of `tell`. `stds` is the spread of the best points, as a share of each range.
        """
        cube, elite = self._space.cube, self._strategy.evidence.elite
        best: Any = None if self._best.x is None else self._space.point(self._best.x)
        row = self._strategy.favourite()
        favourite = best if row is None else self._space.point(cube.numbers(row))
        stds = np.zeros(len(cube.free))
        stds[cube.free] = elite.rows.std(axis=0) if len(elite) else math.sqrt(1 / 12)
        counts = self._best.evaluation, self._evaluations, self._iterations
        return Result(best, self._sign * self._best.cost, *counts, favourite, stds, self.stop())

    @property
    def trials(self) -> list[dict[str, Any]]:
        """Each point that has a result, in order, as a row for `pandas.DataFrame`.

        Beside the parameters, a row has `value`, which is NaN for a failure, and with constraints
        also `constraints` and `feasible`. If a parameter has such a name, the column gets a `_`.
        """
        rows, told = [], joined(self._books.table) if self._books.table else None
        for i in range(len(told) if told else 0):
            assert told is not None
            point, cost, G = self._space.point(told.rows[i]), told.costs[i], told.constraints[i]
            row = {self._space.slots[0].name: point} if self._space.alone else point
            more = {"constraints": G.tolist(), "feasible": bool((G <= 0).all())} if G.size else {}
            value = self._sign * float(cost) if cost < math.inf else math.nan
            for name, entry in {"value": value, **more}.items():
                while name in row:
                    name += "_"
                row[name] = entry
            rows.append(row)
        return rows

    def ask(self, n: int | None = None) -> list[Any]:
        """New points to evaluate. They may be told in any grouping, late or never.

        Args:
            n: How many; by default one, which makes the most of each value. A finite space gives
                fewer when it has no more, and repeats a point only rather than give none.
        """
        n = 1 if n is None else checks.count("n", n, minimum=0)
        arguments.check_size(n, self._space.cube.d, "n")
        self._last_ask = max(1, n)
        return self._new_points(n) or ([self._repeated()] if n else [])

    def tell(
        self, points: Iterable[Any], values: ArrayLike, constraints: ArrayLike | None = None
    ) -> None:
        """Report the values of asked points. After an error the Tuner is as it was.

        Args:
            points: A list of points that are out, as they were asked or after a trip through JSON.
            values: One for each. NaN and both infinities count as failures.
            constraints: k numbers for each point, the same k every time. A point is feasible where
                all are at most 0.
        """
        self._enter(points, values, constraints, asked=True)
        self._iterations += 1

    def inject(
        self,
        points: Iterable[Any],
        values: ArrayLike | None = None,
        constraints: ArrayLike | None = None,
    ) -> None:
        """Bring in points of your own. After an error the Tuner is as it was.

        Args:
            points: A list of points in the space. Without values, they are the next to be asked.
            values: Their values, if they are known. They do not count in `evaluations`.
            constraints: With the values, as in `tell`.
        """
        if values is not None:
            self._enter(points, values, constraints, asked=False)
        elif constraints is not None:
            raise ValueError("inject takes constraints only together with values")
        else:
            self._books.given += self._numbers(points)

    def stop(self) -> dict[str, Any]:
        """The reasons to stop, by name; empty while the search should go on."""
        best, budget, books, cube = self._best, self._max_evaluations, self._books, self._space.cube
        reasons: dict[str, Any] = {}
        if self._target is not None and self.feasible and best.cost <= self._sign * self._target:
            reasons["target"] = self._target
        if budget is not None and self._evaluations + self._last_ask > budget:
            reasons["max_evaluations"] = budget
        if len(books.seen) >= cube.size and not books.out and not books.given:
            reasons["converged"] = "every point has been evaluated"
        idle = self._evaluations - best.evaluation
        if budget is None and idle > max(PATIENCE + PATIENCE_EACH * cube.d, best.evaluation):
            cause = "failed" if best.x is None else "stalled"
            reasons[cause] = f"no {'finite' if best.x is None else 'better'} value in {idle} trials"
        if self._skipped >= MOST_SKIPPED:
            reasons["stalled"] = f"the last {self._skipped} points were all infeasible"
        if reasons and self._constraints and not self.feasible:
            reasons["infeasible"] = best.shortfall()
        return reasons

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the best value so far, and the values against each parameter.

        Args:
            path: Save the picture there. Without it, show it with `matplotlib.pyplot.show()`.
        """
        if not self._books.table:
            raise ValueError("there is nothing to plot before the first tell()")
        return plots.draw(self._space, joined(self._books.table), self._sign, path)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint for `gcmc_opt.load`, atomically; also while points are out."""
        for slot in self._space.slots:
            try:
                trees.encode(slot.values, {})
            except TypeError as error:
                raise TypeError(
                    f"a checkpoint cannot hold the Choice {slot.name!r}: {error}. Choose among "
                    "names and look the objects up in f, or use pickle"
                ) from None
        serialization.save(self, path)

    def __repr__(self) -> str:
        d, (evaluations, _, fbest) = len(self._space.cube.free), self._standing()
        return f"<{type(self).__name__}: d={d}, evaluations={evaluations}, fbest={fbest:g}>"

    def _serve_host(self, sigma0: float | None, popsize: int | None) -> None:
        """For a host that keeps the trials itself, and lets its users set the local search."""
        strategy, self._books.capacity = self._strategy, 0
        strategy.local.sigma0, strategy.local.popsize = sigma0, popsize
        strategy.local_until = 0 if sigma0 is None else LOCAL_FIRST * (self._space.cube.d + 2)

    def _withdraw(self, point: Any) -> None:
        """It is out, and will never be told."""
        numbers = self._space.numbers(point)
        self._books.take_back(numbers, self._space.cube.rows(numbers))

    def _new_points(self, n: int) -> list[Any]:
        books, cube, points = self._books, self._space.cube, []

        def out() -> Array:
            return cube.rows(np.reshape([each.numbers for each in books.out], (-1, cube.d)))

        def is_new(row: Array) -> bool:
            return books.is_new(cube.numbers(row))

        for _ in range(n):
            left = (self._max_evaluations or math.inf) - self._evaluations
            if books.given:
                numbers = books.given.pop(0)
                proposal: Proposal | None = Proposal(cube.rows(numbers))
            elif len(books.seen) < cube.size:
                proposal = self._strategy.propose(out, left, is_new, self._rng)
                numbers = cube.numbers(proposal.row) if proposal else cube.low
            else:
                break
            if proposal:
                books.hand_out(Pending(numbers, proposal), n)
                points.append(self._space.point(numbers))
        return points

    def _repeated(self) -> Any:
        """A point that is out, since it may have been lost; or else the best."""
        books, cube = self._books, self._space.cube
        numbers = cube.low if self._best.x is None else self._best.x
        numbers = books.out[self._rng.integers(len(books.out))].numbers if books.out else numbers
        books.hand_out(Pending(numbers, Proposal(cube.rows(numbers))), 1)
        return self._space.point(numbers)

    def _numbers(self, points: Iterable[Any]) -> list[Array]:
        if isinstance(points, Mapping | str) or not np.iterable(points):
            raise TypeError(f"points must be a list; give one point as [point], got {points!r}")
        return [self._space.numbers(point) for point in points]

    def _enter(
        self, points: Any, values: Any, constraints: Any, asked: bool, skipping: bool = False
    ) -> None:
        rows = self._numbers(points)
        if asked:
            self._books.check_out(rows)
        X = np.reshape(rows, (len(rows), self._space.cube.d))
        told = arguments.told(X, self._sign, values, constraints if rows else None)
        if rows:
            self._constraints, _ = arguments.settle_widths(told, self._constraints, 0)
        for i, numbers in enumerate(rows):
            row, result = self._space.cube.rows(numbers), told.take([i])
            skipped = skipping and bool(result.violations()[0])
            self._skipped = self._skipped + 1 if skipped else 0
            self._evaluations += asked and not skipped
            if self._best.consider(result) is not None:
                self._best.evaluation = self._evaluations
            proposal = self._books.take_back(numbers, row) if asked else Proposal(row)
            self._books.enter(result, listed=not skipped)
            self._strategy.tell(proposal, told.take([i], row[None]))

    def _standing(self) -> Standing:
        return Standing(self._evaluations, self._iterations, self._sign * self._best.cost)

    def _expect(self, constraints: bool, residuals: bool) -> None:
        if residuals:
            raise ValueError("Tuner cannot use residuals; use GCMC, or return their sum of squares")

    def _expect_asks(self, n: int | None) -> None:
        self._last_ask, self._skipped = 1, 0

    def _is_broken_off(self) -> bool:
        return False

    def _open_generation(self, workers: int) -> list[Any]:
        left = (self._max_evaluations or math.inf) - self._evaluations
        return self._new_points(int(min(workers, left))) or [self._repeated()]

    def _next_points(self, running: int) -> list[Any]:
        return self._new_points(1) or ([] if running else [self._repeated()])

    def _keep(self, points: list[Any], outcome: Outcome, skipping: bool) -> None:
        self._enter(points, outcome.values, outcome.constraints, asked=True, skipping=skipping)

    def _close_generation(self, skipping: bool) -> None:
        self._iterations += 1

    def _report(self, points: list[Any], outcome: Outcome, skipping: bool) -> None:
        self._keep(points, outcome, skipping)
        self._close_generation(skipping)
