"""Running a solver on a suite's problems, and keeping the outcomes."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import report, store
from benchmarks.functions.problem import Finished, Key, Problem

FIRST_TUNING_INSTANCE = 11
REPORTED = report.RESULTS / "functions"
TUNING = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "gcmc-opt", "benchmarks")


class NotRun(Exception):
    """A run that a table needs is not stored."""


@dataclass(frozen=True)
class Suite:
    """A family of problems under one condition."""

    name: str
    make: Callable[..., Problem]
    settings: dict[str, Any] = field(default_factory=dict)

    def problem(self, key: Key) -> Problem:
        return self.make(key, **self.settings)


@dataclass(frozen=True)
class Solver:
    """A way to solve problems. Its runs depend on a peer's `distribution`, or on our `sources`."""

    name: str
    label: str
    start: Callable[..., None]
    distribution: str | None = None
    sources: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)

    def code(self) -> list[str]:
        peer = [store.release(self.distribution)] if self.distribution else []
        return peer + ([store.source(*self.sources)] if self.sources else [])


def run(solver: Solver, suite: Suite, key: Key) -> str:
    """The outcome of one run, with as many starts as the problem allows."""
    problem = suite.problem(key)
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver.start(problem, **solver.options)
        while problem.restarts:
            solver.start(problem, **solver.options)
    return problem.outcome()


def kept(solver: Solver, suite: Suite, folder: Path = REPORTED) -> store.Store:
    """The stored runs that today's code and settings would make again."""
    origin = {
        "code": solver.code(),
        "solver": [solver.start.__name__, solver.options],
        "suite": [suite.make.__name__, suite.settings],
    }
    return store.Store(path(solver, suite, folder), origin)


def path(solver: Solver, suite: Suite, folder: Path = REPORTED) -> Path:
    return folder / suite.name / f"{solver.name}.json"


def complete(solver: Solver, suite: Suite, keys: Sequence[Key]) -> list[str]:
    """The outcomes for `keys`, after making the runs that are missing or stale."""
    tuning = keys[0].instance >= FIRST_TUNING_INSTANCE
    runs = kept(solver, suite, TUNING if tuning else REPORTED)
    if any(str(key) not in runs.results for key in keys):
        with threadpool_limits(1):
            for key in keys:
                runs.get(str(key), functools.partial(run, solver, suite, key))
    return [runs.results[str(key)] for key in keys]


def published(solver: Solver, suite: Suite, keys: Sequence[Key]) -> list[str]:
    """The stored outcomes, stale or not."""
    results = store.Store(path(solver, suite)).results
    if any(str(key) not in results for key in keys):
        raise NotRun(f"runs of {solver.name} on {suite.name}")
    return [results[str(key)] for key in keys]
