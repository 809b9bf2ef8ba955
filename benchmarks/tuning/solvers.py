"""Each entrant, as its docs advise for a deterministic function in a box.

It calls `f` until that raises, or its budget is spent. A failure is infinity, which Optuna's
`GPSampler` clips to the worst value so far. The others use only the order of the values, and those
that need a number get a huge one.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import gcmc_opt
from benchmarks.tuning.problems import Problem

SIGMA0 = 0.25
HUGE = 1e300


def tuner(problem: Problem, budget: int, seed: int) -> None:
    space = {"x": gcmc_opt.Real(0, 1, shape=problem.d)}
    gcmc_opt.Tuner(space, max_evaluations=budget, seed=seed).optimize(lambda p: problem.f(p["x"]))


def _finite(problem: Problem) -> Callable[[Any], float]:
    return lambda x: min(problem.f(np.array(x)), HUGE)


def gcmc(problem: Problem, budget: int, seed: int) -> None:
    opt = gcmc_opt.GCMC(np.full(problem.d, 0.5), SIGMA0, bounds=(0, 1), restarts=20, seed=seed)
    opt.optimize(problem.f)


def cma_restarts(problem: Problem, budget: int, seed: int) -> None:
    import cma

    rng, x0 = np.random.default_rng(seed), np.full(problem.d, 0.5)
    for start in itertools.count():
        popsize = (4 + int(3 * math.log(problem.d))) * 2**start
        options = {"bounds": [0, 1], "popsize": popsize, "verbose": -9, "verb_log": 0}
        es = cma.CMAEvolutionStrategy(x0, SIGMA0, options | {"seed": int(rng.integers(1, 2**31))})
        es.optimize(_finite(problem))
        x0 = rng.random(problem.d)


def biteopt(problem: Problem, budget: int, seed: int) -> None:
    from fcmaes import bitecpp
    from scipy.optimize import Bounds

    bounds, rng = Bounds([0.0] * problem.d, [1.0] * problem.d), np.random.default_rng(seed)
    bitecpp.minimize(_finite(problem), bounds, max_evaluations=budget, rg=rng)


def arrde(problem: Problem, budget: int, seed: int) -> None:
    from minionpy import Minimizer

    def f(X: Any) -> list[float]:
        return list(map(_finite(problem), X))

    Minimizer(f, [(0.0, 1.0)] * problem.d, algo="ARRDE", maxevals=budget, seed=seed).optimize()


def _optuna(sampler: str, **options: Any) -> Callable[[Problem, int, int], None]:
    def solve(problem: Problem, budget: int, seed: int) -> None:
        import optuna

        def objective(trial: optuna.Trial) -> float:
            x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.d)]
            return problem.f(np.array(x))

        optuna.logging.set_verbosity(optuna.logging.CRITICAL)
        made = getattr(optuna.samplers, sampler)(seed=seed, **options)
        optuna.create_study(sampler=made).optimize(objective, budget)

    return solve


SOLVERS = {
    "`Tuner`": tuner,
    "`GCMC`": gcmc,
    "TPE": _optuna("TPESampler"),
    "`GPSampler`": _optuna("GPSampler", deterministic_objective=True),
    "`cma`": cma_restarts,
    "ARRDE": arrde,
    "BiteOpt": biteopt,
}
PLAN_AHEAD = ("`Tuner`", "ARRDE")  # their search depends on the budget that they are told
