"""Which entrants meet on which problems, and how often one ends ahead of another."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report, store
from benchmarks.tuning.problems import REPORTED, Problem, problem
from benchmarks.tuning.solvers import PLAN_AHEAD, SOLVERS

OURS = "`Tuner`"
SEEDS = 3
LARGEST_D = 25  # that a budget counts
TIE = 1e-9  # values that agree to this share are level


class Study(NamedTuple):
    """Entrants are judged by their best value after each of the `marks`, which count trials."""

    title: str
    marks: tuple[int, ...]
    peers: tuple[str, ...]
    takes: Callable[[str, Problem], bool]
    per_dimension: bool = False


STUDIES = {
    "small": Study("d ≤ 10", (25, 80), ("TPE", "`GPSampler`"), lambda _, p: p.d <= 10),
    "long": Study(
        "d = 3 to 26",
        (20, 100, 500),
        ("`cma`", "ARRDE", "BiteOpt", "`GCMC`"),
        lambda name, _: not name.startswith("sklearn"),  # too slow for thousands of trials
        per_dimension=True,
    ),
}


class _Spent(Exception):
    pass


def run(study: Study, solver: str, name: str, seed: int) -> list[float]:
    """The best value at each mark. An entrant that plans ahead gets a run for each."""
    task = problem(name)
    marks = [mark * (min(task.d, LARGEST_D) if study.per_dimension else 1) for mark in study.marks]
    if solver in PLAN_AHEAD:
        return [min(_values(task, solver, mark, seed)[:mark]) for mark in marks]
    values = _values(task, solver, marks[-1], seed)
    return [min(values[:mark]) for mark in marks]


def _values(task: Problem, solver: str, budget: int, seed: int) -> list[float]:
    values: list[float] = []

    def f(x: Any) -> float:
        # Those two call from C++, and end by themselves.
        if len(values) >= budget and solver not in ("ARRDE", "BiteOpt"):
            raise _Spent
        values.append(task.f(x))
        return values[-1]

    with (
        contextlib.suppress(_Spent),
        warnings.catch_warnings(action="ignore"),
        threadpool_limits(1),
    ):
        SOLVERS[solver](task._replace(f=f), budget, seed)
    return values


def kept(study: str, solver: str) -> store.Store:
    def make(key: str) -> list[float]:
        return run(STUDIES[study], solver, *store.parts(key))

    return store.named("tuning", make, section=f"{study} {solver.strip('`')}")


def keys(study: str, names: Sequence[str], seeds: int = SEEDS) -> list[str]:
    chosen = [name for name in names if STUDIES[study].takes(name, problem(name))]
    return [f"{name} {seed}" for name in chosen for seed in range(seeds)]


def wins(ours: dict[str, list[float]], theirs: dict[str, list[float]]) -> dict[str, Any]:
    """The chance that a run of ours is lower at each mark, for each problem that both have run.

    A tie counts half.
    """
    shares, shared = {}, {key.split()[0] for key in theirs}
    for name in dict.fromkeys(key.split()[0] for key in ours if key.split()[0] in shared):
        a, b = (np.array([v for k, v in r.items() if k.split()[0] == name]) for r in (ours, theirs))
        level = np.isclose(a[:, None], b, rtol=TIE, atol=0)
        shares[name] = np.where(level, 0.5, a[:, None] < b).mean(axis=(0, 1))
    return shares


def figures(shares: dict[str, Any]) -> list[str]:
    """At each mark, the mean over the problems with its 95% bootstrap interval over them."""
    rows = np.array([*shares.values()])
    picks = np.random.default_rng(0).integers(len(rows), size=(2000, len(rows)))
    ends = np.percentile(rows[picks].mean(axis=1), [2.5, 97.5], axis=0)
    return [f"{m:.2f} ({a:.2f}–{b:.2f})" for m, a, b in zip(rows.mean(axis=0), *ends, strict=True)]


def reported(study: str, solver: str) -> dict[str, list[float]]:
    return {k: v for k, v in kept(study, solver).results.items() if k.split()[0] in REPORTED}


def table() -> str:
    rows = []
    for name, study in STUDIES.items():
        marks = ", ".join(f"{mark}{' d' * study.per_dimension}" for mark in study.marks)
        for peer in study.peers:
            shares = wins(reported(name, OURS), reported(name, peer))
            cells = [*figures(shares), "–"][:3]
            rows.append([f"{len(shares)}, {study.title}", peer, marks, *cells])
    return report.table(["problems", "peer", "trials", "first budget", "second", "third"], rows)
