"""The loops behind `optimize`: by whole generations, or row by row as workers come free."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple, Protocol

import numpy as np

from gcmc_opt._workers import Lost, Pool, WorkerError
from gcmc_opt._workers.protocol import RemoteTraceback
from gcmc_opt.core.objective import Objective, Outcome


class Standing(NamedTuple):
    """The part of `result` that costs nothing to read."""

    evaluations: int
    iterations: int
    fbest: float


class Driven(Protocol):
    """What the loops need of an optimizer, whatever its points are."""

    @property
    @abstractmethod
    def max_evaluations(self) -> int | None: ...

    @abstractmethod
    def ask(self, n: int | None = None) -> Any: ...

    @abstractmethod
    def stop(self) -> dict[str, Any]: ...

    @abstractmethod
    def _standing(self) -> Standing: ...

    @abstractmethod
    def _expect_asks(self, n: int | None) -> None:
        """From now on, `stop()` checks that the budget holds an `ask(n)`."""

    @abstractmethod
    def _is_broken_off(self) -> bool:
        """Whether an exception has left a generation with some of its values kept."""

    @abstractmethod
    def _open_generation(self, workers: int) -> Any:
        """The points of a generation that have no value yet. They fit in the budget."""

    def _next_points(self, running: int) -> Any:
        """One for a worker that is free; or none for now, if other jobs are `running`."""
        return self.ask(1)

    @abstractmethod
    def _keep(self, points: Any, outcome: Outcome, skipping: bool) -> None:
        """Take the outcome of the next of those points, so that an exception loses none."""

    @abstractmethod
    def _close_generation(self, skipping: bool) -> None:
        """All of them have been kept."""

    @abstractmethod
    def _report(self, points: Any, outcome: Outcome, skipping: bool) -> None:
        """Tell. With `skipping`, f was not called at infeasible points, and they cost nothing."""


class Loop:
    def __init__(
        self,
        opt: Driven,
        objective: Objective,
        pool: Pool | None,
        iterations: int | None,
        show: Callable[[], None] | None,
        callback: Callable[[Any], Any] | None,
    ) -> None:
        self.opt, self.objective, self.pool = opt, objective, pool
        self.show, self.callback = show, callback
        self.iterations = opt._standing().iterations
        self.last = math.inf if iterations is None else self.iterations + iterations
        self.running, self.ended = 0, False
        self.first_failure: Outcome | None = None
        self.succeeded = math.isfinite(opt._standing().fbest)

    def run(self, asynchronous: bool) -> None:
        self.opt._expect_asks(None)
        if asynchronous:
            # A budget too small for the rest of that generation may still hold single rows.
            if self.opt._is_broken_off() and not self._is_over():
                self._generation()
            self._row_by_row()
        else:
            while self._goes_on():
                self._generation()
        if (first := self.first_failure) and not self.succeeded:
            error = WorkerError(f"every job failed; the first {first.cause}\n{first.trace}".strip())
            raise error from (RemoteTraceback(first.trace) if first.trace else None)

    def _generation(self) -> None:
        workers, skipping = self.pool.size if self.pool else 1, self.objective.skip_infeasible
        if len(points := self.opt._open_generation(workers)):
            tasks = self.objective.split(points, workers)
            lazily = (self.objective(None, task) for task in tasks)
            results = self.pool.map(tasks) if self.pool else lazily
            for task, result in zip(tasks, results, strict=True):
                self.opt._keep(task, self._outcome(task, result), skipping)
        self.opt._close_generation(skipping)
        self._told()

    def _row_by_row(self) -> None:
        self.opt._expect_asks(1)
        with closing(self._stream()) as results:
            for points, result in results:
                self.running -= 1
                outcome = self._outcome(points, result)
                self.opt._report(points, outcome, self.objective.skip_infeasible)
                self._told()
                if self.running and "target" in self.opt.stop():
                    return  # the jobs that are out could add nothing

    def _stream(self) -> Any:
        def inline() -> Iterator[tuple[Any, Outcome]]:
            for points, _ in iter(self._next_task, None):
                yield points, self.objective(None, points)

        if self.pool:
            return self.pool.stream(self._next_task, label="the row {}".format)
        return inline()

    def _next_task(self) -> tuple[Any, Any] | None:
        budget = self.opt.max_evaluations or math.inf
        if not self._goes_on() or self.opt._standing().evaluations + self.running >= budget:
            return None
        if not len(points := self.opt._next_points(self.running)):
            return None
        self.running += 1
        return points, points

    def _goes_on(self) -> bool:
        self.ended = self.ended or self._is_over()
        return not self.ended

    def _is_over(self) -> bool:
        return self.opt._standing().iterations >= self.last or bool(self.opt.stop())

    def _outcome(self, points: Any, result: Outcome | Lost) -> Outcome:
        outcome = Outcome.failed(len(points), result.cause) if isinstance(result, Lost) else result
        if outcome.cause:
            with np.printoptions(threshold=20, linewidth=200):
                where = points[0] if len(points) == 1 else f"{points[0]} and {len(points) - 1} more"
                message = f"the job at {where} counts as failed: it {outcome.cause}"
            # The first may be a plain mistake in f, which should not wait for the end of the run.
            trace = "" if self.first_failure else f"\n{outcome.trace}".rstrip()
            warnings.warn(message + trace, RuntimeWarning, stacklevel=5)
            self.first_failure = self.first_failure or outcome
        elif not self.objective.skip_infeasible or not np.isnan(outcome.values).all():
            self.succeeded = True
        return outcome

    def _told(self) -> None:
        before, self.iterations = self.iterations, self.opt._standing().iterations
        if self.show:
            self.show()
        if self.callback and self.iterations > before and not self.ended:
            # Only True ends the run: callbacks such as `lambda o: o.plot()` return other things.
            answer = self.callback(self.opt)
            self.ended = answer is True or answer is np.True_
            self.iterations = self.opt._standing().iterations
