"""The loops behind `optimize`: by whole generations, or point by point as workers come free."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gcmc_opt._workers import Lost, Pool, WorkerError
from gcmc_opt._workers.interrupts import deferred
from gcmc_opt._workers.protocol import RemoteTraceback
from gcmc_opt.core.jobs import Jobs
from gcmc_opt.core.objective import Objective, Outcome
from gcmc_opt.core.trial import PENDING, Trial

NextTask = Callable[[], list[Trial] | None]


class Loop:
    """One call of `optimize`. It takes up the jobs that an earlier call has left unfinished.

    Args:
        open_pool: Starts the workers, which a finished run never needs. None is no workers.
        last: The count of generations at which it ends.
        show: Called after each `tell`.
        callback: The user's, called after each generation.
    """

    def __init__(
        self,
        jobs: Jobs,
        objective: Objective,
        open_pool: Callable[[], Pool] | None,
        last: float,
        show: Callable[[], None] | None,
        callback: Callable[[Any], Any] | None,
    ) -> None:
        self.jobs, self.opt, self.objective, self.open_pool = jobs, jobs.opt, objective, open_pool
        self.last, self.show, self.callback = last, show, callback
        self.running, self.ended = 0, False
        self.first_failure: Outcome | None = None
        self.succeeded = math.isfinite(jobs.trials.best.cost)

    @cached_property
    def pool(self) -> Pool | None:
        return self.open_pool() if self.open_pool else None

    def run(self, asynchronous: bool) -> None:
        trials = self.jobs.trials
        if self.jobs.ended and self.callback:  # in a stored run; it may have changed its mind since
            self.jobs.call_back(self.callback)
            if self.jobs.ended:
                return
        self.jobs.ended = False
        trials.last_ask = None
        if trials.generation and not self._fits(len(trials.generation)):
            self.jobs.split_generation()
        if asynchronous and trials.generation and not self._is_over():
            self._generation()
        if asynchronous or self.jobs.singles():
            trials.last_ask = 1
            self._point_by_point(ask=asynchronous)
        if not asynchronous:
            trials.last_ask = None
            while self._goes_on():
                self._generation()
        if self.jobs.error:
            raise self.jobs.error
        if (first := self.first_failure) and not self.succeeded:
            error = WorkerError(f"every job failed; the first {first.cause}\n{first.trace}".strip())
            raise error from (RemoteTraceback(first.trace) if first.trace else None)

    def _generation(self) -> None:
        workers = self.pool.size if self.pool else 1
        jobs = self.jobs.generation() or self._ask(workers, together=True)
        tasks = iter(self.objective.split([job for job in jobs if job.state == PENDING], workers))
        for _ in self._evaluate(lambda: next(tasks, None)):
            pass
        if not self.jobs.error:
            self._tell(jobs)

    def _point_by_point(self, ask: bool) -> None:
        """Finish the single jobs that were left, and with `ask` go on to new ones."""
        left = self.jobs.singles()
        for job in left:
            if job.state != PENDING:
                self._tell([job])
        again = iter([job for job in left if job.state == PENDING])
        if not self._goes_on():
            return

        def next_task() -> list[Trial] | None:
            if not self._fits(self.running + 1) or not self._goes_on():
                return None
            if job := next(again, None):
                return [job]
            return (self._ask(1, together=False) or None) if ask else None

        evaluated = self._evaluate(next_task)
        try:
            for task in evaluated:
                if not self.jobs.error:  # or else it waits, so that the next call can save it
                    self._tell(task)
                if self.running and "target" in self.opt.stop():
                    return  # the jobs that are out could add nothing
        finally:
            evaluated.close()

    def _evaluate(self, next_task: NextTask) -> Any:
        """Run tasks, which are lists of jobs, and yield each once its results have been kept."""

        def start() -> tuple[list[Trial], Any] | None:
            if (task := next_task()) is None or not self.jobs.can_start(self.running + len(task)):
                return None
            self.running += len(task)
            return task, self.jobs.start(task)

        def inline() -> Iterator[tuple[list[Trial], Outcome]]:
            for task, points in iter(start, None):
                yield task, self.objective(None, points)

        stream: Any = self.pool.stream(start, label=self._name) if self.pool else inline()
        try:
            for task, result in stream:
                self._keep(task, result)
                yield task
        finally:
            for task, result in stream.close() or ():
                self._keep(task, result)

    def _keep(self, task: list[Trial], result: Outcome | Lost) -> None:
        self.running -= len(task)
        outcome = Outcome.failed(len(task), result.cause) if isinstance(result, Lost) else result
        with deferred():
            self.jobs.finish(task, outcome)
        if outcome.cause:
            message = f"{self._name(task)} counts as failed: it {outcome.cause}"
            # The first may be a plain mistake in f, which should not wait for the end of the run.
            trace = "" if self.first_failure else f"\n{outcome.trace}".rstrip()
            warnings.warn(message + trace, RuntimeWarning, stacklevel=7)
            self.first_failure = self.first_failure or outcome
        elif outcome.skipped is None or not np.isnan(outcome.values).all():
            self.succeeded = True

    def _ask(self, n: int, together: bool) -> list[Trial]:
        with deferred():
            return self.jobs.ask(n, together)

    def _tell(self, jobs: list[Trial]) -> None:
        before = self.jobs.trials.iterations
        self.jobs.tell(jobs)
        if self.show:
            self.show()
        if self.callback and self.jobs.trials.iterations > before and not self.ended:
            self.jobs.call_back(self.callback)
            self.ended = self.jobs.ended

    def _fits(self, evaluations: int) -> bool:
        """Whether the budget holds so many more."""
        return self.jobs.trials.evaluations + evaluations <= (self.opt.max_evaluations or math.inf)

    def _goes_on(self) -> bool:
        self.ended = self.ended or bool(self.jobs.error) or self._is_over()
        return not self.ended

    def _is_over(self) -> bool:
        return self.jobs.trials.iterations >= self.last or bool(self.opt.stop())

    def _name(self, task: list[Trial]) -> str:
        more = f" and {len(task) - 1} more" if len(task) > 1 else ""
        with np.printoptions(threshold=20, linewidth=200):
            return f"the job at {self.jobs.points(task[:1])[0]}{more}"
