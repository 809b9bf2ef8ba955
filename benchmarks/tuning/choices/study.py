"""The entrants, their stored runs, and the table."""

import logging
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gcmc_opt
from benchmarks import report, store
from benchmarks.tuning import studies
from benchmarks.tuning.choices import spaces
from benchmarks.tuning.choices.problems import REPORTED, WITH_BRANCHES, problem
from benchmarks.tuning.choices.spaces import Point, Problem

MARKS = (60, 300)
SEEDS, SLOW_SEEDS = 5, 2  # the second for SMAC
FIRST_FAILURE = 1e7  # for SMAC, before any trial has worked


def tuner(task: Problem, budget: int, seed: int) -> None:
    space = spaces.for_tuner(task.space)
    gcmc_opt.Tuner(space, max_evaluations=budget, seed=seed).optimize(task.f)


def _optuna(sampler: str, **options: Any) -> Callable[[Problem, int, int], None]:
    def solve(task: Problem, budget: int, seed: int) -> None:
        import optuna

        from gcmc_opt.integrations.optuna import GCMCSampler

        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        made = getattr(optuna.samplers, sampler, GCMCSampler)(seed=seed, **options)
        study = optuna.create_study(sampler=made)
        study.optimize(lambda trial: task.f(spaces.suggested(task.space, trial)), budget)

    return solve


def smac(task: Problem, budget: int, seed: int) -> None:
    from smac import HyperparameterOptimizationFacade, Scenario

    values = []

    def f(config: Any, seed: int = 0) -> float:
        """Its forest takes no infinity, so a failure counts as the worst value so far."""
        value = task.f({k: v.item() if isinstance(v, np.generic) else v for k, v in config.items()})
        if np.isfinite(value):
            values.append(value)
        return min(value, max(values, default=FIRST_FAILURE))

    with tempfile.TemporaryDirectory() as folder:
        space = spaces.for_smac(task.space)
        space.seed(seed)
        options = {"n_trials": budget, "seed": seed, "output_directory": Path(folder)}
        scenario = Scenario(space, deterministic=True, **options)
        HyperparameterOptimizationFacade(scenario, f, logging_level=logging.CRITICAL).optimize()


OURS = {"`Tuner`": tuner, "`GCMCSampler`": _optuna("GCMCSampler")}
PEERS = {
    "TPE": _optuna("TPESampler"),
    "TPE, grouped": _optuna("TPESampler", multivariate=True, group=True),
    "SMAC": smac,
}
SHORT = ("SMAC", "`GCMCSampler`")  # these run to the first mark only


def run(entrant: str, name: str, seed: int, marks: tuple[int, ...] = MARKS) -> list[float]:
    """The best value at each mark. The last mark is the budget."""
    task, values = problem(name), []

    def f(point: Point) -> float:
        values.append(task.f(point))
        return values[-1]

    marks = marks[:1] if entrant in SHORT else marks
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        (OURS | PEERS)[entrant](task._replace(f=f), marks[-1], seed)
    return [min(values[:mark]) for mark in marks]


def kept(entrant: str) -> store.Store:
    def make(key: str) -> list[float]:
        return run(entrant, *store.parts(key))

    return store.named("choices", make, section=entrant.strip("`"))


def figures(ours: dict[str, list[float]], theirs: dict[str, list[float]]) -> list[str]:
    """How often we end lower, at each mark that both have reached."""
    marks = min(map(len, [*ours.values(), *theirs.values()]))
    both = ({key: values[:marks] for key, values in runs.items()} for runs in (ours, theirs))
    return [*studies.figures(studies.wins(*both)), "–"][: len(MARKS)]


def reported(entrant: str, names: Any = REPORTED) -> dict[str, list[float]]:
    return {key: v for key, v in kept(entrant).results.items() if key.split()[0] in names}


def table() -> str:
    branched = [name for name in REPORTED if name in WITH_BRANCHES]
    flat = [name for name in REPORTED if name not in WITH_BRANCHES]
    lines = [("all", REPORTED, "`Tuner`", peer) for peer in PEERS]
    lines += [("with branches", branched, "`Tuner`", "TPE"), ("without", flat, "`Tuner`", "TPE")]
    lines += [("all", REPORTED, "`GCMCSampler`", "TPE")]
    rows = []
    for title, names, *entrants in lines:
        both = [reported(entrant, names) for entrant in entrants]
        counted = (f"{e} ({len(r) / len(names):g})" for e, r in zip(entrants, both, strict=True))
        rows.append([f"{len(names)}, {title}", *counted, *figures(*both)])
    head = ["problems", "entrant (seeds)", "peer (seeds)", *(f"{n} trials" for n in MARKS)]
    return report.table(head, rows)
