"""The entrants, each with its own defaults, and how often one ends ahead of another."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gcmc_opt
from benchmarks import report, store
from benchmarks.objectives.problems import REPORTED, Problem, kept_scales, problem
from benchmarks.tuning.studies import figures, wins
from gcmc_opt.comparison.tables import number

OURS = "`Tuner`"
SEEDS = 5  # in short runs; long ones and those of `GPSampler` take minutes, and get one
REFERENCE = 1.1  # of the hypervolume, where the front spans 0 to 1 in each objective
MARKS = {"short": (60, 240), "long": (2000,)}  # a run has the last as its budget
PEERS = {"short": ("TPE", "NSGA-II", "`GPSampler`"), "long": ("TPE", "NSGA-II")}


def tuner(task: Problem, budget: int, seed: int) -> None:
    objectives = {f"f{i}": "min" for i in range(task.k)}
    space = gcmc_opt.Real(0, 1, shape=task.d)
    gcmc_opt.Tuner(space, objectives=objectives, max_evaluations=budget, seed=seed).optimize(task.f)


def _optuna(sampler: str, **options: Any) -> Callable[[Problem, int, int], None]:
    def solve(task: Problem, budget: int, seed: int) -> None:
        import optuna

        def objective(trial: optuna.Trial) -> list[float]:
            return task.f(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(task.d)]))

        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        made = getattr(optuna.samplers, sampler)(seed=seed, **options)
        optuna.create_study(directions=["minimize"] * task.k, sampler=made).optimize(
            objective, budget
        )

    return solve


SOLVERS = {
    OURS: tuner,
    "TPE": _optuna("TPESampler"),
    "NSGA-II": _optuna("NSGAIISampler"),
    "`GPSampler`": _optuna("GPSampler", deterministic_objective=True),
}


def loss(name: str, values: np.ndarray) -> float:
    """Minus the hypervolume; or, if that is 0, how far the nearest point is from having any."""
    import moocore

    best, worst = map(np.array, kept_scales().get(name))
    Y = (values[np.isfinite(values).all(axis=1)] - best) / (worst - best)
    if (shortfall := float((Y.max(axis=1) - REFERENCE).min(initial=1e300))) >= 0:
        return shortfall
    return -float(moocore.hypervolume(Y, ref=[REFERENCE] * len(best)))


def run(study: str, solver: str, name: str, seed: int) -> dict[str, Any]:
    task, values, marks = problem(name), [], MARKS[study]

    def f(x: np.ndarray) -> list[float]:
        values.append(task.f(x))
        return values[-1]

    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        start = time.process_time()
        SOLVERS[solver](task._replace(f=f), marks[-1], seed)
        seconds = time.process_time() - start
    return {"losses": [loss(name, np.array(values[:n])) for n in marks], "cpu": round(seconds, 2)}


def kept(study: str, solver: str) -> store.Store:
    return store.named(
        "objectives",
        lambda key: run(study, solver, *store.parts(key)),
        section=f"{study} {solver.strip('`')}",
        essence=lambda result: result["losses"],
    )


def keys(names: Sequence[str], seeds: int = SEEDS) -> list[str]:
    return [f"{name} {seed}" for seed in range(seeds) for name in names]


def reported(study: str, solver: str) -> dict[str, list[float]]:
    return {key: run["losses"] for key, run in _reported(study, solver).items()}


def _reported(study: str, solver: str) -> dict[str, Any]:
    return {key: run for key, run in kept(study, solver).results.items() if key in keys(REPORTED)}


def table() -> str:
    rows = []
    for study, peers in PEERS.items():
        for peer in peers:
            theirs = _reported(study, peer)
            names = {key.split()[0] for key in theirs}
            ours = {k: run for k, run in _reported(study, OURS).items() if k.split()[0] in names}
            shares = wins(reported(study, OURS), reported(study, peer))
            ms = [1000 * np.mean([run["cpu"] for run in runs.values()]) for runs in (ours, theirs)]
            times = " and ".join(number(each / MARKS[study][-1]) for each in ms)
            marks = " and ".join(f"{mark:,}" for mark in MARKS[study])
            rows.append([peer, len(names), marks, " and ".join(figures(shares)), times])
    header = ["peer", "problems", "trials", "the Tuner wins", "CPU ms a trial, ours and theirs"]
    return report.table(header, rows)
