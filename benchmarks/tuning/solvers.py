"""Each entrant, with its own defaults. It calls `f` until that raises, or its budget is spent."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import gcmc_opt
from benchmarks.tuning.problems import Problem

SIGMA0 = 0.25


def tuner(problem: Problem, budget: int, seed: int) -> None:
    space: dict[str, Any] = {"x": gcmc_opt.Real(0, 1, shape=problem.d)}
    space |= {f"c{i}": gcmc_opt.Choice(range(n)) for i, n in enumerate(problem.choices)}
    opt = gcmc_opt.Tuner(space, max_evaluations=budget, seed=seed)
    while not opt.stop():
        points = opt.ask()
        opt.tell(points, [problem.f(p["x"], [*p.values()][1:]) for p in points])


def gcmc(problem: Problem, budget: int, seed: int) -> None:
    opt = gcmc_opt.GCMC(np.full(problem.d, 0.5), SIGMA0, bounds=(0, 1), restarts=20, seed=seed)
    opt.optimize(problem.f, args=((),))


def cma_restarts(problem: Problem, budget: int, seed: int) -> None:
    import cma

    rng, x0 = np.random.default_rng(seed), np.full(problem.d, 0.5)
    for start in itertools.count():
        popsize = (4 + int(3 * math.log(problem.d))) * 2**start
        options = {"bounds": [0, 1], "popsize": popsize, "verbose": -9, "verb_log": 0}
        es = cma.CMAEvolutionStrategy(x0, SIGMA0, options | {"seed": int(rng.integers(1, 2**31))})
        es.optimize(problem.f, args=((),))
        x0 = rng.random(problem.d)


def biteopt(problem: Problem, budget: int, seed: int) -> None:
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    bounds, rng = Bounds([0.0] * problem.d, [1.0] * problem.d), np.random.default_rng(seed)
    bitecpp.minimize(lambda x: problem.f(np.array(x), ()), bounds, max_evaluations=budget, rg=rng)


def arrde(problem: Problem, budget: int, seed: int) -> None:
    from minionpy import Minimizer

    def f(X: Any) -> list[float]:
        return [problem.f(np.array(x), ()) for x in X]

    Minimizer(f, [(0.0, 1.0)] * problem.d, algo="ARRDE", maxevals=budget, seed=seed).optimize()


def catcma(problem: Problem, budget: int, seed: int) -> None:
    from cmaes import CatCMAwM

    es = CatCMAwM(x_space=[[0.0, 1.0]] * problem.d, c_space=list(problem.choices), seed=seed)
    while True:
        asked = [es.ask() for _ in range(es.population_size)]
        es.tell([(one, problem.f(one.x, one.c.argmax(axis=1))) for one in asked])


def _optuna(sampler: str) -> Callable[[Problem, int, int], None]:
    def solve(problem: Problem, budget: int, seed: int) -> None:
        import optuna

        from gcmc_opt.integrations.optuna import GCMCSampler

        def objective(trial: optuna.Trial) -> float:
            x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.d)]
            sizes = enumerate(problem.choices)
            picks = [trial.suggest_categorical(f"c{i}", range(n)) for i, n in sizes]
            return problem.f(np.array(x), picks)

        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        made = getattr(optuna.samplers, sampler, GCMCSampler)(seed=seed)
        optuna.create_study(sampler=made).optimize(objective, budget)

    return solve


SOLVERS = {
    "`Tuner`": tuner,
    "`GCMC`": gcmc,
    "`GCMCSampler`": _optuna("GCMCSampler"),
    "TPE": _optuna("TPESampler"),
    "`GPSampler`": _optuna("GPSampler"),
    "CatCMAwM": catcma,
    "`cma`": cma_restarts,
    "ARRDE": arrde,
    "BiteOpt": biteopt,
}
