"""`Tuner`: the ask/tell contract for named parameters. `strategy` chooses the points."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks, trees
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import arguments, serialization
from gcmc_opt.core.draws import Told
from gcmc_opt.core.objectives import Objectives
from gcmc_opt.core.result import Result
from gcmc_opt.core.runnable import Runnable
from gcmc_opt.core.table import Table
from gcmc_opt.core.trial import Trial
from gcmc_opt.core.trials import Trials
from gcmc_opt.space.named import Named, Parameter
from gcmc_opt.tuning import front_plot, migrations, pareto, plots
from gcmc_opt.tuning.archive import Archive, costs_of
from gcmc_opt.tuning.sources.base import Origin
from gcmc_opt.tuning.sources.hypervolume import HypervolumeImprovement
from gcmc_opt.tuning.strategy import Strategy
from gcmc_opt.tuning.tables import listing, matching, results
from gcmc_opt.tuning.tables.rows import Rows, parameter_columns
from gcmc_opt.tuning.visited import Visited

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PATIENCE, PATIENCE_EACH = 500, 100  # with no budget: trials without a record, and more a dimension
MOST_SKIPPED = 3000  # in a row
MOST_OUT, MOST_NUMBERS_OUT = 50_000, 5_000_000  # in trials that are out; older ones are retired
OVERDUE = 512  # a trial is given up for lost after so many newer ones, or twice the largest ask(n)
MOST_PENDING = 64  # of the latest trials that are out, which the sources keep away from

Points: TypeAlias = Iterable[Any] | PathLike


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
        objectives: Two to six objectives, as in `{"error": "min", "speed": "max"}`. A point's value
            is then a dict by those names or a sequence in that order, and the answer is `front`.
        worst: For some objectives by name, the worst value that you would accept.
    """

    _from_the_script = ("_space",)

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
        objectives: Mapping[str, str] | None = None,
        worst: Mapping[str, float] | None = None,
    ) -> None:
        self._space = Named(space)
        cube = self._space.cube
        super().__init__(Trials(cube.d, Table()), maximize, max_evaluations, target, seed)
        self._strategy, self._visited, self._skipped = Strategy(cube), Visited(), 0
        if objectives is None and worst is not None:
            raise ValueError("worst= goes with objectives=; with one objective, use constraints")
        if objectives is not None:
            if maximize or target is not None:
                raise ValueError(
                    "with objectives= there is no single best value, so maximize= and target= do "
                    "not apply: give each objective its direction, and read the answer in `front`"
                )
            self._trials.objectives = Objectives(objectives, worst)
            self._front_search.archive = Archive(cube.d, self._trials.objectives.limits)

    @property
    def result(self) -> Result:
        """The best point and the counts so far.

        `xbest` and `xfavorite` are points, and differ only under noise. `iterations` counts the
        calls of `tell`. `stds` is the spread of the best points, as a share of each range.

        With several objectives, `xbest` is a compromise: the point of the `front` that is nearest
        to the best value of each, as a share of its range there. `fbest` is a dict of its values.
        While the front is empty, `xbest` is None.
        """
        if self._trials.objectives:
            return self._compromise(self._trials.objectives)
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
    def feasible(self) -> bool:
        """Whether `result.xbest` meets every constraint. False while there is no `xbest`."""
        if archive := self._front_search.archive:
            return bool(archive.on_front.any())
        return super().feasible

    @property
    def trials(self) -> list[dict[str, Any]]:
        """Each point that has a result, in order, as a row for `pandas.DataFrame`.

        Beside the parameters, a row has `value`, which is NaN for a failure, and with constraints
        also `constraints` and `feasible`. If a parameter has such a name, the column gets a `_`.
        """
        return self._listing.with_results()

    @property
    def front(self) -> list[dict[str, Any]]:
        """With several objectives, the trials that no other dominates, the best in the first first.

        Only trials that are feasible and within `worst` count. A row has the columns of `trials`,
        and its id as `trial`.
        """
        if not self._trials.objectives:
            raise AttributeError("only a Tuner with objectives= has a front; this one has a result")
        return self._listing.front()

    @property
    def pending(self) -> list[dict[str, Any]]:
        """The points that are out, each with its id as `trial`."""
        return self._listing.pending()

    @property
    def records(self) -> list[dict[str, Any]]:
        """Every trial, in the order of the ids, as a row for `pandas.DataFrame`.

        Beside the columns of `trials`, a row has its id as `trial`, its `state`, the times at which
        it was `started` and `finished`, and the `seconds` between them. The states are `pending`,
        `complete`, `failed`, `cancelled`, `injected`, and `outside` the space.
        """
        return self._listing.records()

    def stop(self) -> dict[str, Any]:
        """The reasons to stop, by name; empty while the search should go on.

        They are advice: `ask` and `tell` work afterwards too.
        """
        reasons = super().stop()
        if reasons and not self.feasible and self._trials.best.violation == 0:
            reasons["infeasible"] = "no trial is within the worst values that you would accept"
        return reasons

    def ask(self, n: int | None = None) -> list[Any]:
        """New points to evaluate. They may be told in any grouping, late or never.

        Args:
            n: How many; by default one, which makes the most of each value. A finite space gives
                fewer when it has no more, and repeats a point only rather than give none.
        """
        n = 1 if n is None else checks.count("n", n, minimum=0)
        arguments.check_size(n, self._space.cube.d, "n")
        self._trials.last_ask, self._trials.largest_ask = n, max(n, self._trials.largest_ask)
        trials = self._new_trials(n) or ([self._repeat()] if n else [])
        return [self._space.point(trial.point) for trial in trials]

    def tell(
        self,
        points: Points,
        values: ArrayLike | str | None = None,
        constraints: ArrayLike | str | None = None,
        *,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Report the results of asked points. After an error the Tuner is as it was.

        Args:
            points: A list of points that are out, a `DataFrame`, or the path of a CSV file. Other
                columns are ignored. A row with the `trial` of `pending` is told with the values
                that it now has. A row without one must be near exactly one point that is out.
            values: One for each row; NaN and both infinities count as failures. Or the name of the
                column that has them, by default `value`; with several objectives, a list of names.
                There "failed" marks a failure, and a row with a blank stays out.
            constraints: k numbers for each point, the same k every time. A point is feasible where
                all are at most 0. Or the names of their columns, by default `constraints`.
            residuals: In place of the values, m numbers for each point, the same m every time. The
                value is the sum of their squares.
        """
        rows, trials = self._rows(points), self._trials
        given = results.of(rows, values, constraints, residuals, blank_fails=False)
        found = matching.find(rows, given.rows, trials, self._visited)
        told = self._accepted([each.point for each in found], given)
        for id, _, cause in [each for each in found if each.outside][:1]:
            message = f"trial {id} was run outside the space, so it cannot be the answer: {cause}"
            warnings.warn(message, stacklevel=2)
        with self._updating():
            for i, each in enumerate(found):
                origin, before = self._origin(each), trials.evaluations
                trials.enter([each.id], told.take([i]), bool(each.outside))
                self._skipped = self._skipped + 1 if trials.evaluations == before else 0
                self._learn(origin, told.take([i]), bool(each.outside))
            trials.iterations += 1

    def inject(
        self,
        points: Points,
        values: ArrayLike | str | None = None,
        constraints: ArrayLike | str | None = None,
        *,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Bring in points of your own, or old trials. After an error the Tuner is as it was.

        Points with results are not asked again, and do not count in `evaluations`. They may lie
        outside the space: the search then learns from them, but none becomes the answer.

        Args:
            points: As in `tell`, though ids are ignored. Without values, they are the next points
                to be asked.
            values: As in `tell`, though a blank in their column is a failure.
            constraints: With the values, as in `tell`.
            residuals: In place of the values, as in `tell`.
        """
        rows = self._rows(points)
        if values is None and residuals is None and not rows.has_results():
            if constraints is not None:
                raise ValueError("inject takes constraints only together with values")
            points = rows.points_inside()
            if unread := rows.unread_numbers():
                advice = f"If {unread[0]!r} holds their results, pass that name as values"
                if self._trials.objectives:
                    advice = f"If {unread} hold their results, name each objective's as values"
                warnings.warn(f"these points are queued to be asked. {advice}", stacklevel=2)
            self._trials.enqueue(points)
            return
        given = results.of(rows, values, constraints, residuals, blank_fails=True)
        read, unusable = rows.usable_points(given.rows)
        told = self._accepted([point for point, _ in read.values()], given.only(list(read)))
        if unusable:
            message = f"{len(unusable)} rows have no place in this space, and are left out"
            warnings.warn(f"{message}; the first is {unusable[0]}", stacklevel=2)
        for i, (_, outside) in enumerate(read.values()):
            with self._updating():
                self._trials.enter_known(told.take([i]), bool(outside))
                self._skipped = 0
                self._learn(None, told.take([i]), bool(outside))

    def cancel(self, points: Points) -> None:
        """Say that trials that are out will never be told. Their points may be asked again.

        Args:
            points: As in `tell`. Where the space is a dict, a list of ids will do.
        """
        rows, trials = self._rows(points), self._trials
        found = matching.find(rows, list(range(len(rows))), trials, self._visited)
        with self._updating():
            for id, point, _ in found:
                asked = trials.out[id].point if id in trials.out else point
                trials.cancel(id, asked)
                if not trials.pending_at(asked):
                    self._visited.forget(asked)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the best value so far, and the values against each parameter.

        With several objectives, draw the front among all trials, and its hypervolume over time.

        Args:
            path: Save the picture there. Without it, show it with `matplotlib.pyplot.show()`.
        """
        if (told := self._table.results()) is None:
            raise ValueError("there is nothing to plot before the first tell()")
        if self._trials.objectives:
            return front_plot.draw(self._trials.objectives, told, path)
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
        found = self._standing("") if self._trials.objectives else f"fbest={self._fbest:g}"
        return f"<{type(self).__name__}: {counts}, {found}>"

    @classmethod
    def _migrate(cls, version: int, state: Tree) -> None:
        migrations.STEPS[version](state)

    @property
    def _table(self) -> Table:
        assert self._trials.table is not None
        return self._trials.table

    @property
    def _listing(self) -> listing.Listing:
        return listing.Listing(self._space, self._trials, self._sign)

    @property
    def _front_search(self) -> HypervolumeImprovement:
        sources, name = self._strategy.sources, HypervolumeImprovement.name
        source = sources.get(name) or HypervolumeImprovement(0)  # an older checkpoint has none
        assert isinstance(source, HypervolumeImprovement)
        return source

    def _rows(self, points: Points) -> Rows:
        return Rows(self._space, points, self._trials.objectives)

    def _compromise(self, objectives: Objectives) -> Result:
        """`result` for several objectives."""
        trials, cube = self._trials, self._space.cube
        point: Any = None
        costs, stds = np.full(len(objectives.names), math.inf), np.zeros(len(cube.free))
        stds[cube.free] = math.sqrt(1 / 12)
        if told := listing.front_results(trials):
            i = pareto.compromise(costs_of(told))
            point, costs = self._space.point(told.rows[i]), costs_of(told)[i]
            stds[cube.free] = cube.rows(told.rows).std(axis=0)
        values: Any = objectives.values(costs)
        counts = max(0, trials.evaluations - self._idle), trials.evaluations, trials.iterations
        return Result(point, values, *counts, point, stds, self.stop())

    @property
    def _idle(self) -> int:
        """The number of results since the last new best one, or since the front last grew."""
        if archive := self._front_search.archive:
            return archive.idle
        return self._trials.evaluations - self._trials.best.evaluation

    def _standing(self, spec: str) -> str:
        if self._trials.objectives:
            return f"front of {len(listing.front_results(self._trials) or ())}"
        return super()._standing(spec)

    def _reasons(self) -> dict[str, str]:
        trials, cube, reasons = self._trials, self._space.cube, {}
        if len(self._visited) >= cube.size and not len(trials.queued):
            waiting = self._unanswered()
            overdue = trials.count - max(OVERDUE, 2 * trials.largest_ask)
            if not (missing := self._visited.without_result()):
                reasons["converged"] = "every point has been evaluated"
            elif not waiting or waiting[-1].id < overdue:
                reasons["converged"] = f"every point has been asked; still out: {missing}"
        idle, found = self._idle, trials.best.x is not None
        patience = max(PATIENCE + PATIENCE_EACH * cube.d, trials.evaluations - idle)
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
            with self._updating():
                if len(trials.queued):
                    new.append(self._hand_out(trials.dequeue(1)[0], None))
                elif len(self._visited) >= cube.size:
                    break
                elif found := self._strategy.propose(pending, self._left, is_new, self._rng):
                    new.append(self._hand_out(cube.numbers(found.row), found.origin))
        return new

    def _unanswered(self) -> list[Trial]:
        """The trials that are out with a point that has no result."""
        return [t for t in self._trials.out.values() if not self._visited.has_result(t.point)]

    def _repeat(self) -> Trial:
        """Hand out again a point that is out, since it may have been lost; or else the best."""
        out, best = self._unanswered(), self._trials.best.x
        if out:
            return self._hand_out(out[self._rng.integers(len(out))].point, None)
        return self._hand_out(self._space.cube.low if best is None else best, None)

    def _hand_out(self, numbers: Array, origin: Origin | None) -> Trial:
        trials = self._trials
        self._visited.add(numbers, evaluated=False)
        trial = trials.hand_out(numbers, origin)
        room = min(MOST_OUT, MOST_NUMBERS_OUT // max(1, trials.dimension))
        if len(trials.out) > max(room, 2 * trials.largest_ask):
            trials.retire([next(iter(trials.out))], np.float64)
        return trial

    def _origin(self, found: matching.Found) -> Origin | None:
        """The origin of a told trial, unless it was run too far from the point that was asked."""
        if (trial := self._trials.out.get(found.id)) is None:
            return None
        if not np.array_equal(trial.point, found.point):
            close = matching.is_close(self._space.cube, trial.point, found.point)
            if close and found.outside:  # asking again would only be rounded in the same way
                self._visited.add(trial.point, evaluated=True)
            self._visited.forget(trial.point)
            if not close:
                return None
        return trial.origin if isinstance(trial.origin, Origin) else None

    def _accepted(self, points: list[Array], given: results.Results) -> Told:
        """Check results and turn them into costs."""
        X = np.reshape(points, (len(points), self._space.cube.d))
        if not points:
            return arguments.told(X, self._sign, [] if given.values is None else given.values, None)
        self._refuse_residuals(given.residuals is not None)
        if objectives := self._trials.objectives:
            told = objectives.told(X, given.values, given.constraints)
        else:
            told = arguments.told(X, self._sign, given.values, given.constraints, given.residuals)
        self._trials.settle_widths(told)
        return told

    def _learn(self, origin: Origin | None, result: Told, outside: bool) -> None:
        rows = self._space.cube.rows(result.rows, clip=not outside)
        if archive := self._front_search.archive:
            archive.add(result.take([0], rows), outside)
        if outside:
            self._strategy.inform(result.take([0], rows))
        else:
            self._visited.add(result.rows[0], evaluated=True)
            self._strategy.tell(origin, result.take([0], rows))

    @property
    def _left(self) -> float:
        """How many evaluations the budget still holds."""
        return (self._max_evaluations or math.inf) - self._trials.evaluations

    def _expect(self, constraints: bool, residuals: bool) -> None:
        self._refuse_residuals(residuals)
        self._skipped = 0  # a new call may bring other constraints

    def _next_trials(self, n: int, together: bool) -> list[Trial]:
        new = self._new_trials(int(min(n, self._left)))
        # When nothing new is left, the points that the user has asked and not told are run too.
        left = [t for t in ([] if new else self._unanswered()) if t.id not in self._trials.jobs]
        return new or left[:1] or ([] if self._trials.jobs else [self._repeat()])

    def _points(self, rows: Array) -> list[Any]:
        return [self._space.point(row) for row in rows]

    def _parameter_columns(self) -> list[str]:
        return list(parameter_columns(self._space))

    def _parameter_cells(self, row: Array) -> list[Any]:
        return listing.csv_cells(self._space, row)
