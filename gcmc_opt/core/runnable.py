"""What the optimizers and the Tuner share: the goal, the record of trials, and `optimize`."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored
from gcmc_opt._workers import Pool, open_pool
from gcmc_opt._workers.interrupts import deferred
from gcmc_opt.core import arguments
from gcmc_opt.core.cma_names import explained
from gcmc_opt.core.descriptions import noting_arguments
from gcmc_opt.core.driver import Loop
from gcmc_opt.core.folder import open_run
from gcmc_opt.core.jobs import Jobs
from gcmc_opt.core.objective import Catch, Objective
from gcmc_opt.core.result import Result
from gcmc_opt.core.trial import Trial
from gcmc_opt.core.trials import Trials

PROGRESS_SHARE = 0.02  # of the time at most goes to the text beside the progress bar

# A script may call `optimize(iterations=...)` several times. When it is run again, the folder takes
# its optimizer this many generations past the first call's end, and the later calls allow for that.
_AHEAD: WeakKeyDictionary[Trials, int] = WeakKeyDictionary()


class Runnable(Stored, ABC):
    """A search that `optimize` can drive, whatever its points are."""

    # Attributes that a resumed run takes from its script, since they may hold any objects.
    _from_the_script: ClassVar[tuple[str, ...]] = ()

    _arguments: dict[str, str]  # the constructor's, by which a run's folder knows its problem
    _sign: float  # cost = sign * value, and costs are minimised
    _max_evaluations: int | None
    _target: float | None
    _rng: np.random.Generator
    _trials: Trials

    def __init_subclass__(cls, record: str | None = None, **options: Any) -> None:
        super().__init_subclass__(record, **options)
        if record is not None:
            cls.__init__ = noting_arguments(cls.__init__)  # type: ignore[method-assign]

    def __init__(
        self,
        trials: Trials,
        maximize: bool,
        max_evaluations: int | None,
        target: float | None,
        seed: Seed,
    ) -> None:
        self._trials = trials
        self._sign = -1.0 if arguments.flag("maximize", maximize) else 1.0
        self.max_evaluations = max_evaluations
        self._target = None if target is None else arguments.number("target", target)
        self._rng = checks.generator(seed)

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
        value = None if isinstance(value, float) and value == math.inf else value  # as in cma
        if value is not None:
            value = checks.count("max_evaluations", value)
            if value < self._generation_size:
                size = self._generation_size
                raise ValueError(f"max_evaluations is {value}, less than one generation of {size}")
        self._max_evaluations = value

    @property
    def feasible(self) -> bool:
        """Whether `result.xbest` meets every constraint. False while there is no `xbest`."""
        return self._trials.best.violation == 0

    @property
    @abstractmethod
    def result(self) -> Result:
        """The best point and the counts so far."""

    @abstractmethod
    def ask(self, n: int | None = None) -> Any:
        """New points to evaluate."""

    @abstractmethod
    def tell(self, points: Any, values: Any, /, constraints: Any = None) -> None:
        """Report the results of asked points."""

    @abstractmethod
    def inject(self, points: Any, /, values: Any = None, constraints: Any = None) -> None:
        """Bring in points of your own, with or without their results."""

    def stop(self) -> dict[str, Any]:
        """The reasons to stop, by name; empty while the search should go on.

        They are advice: `ask` and `tell` work afterwards too.
        """
        reasons: dict[str, Any] = self._reasons()
        trials, target, budget = self._trials, self._target, self._max_evaluations
        if target is not None and self.feasible and trials.best.cost <= self._sign * target:
            reasons["target"] = target
        next_ask = trials.last_ask or self._generation_size
        if budget is not None and trials.evaluations + next_ask > budget:
            reasons["max_evaluations"] = budget
        if reasons and trials.constraints and not self.feasible:
            reasons["infeasible"] = trials.best.shortfall()
        return reasons

    def ask_and_eval(
        self, f: Callable[..., Any], args: tuple[Any, ...] = ()
    ) -> tuple[Any, list[Any]]:
        """The rows of `ask` and the values of `f` at them: `opt.tell(*opt.ask_and_eval(f))`."""
        X, objective = self.ask(), Objective(f, args, False, objectives=self._trials.objectives)
        return X, [objective.at(point) for point in X]

    @explained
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
        residuals: bool = False,
        timeout: float | None = None,
        catch: Catch | None = None,
        skip_infeasible: bool = False,
        run_dir: PathLike | None = None,
    ) -> Self:
        """Ask, evaluate and tell until `stop()`. It never passes `max_evaluations`.

        An exception or Ctrl-C comes through, and calling again repeats no job that finished. With
        `timeout` or `catch`, a job that fails or kills its worker is a failed value and a warning;
        only if every job has failed does the run end in a `WorkerError`, with the first traceback.

        Args:
            f: Takes a row, (d,), and returns a number. Lambdas and closures work on workers too.
            args: Further arguments for `f`.
            iterations: Return after this many more generations at the latest.
            workers: The number of processes that evaluate. With 1 and no `timeout`, `f` runs in
                this one.
            vectorized: `f` takes rows, (n, d), and returns n values.
            callback: Called with the optimizer after each generation. Return True to end the run.
            progress: Show a progress bar.
            backend: `"local"` or `"ray"`.
            address: The Ray cluster to join. None takes RAY_ADDRESS, or starts Ray on this machine.
            asynchronous: Give each worker a new row as soon as it is free. With several workers
                the run then depends on their timing, so a seed does not repeat it.
            constraints: A function, called like `f`, that returns k numbers for a row; or True if
                `f` returns `(value, constraints)`. A row is feasible where all are at most 0.
            residuals: `f` returns residuals, and the value is the sum of their squares.
            timeout: The seconds after which a job is stopped, and counts as failed.
            catch: The exceptions that make a job count as failed: a class, or a tuple of them.
            skip_infeasible: Call `constraints` first, and `f` only where they are met. The other
                rows do not count as evaluations.
            run_dir: A folder in which each result is saved as it comes, also as `trials.csv`. If it
                holds a run of this problem, the optimizer goes on from there.

        Returns:
            The optimizer itself, so that `opt.optimize(f).result` works.
        """
        objective = Objective(
            f,
            args,
            arguments.flag("vectorized", vectorized),
            constraints,
            arguments.flag("residuals", residuals),
            () if catch is None else catch,
            arguments.flag("skip_infeasible", skip_infeasible),
            self._trials.objectives,
        )
        asynchronous = arguments.flag("asynchronous", asynchronous)
        workers = checks.count("workers", workers)
        if iterations is not None:
            iterations = checks.count("iterations", iterations, minimum=0)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the optimizer, got {callback!r}")
        self._expect(objective.constrained, objective.residuals)
        if (known := self._trials.constraints) and not objective.constrained:
            raise ValueError(
                f"the number of constraints must not change: earlier rows had {known}, so "
                "optimize needs constraints="
            )

        ahead = _AHEAD.pop(self._trials, 0) if run_dir is not None else 0
        last = math.inf if iterations is None else self._trials.iterations - ahead + iterations
        inline = workers == 1 and backend == "local" and address is None and timeout is None

        def start_workers() -> Pool:
            where: dict[str, Any] = {"backend": backend, "address": address, "timeout": timeout}
            pool = stack.enter_context(open_pool(lambda: objective, workers, **where))
            pool.forgiving = timeout is not None or bool(objective.catch)
            return pool

        with ExitStack() as stack:
            jobs = Jobs(self)
            if run_dir is not None:
                jobs = stack.enter_context(open_run(run_dir, self, objective))
            show = stack.enter_context(self._progress_bar(last)) if progress else None
            loop = Loop(jobs, objective, None if inline else start_workers, last, show, callback)
            loop.run(asynchronous)
        if run_dir is not None and self._trials.iterations > last:
            _AHEAD[self._trials] = int(self._trials.iterations - last)
        return self

    def disp(self, modulo: int | None = None) -> None:
        """Print a line of progress: in generations 1 to 3, every 100th, and at a stop.

        Args:
            modulo: Print every `modulo`-th generation in place of every 100th; 0 prints nothing.
        """
        every = 100 if modulo is None else checks.count("modulo", modulo, minimum=0)
        evaluations, iterations = self._trials.evaluations, self._trials.iterations
        if every and (iterations <= 3 or iterations % every == 0 or self.stop()):
            reasons = f"  stop: {', '.join(self.stop())}" if self.stop() else ""
            print(
                f"generation {iterations:>5}  evaluations {evaluations:>7}  "
                f"{self._standing('< 17.10g')}{self._detail()}{reasons}"
            )

    def result_pretty(self) -> Result:
        """Print where the search stands, and return `result`."""
        result = self.result
        value = result.fbest if self._trials.objectives else f"{result.fbest:.10g}"
        with np.printoptions(threshold=8, linewidth=200):
            print(
                f"stop: {result.stop or 'no reason yet'}\n"
                f"best value {value}, at {result.evals_best} of "
                f"{result.evaluations} evaluations\n"
                f"best point {result.xbest}\nmean {result.xfavorite}\nstds {result.stds}"
            )
        return result

    @property
    def _fbest(self) -> float:
        return self._sign * self._trials.best.cost

    @property
    def _generation_size(self) -> int:
        """How many points a plain `ask()` returns."""
        return 1

    @abstractmethod
    def _reasons(self) -> dict[str, str]:
        """Why the search itself is over, whatever the budget and the target."""

    @abstractmethod
    def _next_trials(self, n: int, together: bool) -> list[Trial]:
        """Ask for the next jobs of `optimize`; see `jobs.Driven`."""

    @abstractmethod
    def _points(self, rows: Array) -> Any:
        """Rows of the record of trials as `ask` would return them."""

    @abstractmethod
    def _parameter_columns(self) -> list[str]:
        """The names of a point's columns in `trials.csv`."""

    @abstractmethod
    def _parameter_cells(self, row: Array) -> list[Any]:
        """What those columns hold for a row of the record of trials."""

    def _recover(self) -> None:
        """Make the search fit for use after an exception has broken off an update."""
        self._trials.recover()

    @contextmanager
    def _updating(self) -> Iterator[None]:
        """Around a change of state: Ctrl-C waits for its end, and any other exception is mended."""
        with deferred():
            try:
                yield
            except BaseException:
                self._recover()
                raise

    @abstractmethod
    def _expect(self, constraints: bool, residuals: bool) -> None:
        """Refuse what could not be honoured, before anything is evaluated."""

    def _refuse_residuals(self, residuals: bool) -> None:
        """Refuse residuals where the search could not use them."""
        if residuals and self._trials.objectives:
            raise ValueError("residuals make one objective, so they rule out objectives=")
        if residuals and self.maximize:
            raise ValueError("residuals are to be made small, so they rule out maximize=True")
        if residuals and self._trials.residuals == 0:
            raise ValueError("earlier rows were told values, so these cannot be told residuals")

    def _standing(self, spec: str) -> str:
        """What has been found so far, for a line of progress, with a value in this format."""
        return f"best {self._fbest:{spec}}"

    def _detail(self) -> str:
        """What the line of `disp` says after the best value."""
        return ""

    @contextmanager
    def _progress_bar(self, last: float) -> Iterator[Callable[[], None]]:
        from rich import progress

        done, ends = self._trials.evaluations, [self.max_evaluations]
        if last < math.inf and (popsize := getattr(self, "popsize", None)):
            ends.append(done + int(last - self._trials.iterations) * popsize)
        total = min((end for end in ends if end is not None), default=None)
        clock = progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn()
        columns = progress.BarColumn(), "{task.completed:.0f} evaluations", "{task.description}"

        due = -math.inf

        def show() -> None:
            nonlocal due
            bar.update(task, completed=self._trials.evaluations)
            if (begun := time.monotonic()) >= due:  # a large front is slow to find
                bar.update(task, description=self._standing(".6g"))
                due = begun + (time.monotonic() - begun) / PROGRESS_SHARE

        with progress.Progress(*columns, clock) as bar:
            task = bar.add_task("", total=total, completed=done)
            try:
                yield show
            finally:
                due = -math.inf
                show()
