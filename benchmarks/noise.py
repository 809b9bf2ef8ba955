"""A sphere with additive N(0, 1) noise: the true value at the mean, as evaluations go on."""

from collections.abc import Callable, Iterator

import cma
import numpy as np
from scipy import stats

from benchmarks import report
from gcmc_opt import GCMC

DIMENSION = 10
BUDGETS = (1000, 10_000, 100_000)
SEEDS = range(101, 111)

Function = Callable[[np.ndarray], float]


def gcmc(f: Function, x0: np.ndarray, seed: int) -> Iterator[np.ndarray]:
    opt = GCMC(x0, 1.0, seed=seed)
    while True:
        X = opt.ask()
        opt.tell(X, [f(x) for x in X])
        yield opt.mean


def plain_cma(f: Function, x0: np.ndarray, seed: int, most: int = 0) -> Iterator[np.ndarray]:
    """With `most`, under the NoiseHandler, which may average that many evaluations of a point."""
    es = cma.CMAEvolutionStrategy(x0, 1.0, {"seed": seed, "verbose": -9})
    handler = cma.NoiseHandler(es.N, maxevals=[1, 1, most]) if most else None
    while True:
        X, values = es.ask_and_eval(f, evaluations=handler.evaluations if handler else 1)
        es.tell(X, values)
        if handler:
            es.sigma *= handler(X, values, f, es.ask)
        yield es.mean


SOLVERS = {
    "`GCMC`": gcmc,
    "`cma`": plain_cma,
    "`cma`, `NoiseHandler`": lambda *a: plain_cma(*a, most=1),
    "`cma`, `NoiseHandler` averaging up to 30": lambda *a: plain_cma(*a, most=30),
    "`cma`, `NoiseHandler` averaging up to 1,000": lambda *a: plain_cma(*a, most=1000),
}


def errors(solver: Callable[..., Iterator[np.ndarray]], seed: int) -> list[float]:
    rng, evaluations, found = np.random.default_rng(seed), 0, []

    def f(x: np.ndarray) -> float:
        nonlocal evaluations
        evaluations += 1
        return float(x @ x + rng.normal())

    means = solver(f, np.ones(DIMENSION), seed)
    for budget in BUDGETS:
        while evaluations < budget:
            mean = next(means)
        found.append(float(mean @ mean))
    return found


def cell(values: np.ndarray) -> str:
    logs = np.log(values)
    low, high = np.exp(stats.t.interval(0.95, len(logs) - 1, logs.mean(), stats.sem(logs)))
    return f"{np.exp(logs.mean()):.2g} ({low:.2g}–{high:.2g})"


if __name__ == "__main__":
    results = report.load("noise", {})
    for name, solver in SOLVERS.items():
        if name not in results:
            results[name] = [errors(solver, seed) for seed in SEEDS]
            report.save("noise", results)
    rows = [[name, *map(cell, np.transpose(results[name]))] for name in SOLVERS]
    report.publish("noise", report.table(["evaluations", *(f"{b:,}" for b in BUDGETS)], rows))
