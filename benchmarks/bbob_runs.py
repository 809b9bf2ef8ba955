"""Runs of one optimizer on BBOB problems, and the speed-up that compares two sets of them."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cma
import cocoex
import numpy as np

from benchmarks import report

FUNCTIONS = range(1, 25)
UNIMODAL = (1, 2, 5, 6, *range(8, 15))
RUGGED = tuple(f for f in FUNCTIONS if f not in UNIMODAL)
INSTANCES = (1, 2, 3)  # the defaults were tuned on instances from 11 up
TARGETS = np.logspace(2, -8, 51)
SIGMA0 = 2.0
MISSED = 0  # in place of an evaluation count

Runs = Mapping[str, str]  # "f d instance" -> the evaluations to each target, joined by spaces


class Finished(Exception):
    """The budget is spent, or the last target reached."""


class Problem:
    """A BBOB function that notes when each target is first reached."""

    def __init__(self, function: int, d: int, instance: int, budget_per_dimension: int) -> None:
        self.f = cocoex.BareProblem("bbob", function, d, instance)
        self.optimum = self.f.best_value()
        self.d = d
        self.budget = budget_per_dimension * d
        self.evaluations = 0
        self.hits = np.full(len(TARGETS), MISSED)
        self.rng = np.random.default_rng([function, d, instance])

    def start(self) -> tuple[np.ndarray, int]:
        """The next x0 and seed. Every optimizer sees the same sequence."""
        return self.rng.uniform(-4, 4, self.d), int(self.rng.integers(1, 2**31))

    def generation(self, X: Any) -> list[float]:
        """Evaluate a batch. A target that it reaches is charged with the whole batch."""
        values = [float(self.f(x)) for x in X]
        self.record(values)
        return values

    def record(self, values: list[float]) -> None:
        self.evaluations += len(values)
        if self.evaluations > self.budget:
            raise Finished
        reached = min(values) - self.optimum <= TARGETS
        self.hits[reached & (self.hits == MISSED)] = self.evaluations
        if reached[-1]:
            raise Finished


Solver = Callable[[Problem], None]  # one start; it is called again whenever it returns


def _loop(opt: Any, problem: Problem) -> None:
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, problem.generation(X))


def gcmc(problem: Problem, **options: Any) -> None:
    from gcmc_opt import GCMC

    x0, seed = problem.start()
    _loop(GCMC(x0, SIGMA0, seed=seed, **options), problem)


def plain_cma(problem: Problem, **options: Any) -> None:
    x0, seed = problem.start()
    _loop(cma.CMAEvolutionStrategy(x0, SIGMA0, {"seed": seed, "verbose": -9, **options}), problem)


def ipop_cma(problem: Problem) -> None:
    popsize = 4 + int(3 * np.log(problem.d))
    while True:
        plain_cma(problem, popsize=popsize)
        popsize *= 2


def lq_cma(problem: Problem) -> None:
    x0, seed = problem.start()
    options = {"seed": seed, "verbose": -9, "verb_log": 0}
    cma.fmin_lq_surr2(lambda x: problem.generation([x])[0], x0, SIGMA0, options)


def mirrored_modcma(problem: Problem) -> None:
    from modcma import c_maes

    x0, seed = problem.start()
    c_maes.utils.set_seed(seed)
    modules = c_maes.parameters.Modules()
    modules.active = modules.orthogonal = True
    modules.mirrored = c_maes.options.Mirror.PAIRWISE
    modules.sampler = c_maes.options.BaseSampler.UNIFORM
    # Its own restart criteria end a start; the next start is ours, as for the others.
    modules.restart_strategy = c_maes.options.RestartStrategy.STOP
    settings = c_maes.Settings(problem.d, modules, sigma0=SIGMA0, x0=x0, budget=2 * problem.budget)
    es = c_maes.ModularCMAES(c_maes.Parameters(settings))
    values: list[float] = []

    def f(x: np.ndarray) -> float:
        values.append(float(problem.f(x)))
        return values[-1]

    running = True
    while running:
        values.clear()
        running = es.step(f)
        problem.record(values)


def run(solver: Solver, key: str, budget_per_dimension: int = 1000) -> str:
    """Start `solver` again and again on the problem "f d instance", until it is finished."""
    function, d, instance = map(int, key.split())
    problem = Problem(function, d, instance, budget_per_dimension)
    with contextlib.suppress(Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            solver(problem)
    return " ".join(map(str, problem.hits))


def complete(
    name: str, solver: Solver, chosen: list[str], budget_per_dimension: int = 1000
) -> Runs:
    """The runs in results/bbob_NAME.json, after making those that it lacks."""
    runs = report.load(f"bbob_{name}", {})
    for key in chosen:
        if key not in runs:
            runs[key] = run(solver, key, budget_per_dimension)
            report.save(f"bbob_{name}", runs)
    return runs


def keys(
    functions: Iterable[int], dimensions: Iterable[int], instances: Iterable[int]
) -> list[str]:
    return [f"{f} {d} {i}" for d in dimensions for f in functions for i in instances]


def hits(runs: Runs, chosen: list[str]) -> np.ndarray:
    """Evaluations to each target, (problems, targets)."""
    return np.array([runs[key].split() for key in chosen], dtype=float)


def log_ratios(
    peer: Runs, ours: Runs, chosen: list[str], budget_per_dimension: int = 1000
) -> np.ndarray:
    """log(peer's evaluations / ours), (problems, targets); NaN where neither reached the target."""
    a, b = hits(peer, chosen), hits(ours, chosen)
    penalty = np.array([[2 * budget_per_dimension * int(key.split()[1])] for key in chosen])
    ratios = np.log(np.where(a == MISSED, penalty, a) / np.where(b == MISSED, penalty, b))
    return np.where((a == MISSED) & (b == MISSED), np.nan, ratios)


def speed_up(peer: Runs, ours: Runs, chosen: list[str], budget_per_dimension: int = 1000) -> float:
    """The geometric mean of the peer's evaluations over ours. A miss counts as twice the budget."""
    ratios = log_ratios(peer, ours, chosen, budget_per_dimension)
    return float(np.exp(np.nanmean(ratios))) if np.isfinite(ratios).any() else float("nan")


def speed_up_cell(
    peer: Runs, ours: Runs, chosen: list[str], budget_per_dimension: int = 1000
) -> str:
    """The speed-up with a 95% bootstrap interval, over the instances of each function and d."""
    if not set(chosen) <= set(ours):
        return "not run"
    n = len(INSTANCES)
    ratios = log_ratios(peer, ours, chosen, budget_per_dimension).reshape(-1, n, len(TARGETS))
    sums, counts = np.nansum(ratios, axis=2), np.isfinite(ratios).sum(axis=2)
    # Drawing n - 1 of n keeps the variance right where n is as small as 3.
    picks = np.random.default_rng(0).integers(n, size=(2000, n - 1, len(sums)))
    rows = np.arange(len(sums))
    draws = sums[rows, picks].sum(axis=(1, 2)) / counts[rows, picks].sum(axis=(1, 2))
    low, high = np.exp(np.percentile(draws, [2.5, 97.5]))
    return f"{np.exp(sums.sum() / counts.sum()):.2f} ({low:.2f}–{high:.2f})"
