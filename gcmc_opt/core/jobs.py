"""All that `optimize` does to an optimizer: it asks for jobs, keeps their results and tells them.

A result waits in the record of trials from the moment that it arrives, so an exception loses none.
"""

import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gcmc_opt.core import arguments
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.core.objective import Outcome
from gcmc_opt.core.trial import SKIPPED, Trial, state_of
from gcmc_opt.core.trials import Trials


class Driven(Protocol):
    """What `optimize` needs of an optimizer: three private hooks, beside its public calls."""

    _trials: Trials

    def _next_trials(self, n: int, together: bool) -> list[Trial]:
        """Ask for points, and return their trials.

        With `together` they are a generation for n workers, and fit in the budget. Otherwise n is
        1, and the list is empty if the worker must wait for a running job.
        """

    def _points(self, rows: np.ndarray) -> Any:
        """Rows of the record as `ask` would return them."""

    @property
    def maximize(self) -> bool: ...

    @property
    def max_evaluations(self) -> int | None: ...

    def stop(self) -> dict[str, Any]: ...

    def tell(self, *args: Any, **options: Any) -> None: ...


class Jobs:
    """The trials of an optimizer that `optimize` has taken on."""

    def __init__(self, opt: Driven) -> None:
        self.opt = opt
        self.ended = False  # whether the user's callback has ended the run
        self.error: Exception | None = None  # ends the run once the running jobs have finished

    @property
    def trials(self) -> Trials:
        return self.opt._trials

    def generation(self) -> list[Trial]:
        """The jobs that are to be told together."""
        return [self.trials.jobs[id] for id in self.trials.generation]

    def singles(self) -> list[Trial]:
        """The jobs that are to be told one by one."""
        together = set(self.trials.generation)
        return [job for id, job in self.trials.jobs.items() if id not in together]

    def split_generation(self) -> None:
        """Let its jobs be told one by one, unless they are a batch, which must stay whole."""
        if self.trials.generation[0] not in self.trials.batch_ids:
            self.trials.generation = []

    def points(self, jobs: list[Trial]) -> Any:
        return self.opt._points(np.array([job.point for job in jobs]))

    def ask(self, n: int, together: bool) -> list[Trial]:
        """Take on new jobs; see `Driven._next_trials`."""
        jobs = [Trial(trial.id, trial.point) for trial in self.opt._next_trials(n, together)]
        self.trials.jobs |= {job.id: job for job in jobs}
        if together:
            self.trials.generation = [job.id for job in jobs]
        return jobs

    def can_start(self, running: int) -> bool:
        """Whether the results of so many running jobs could be kept."""
        return True

    def start(self, jobs: list[Trial]) -> Any:
        """Note the time, and return the points for f."""
        now = time.time()
        for job in jobs:
            job.started = now
        return self.points(jobs)

    def finish(self, jobs: list[Trial], outcome: Outcome) -> None:
        """Keep the results of jobs until they are told."""
        values = outcome.values if outcome.residuals is None else None
        X, now = np.array([job.point for job in jobs]), time.time()
        if several := self.trials.objectives:
            told = several.told(X, values, outcome.constraints)
        else:
            told = arguments.told(X, self._sign, values, outcome.constraints, outcome.residuals)
        self.trials.settle_widths(told)
        for i, job in enumerate(jobs):
            job.result, job.finished = told.take([i], job.point[None]), now  # no copy of the row
            skipped = outcome.skipped is not None and outcome.skipped[i]
            job.state = SKIPPED if skipped else state_of(job.result)

    def tell(self, jobs: list[Trial]) -> None:
        """Hand finished jobs to the optimizer's own `tell`, which a subclass may have replaced."""
        values, more = self.result_arguments(joined([job.result for job in jobs if job.result]))
        # A subclass's `ask` may have changed the rows of a batch for f.
        is_batch = jobs[0].id in self.trials.batch_ids
        points = self.trials.batch.copy() if is_batch else self.points(jobs)
        self.opt.tell(points, *values, **more)
        self.trials.release(job.id for job in jobs)

    def result_arguments(self, told: Told) -> tuple[list[Any], dict[str, Any]]:
        """The arguments of `tell` after the points. A subclass may lack those not in use."""
        more = {"constraints": told.constraints} if told.constraints.size else {}
        if told.residuals.size:
            return [], more | {"residuals": told.residuals}
        if (several := self.trials.objectives) and told.objectives is not None:
            return [several.signs * told.objectives], more
        return [self._sign * told.costs], more

    def call_back(self, callback: Callable[[Any], Any]) -> None:
        # Only True ends the run: callbacks such as `lambda o: o.plot()` return other things.
        answer = callback(self.opt)
        self.ended = answer is True or answer is np.True_

    @property
    def _sign(self) -> float:
        return -1.0 if self.opt.maximize else 1.0
