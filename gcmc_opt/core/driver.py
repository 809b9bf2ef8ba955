"""The loop behind `optimize`."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array


@dataclass
class Objective:
    """The user's function, as one from a few rows to their values."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function, got {self.f!r}")

    def split(self, X: Array, workers: int) -> list[Array]:
        return np.array_split(X, min(workers, len(X)) if self.vectorized else len(X))

    def at(self, x: Array) -> float:
        return self(None, x[None])[0]

    def __call__(self, _shared: None, rows: Array) -> list[float]:
        # A copy, because f may change its argument.
        returned = self.f((rows if self.vectorized else rows[0]).copy(), *self.args)
        values = checks.floats("the result of f", returned)
        if values.size != len(rows):
            raise ValueError(
                f"f must return one number for each row, but gave shape {values.shape} "
                f"for {len(rows)}"
            )
        return list(values.ravel().tolist())


def run(
    opt: Any,
    objective: Objective,
    *,
    iterations: int | None,
    workers: int,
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

    with ExitStack() as stack:
        pool = None
        if workers > 1 or backend != "local" or address is not None:
            from gcmc_opt._workers import open_pool

            pool = stack.enter_context(
                open_pool(lambda: objective, workers, backend=backend, address=address)
            )
        show = stack.enter_context(_progress_bar(opt, iterations)) if progress else None

        for _ in itertools.islice(itertools.count(), iterations):
            if opt.stop():
                break
            X = opt.ask()
            if len(opt._paid) < len(X):
                tasks = objective.split(X[len(opt._paid) :], workers)
                lazily = (objective(None, rows) for rows in tasks)
                for values in pool.map(tasks) if pool else lazily:
                    opt._paid += values
            opt.tell(X, opt._paid)
            if show:
                show()
            # Only True ends the run: callbacks such as `lambda o: o.plot()` return other things.
            answer = callback(opt) if callback else None
            if answer is True or answer is np.True_:
                break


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
            task, completed=opt._evaluations, description=f"best {opt._sign * opt._best_cost:.6g}"
        )
