"""The loops behind `optimize`: by whole generations, or row by row as workers come free."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core.objective import Objective

if TYPE_CHECKING:
    from gcmc_opt._workers import Pool


def run(
    opt: Any,
    objective: Objective,
    *,
    iterations: int | None,
    workers: int,
    asynchronous: bool,
    callback: Callable[[Any], Any] | None,
    progress: bool,
    backend: str,
    address: str | None,
) -> None:
    workers = checks.count("workers", workers)
    if iterations is not None:
        iterations = checks.count("iterations", iterations, minimum=0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the optimizer, got {callback!r}")
    opt._expect_constraints(objective.constrained)

    with ExitStack() as stack:
        pool = None
        if workers > 1 or backend != "local" or address is not None:
            from gcmc_opt._workers import open_pool

            pool = stack.enter_context(
                open_pool(lambda: objective, workers, backend=backend, address=address)
            )
        show = stack.enter_context(_progress_bar(opt, iterations)) if progress else None
        loop = _Loop(opt, objective, pool, iterations, show, callback)
        if asynchronous:
            loop.row_by_row()
        else:
            loop.by_generations(workers)


class _Loop:
    def __init__(
        self,
        opt: Any,
        objective: Objective,
        pool: "Pool | None",
        iterations: int | None,
        show: Callable[[], None] | None,
        callback: Callable[[Any], Any] | None,
    ) -> None:
        self.opt, self.objective, self.pool = opt, objective, pool
        self.show, self.callback = show, callback
        self.last = math.inf if iterations is None else opt._iterations + iterations
        self.running, self.ended = 0, False

    def by_generations(self, workers: int) -> None:
        self.opt._ledger.last_ask = None  # so that the budget must hold a whole generation
        while self._goes_on():
            self._generation(workers)

    def row_by_row(self) -> None:
        if self.opt._ledger.held:  # an exception broke off a generation, which is paid for in part
            self.opt._ledger.last_ask = None
            if not self._is_over():  # a budget too small for the rest may still hold single rows
                self._generation(self.pool.size if self.pool else 1)
        self.opt._ledger.last_ask = 1
        if self.pool is None:
            for rows, _ in iter(self._next_task, None):
                self._finish(rows, *self.objective(None, rows))
            return
        with closing(self.pool.stream(self._next_task, label="the row {}".format)) as results:
            for rows, (values, constraints) in results:
                self._finish(rows, values, constraints)

    def _generation(self, workers: int) -> None:
        opt, objective = self.opt, self.objective
        X = opt.ask()
        if rest := len(X) - opt._ledger.held:
            tasks = objective.split(X[-rest:], workers)
            lazily = (objective(None, rows) for rows in tasks)
            for values, constraints in self.pool.map(tasks) if self.pool else lazily:
                opt._hold(values, constraints)
        self._tell(X, *opt._held())

    def _goes_on(self) -> bool:
        self.ended = self.ended or self._is_over()
        return not self.ended

    def _is_over(self) -> bool:
        return self.opt._iterations >= self.last or bool(self.opt.stop())

    def _next_task(self) -> tuple[Array, Array] | None:
        budget = self.opt.max_evaluations or math.inf
        if not self._goes_on() or self.opt._evaluations + self.running >= budget:
            return None
        self.running += 1
        rows = self.opt.ask(1)
        return rows, rows

    def _finish(self, rows: Array, values: Array, constraints: Array | None) -> None:
        self.running -= 1
        self._tell(rows, values, constraints)

    def _tell(self, X: Array, values: Any, constraints: Array | None) -> None:
        before = self.opt._iterations
        if constraints is None:  # a subclass may have overridden `tell` without that argument
            self.opt.tell(X, values)
        else:
            self.opt.tell(X, values, constraints=constraints)
        if self.show:
            self.show()
        if self.callback and self.opt._iterations > before and not self.ended:
            # Only True ends the run: callbacks such as `lambda o: o.plot()` return other things.
            answer = self.callback(self.opt)
            self.ended = answer is True or answer is np.True_


@contextmanager
def _progress_bar(opt: Any, iterations: int | None) -> Iterator[Callable[[], None]]:
    from rich import progress

    ends = [opt.max_evaluations]
    if iterations is not None:
        ends.append(opt._evaluations + iterations * opt.popsize)
    total = min((end for end in ends if end is not None), default=None)
    columns = (
        progress.BarColumn(),
        "{task.completed:.0f} evaluations",
        "{task.description}",
        progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns) as bar:
        task = bar.add_task("", total=total, completed=opt._evaluations)
        yield lambda: bar.update(
            task, completed=opt._evaluations, description=f"best {opt._sign * opt._best.cost:.6g}"
        )
