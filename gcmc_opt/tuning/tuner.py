"""`Tuner`: the ask/tell contract for named parameters. `strategy` chooses the points."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks, trees
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import arguments, serialization
from gcmc_opt.core.draws import Told
from gcmc_opt.core.result import Result
from gcmc_opt.core.runnable import Runnable
from gcmc_opt.core.table import Table
from gcmc_opt.core.trial import Trial
from gcmc_opt.core.trials import Trials
from gcmc_opt.space.named import Named, Parameter
from gcmc_opt.tuning import migrations, plots
from gcmc_opt.tuning.sources.base import Origin
from gcmc_opt.tuning.strategy import Strategy
from gcmc_opt.tuning.visited import Visited, key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATIENCE, PATIENCE_EACH = 500, 100  # with no budget: trials without a record, and more a dimension
MOST_SKIPPED = 3000  # in a row
MOST_OUT = 512  # trials that are kept whole; this grows with the largest ask(n)
MOST_PENDING = 64  # of the latest trials that are out, which the sources keep away from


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
    _strategy: Strategy
    _visited: Visited
    _skipped: int  # points in a row at which f was not called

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
        cube = self._space.cube
        super().__init__(Trials(cube.d, Table()), maximize, max_evaluations, target, seed)
        self._strategy, self._visited, self._skipped = Strategy(cube), Visited(), 0

    @property
    def result(self) -> Result:
        """The best point and the counts so far.

        `xbest` and `xfavorite` are points, and differ only under noise. `iterations` counts the
        calls of `tell`. `stds` is the spread of the best points, as a share of each range.
        """
        cube, elite = self._space.cube, self._strategy.evidence.elite
        trials = self._trials
        best: Any = None if trials.best.x is None else self._space.point(trials.best.x)
        row = self._strategy.estimate()
        favourite = best if row is None else self._space.point(cube.numbers(row))
        stds = np.zeros(len(cube.free))
        stds[cube.free] = elite.rows.std(axis=0) if len(elite) else math.sqrt(1 / 12)
        counts = trials.best.evaluation, trials.evaluations, trials.iterations
        return Result(best, self._fbest, *counts, favourite, stds, self.stop())

    @property
    def trials(self) -> list[dict[str, Any]]:
        """Each point that has a result, in order, as a row for `pandas.DataFrame`.

        Beside the parameters, a row has `value`, which is NaN for a failure, and with constraints
        also `constraints` and `feasible`. If a parameter has such a name, the column gets a `_`.
        """
        rows, told = [], self._table.results()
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
        self._trials.last_ask = n
        trials = self._new_trials(n) or ([self._repeat()] if n else [])
        return [self._space.point(trial.point) for trial in trials]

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
        rows, trials = self._numbers(points), self._trials
        ids = self._find(rows)
        told = self._accepted(rows, values, constraints)
        for i, id in enumerate(ids):
            origin, before = trials.out[id].origin if id in trials.out else None, trials.evaluations
            trials.enter([id], told.take([i]))
            self._skipped = self._skipped + 1 if trials.evaluations == before else 0
            self._learn(origin if isinstance(origin, Origin) else None, told.take([i]))
        trials.iterations += 1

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
            told = self._accepted(self._numbers(points), values, constraints)
            for i in range(len(told)):
                self._trials.enter_known(told.take([i]))
                self._skipped = 0
                self._learn(None, told.take([i]))
        elif constraints is not None:
            raise ValueError("inject takes constraints only together with values")
        else:
            self._trials.enqueue(self._numbers(points))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the best value so far, and the values against each parameter.

        Args:
            path: Save the picture there. Without it, show it with `matplotlib.pyplot.show()`.
        """
        if (told := self._table.results()) is None:
            raise ValueError("there is nothing to plot before the first tell()")
        return plots.draw(self._space, told, self._sign, path)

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
        counts = f"d={len(self._space.cube.free)}, evaluations={self._trials.evaluations}"
        return f"<{type(self).__name__}: {counts}, fbest={self._fbest:g}>"

    @classmethod
    def _migrate(cls, version: int, state: Tree) -> None:
        migrations.STEPS[version](state)

    @property
    def _table(self) -> Table:
        assert self._trials.table is not None
        return self._trials.table

    def _reasons(self) -> dict[str, str]:
        trials, cube, reasons = self._trials, self._space.cube, {}
        if len(self._visited) >= cube.size and not trials.out and not len(trials.queued):
            reasons["converged"] = "every point has been evaluated"
        idle, found = trials.evaluations - trials.best.evaluation, trials.best.x is not None
        patience = max(PATIENCE + PATIENCE_EACH * cube.d, trials.best.evaluation)
        if self._max_evaluations is None and idle > patience:
            cause, wanted = ("stalled", "better") if found else ("failed", "finite")
            reasons[cause] = f"no {wanted} value in {idle} trials"
        if self._skipped >= MOST_SKIPPED:
            reasons["stalled"] = f"the last {self._skipped} points were all infeasible"
        return reasons

    def _new_trials(self, n: int) -> list[Trial]:
        """Hand out up to n points that have not been asked, the user's own first."""
        trials, cube, new = self._trials, self._space.cube, []

        def pending() -> Array:
            latest = [*itertools.islice(reversed(trials.out.values()), MOST_PENDING)][::-1]
            return cube.rows(np.reshape([trial.point for trial in latest], (-1, cube.d)))

        def is_new(row: Array) -> bool:
            return cube.numbers(row) not in self._visited

        for _ in range(n):
            if len(trials.queued):
                new.append(self._hand_out(trials.dequeue(1)[0], None, n))
            elif len(self._visited) >= cube.size:
                break
            elif found := self._strategy.propose(pending, self._left, is_new, self._rng):
                new.append(self._hand_out(cube.numbers(found.row), found.origin, n))
        return new

    def _repeat(self) -> Trial:
        """Hand out again a point that is out, since it may have been lost; or else the best."""
        out, best = list(self._trials.out.values()), self._trials.best.x
        if out:
            return self._hand_out(out[self._rng.integers(len(out))].point, None, 1)
        return self._hand_out(self._space.cube.low if best is None else best, None, 1)

    def _hand_out(self, numbers: Array, origin: Origin | None, asked: int) -> Trial:
        self._visited.add(numbers, evaluated=False)
        trial = self._trials.hand_out(numbers, origin)
        if len(self._trials.out) > max(MOST_OUT, 2 * asked):
            self._trials.retire([next(iter(self._trials.out))], np.float64)
        return trial

    def _numbers(self, points: Iterable[Any]) -> Array:
        """The free numbers of the user's points, in rows."""
        if isinstance(points, Mapping | str) or not np.iterable(points):
            raise TypeError(f"points must be a list; give one point as [point], got {points!r}")
        rows = [self._space.numbers(point) for point in points]
        return np.reshape(rows, (len(rows), self._space.cube.d))

    def _find(self, rows: Array) -> list[int]:
        """The ids of the trials that are out with these points."""
        ids: list[int] = []
        for i, row in enumerate(rows):
            same = [t.id for t in self._trials.pending_at(row) if np.array_equal(t.point, row)]
            free = [id for id in same or self._trials.retired_at(key(row)) if id not in ids]
            if not free:
                cause = "is told twice" if row in self._visited else "was never asked"
                raise ValueError(
                    f"points[{i}] {cause}. Tell points as they were asked; for points of your own, "
                    "use inject(points, values)"
                )
            ids.append(next(filter(self._trials.has_result, free), free[0]))
        return ids

    def _accepted(self, rows: Array, values: Any, constraints: Any) -> Told:
        """Check results and turn them into costs."""
        told = arguments.told(rows, self._sign, values, constraints if len(rows) else None)
        if len(rows):
            self._trials.settle_widths(told)
        return told

    def _learn(self, origin: Origin | None, result: Told) -> None:
        self._visited.add(result.rows[0], evaluated=True)
        self._strategy.tell(origin, result.take([0], self._space.cube.rows(result.rows)))

    @property
    def _left(self) -> float:
        """How many evaluations the budget still holds."""
        return (self._max_evaluations or math.inf) - self._trials.evaluations

    def _expect(self, constraints: bool, residuals: bool) -> None:
        if residuals:
            raise ValueError("Tuner cannot use residuals; use GCMC, or return their sum of squares")
        self._skipped = 0  # a new call may bring other constraints

    def _next_trials(self, n: int, together: bool) -> list[Trial]:
        new = self._new_trials(int(min(n, self._left)))
        return new or ([] if self._trials.jobs else [self._repeat()])

    def _points(self, rows: Array) -> list[Any]:
        return [self._space.point(row) for row in rows]
