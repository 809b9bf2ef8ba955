"""Running a solver on a suite's problems, and keeping the outcomes."""

import contextlib
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import report, store
from benchmarks.functions.problem import Finished, Key, Problem

FIRST_TUNING_INSTANCE = 11
REPORTED = report.RESULTS / "functions"
TUNING = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "gcmc-opt", "benchmarks")
_TRIED: dict[tuple[str, str, Key], str] = {}


class NotRun(Exception):
    """A run that a table needs is not stored."""


@dataclass(frozen=True)
class Suite:
    """A family of problems under one condition. Small suites may share a `file`."""

    name: str
    make: Callable[..., Problem]
    settings: dict[str, Any] = field(default_factory=dict)
    file: str = ""

    def problem(self, key: Key) -> Problem:
        return self.make(key, **self.settings)


@dataclass(frozen=True)
class Solver:
    """A way to solve problems. A peer names its `distribution`."""

    name: str
    label: str
    start: Callable[..., None]
    distribution: str | None = None
    options: dict[str, Any] = field(default_factory=dict)


def run(solver: Solver, suite: Suite, key: Key) -> str:
    """The outcome of one run, with as many starts as the problem allows."""
    problem = suite.problem(key)
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        solver.start(problem, **solver.options)
        while problem.restarts:
            solver.start(problem, **solver.options)
    return problem.outcome()


def kept(solver: Solver, suite: Suite, folder: Path = REPORTED) -> store.Store:
    def make(key: str) -> str:
        return run(solver, suite, Key(*map(int, key.split())))

    return store.Store(folder / f"{suite.file or suite.name}.jsonl", make, _section(solver, suite))


def _section(solver: Solver, suite: Suite) -> str:
    return f"{suite.name} {solver.name}" if suite.file else solver.name


def complete(solver: Solver, suite: Suite, keys: Sequence[Key]) -> list[str]:
    """The outcomes for `keys`, after making the runs that are missing."""
    with threadpool_limits(1):
        if keys[0].instance < FIRST_TUNING_INSTANCE:
            runs = kept(solver, suite)
        elif solver.distribution:
            runs = kept(solver, suite, TUNING / metadata.version(solver.distribution))
        else:  # tuning is for trying changes, so our own runs are not kept
            return [
                _tried(solver.name, suite.name, key, partial(run, solver, suite, key))
                for key in keys
            ]
        return [runs.get(str(key)) for key in keys]


def _tried(solver: str, suite: str, key: Key, make: Callable[[], str]) -> str:
    if (solver, suite, key) not in _TRIED:
        _TRIED[solver, suite, key] = make()
    return _TRIED[solver, suite, key]


def published(solver: Solver, suite: Suite, keys: Sequence[Key]) -> list[str]:
    """The stored outcomes."""
    results = kept(solver, suite).results
    if any(str(key) not in results for key in keys):
        raise NotRun(f"runs of {solver.name} on {suite.name}")
    return [results[str(key)] for key in keys]
