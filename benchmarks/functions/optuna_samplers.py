"""GCMCSampler beside CmaEsSampler and TPESampler."""

from collections.abc import Callable

import cocoex
import numpy as np
import optuna
from optuna.samplers import BaseSampler, CmaEsSampler, TPESampler
from scipy import stats

from benchmarks import report, store
from gcmc_opt.integrations.optuna import GCMCSampler

NAME = "optuna_samplers"
BUDGETS = (100, 500)
INSTANCE = 1
D = 5
FLOOR = 1e-8  # smaller errors count as this, as in BBOB

# Both evolution strategies leave categorical parameters to the same sampler.
SAMPLERS: dict[str, Callable[[int], BaseSampler]] = {
    "GCMCSampler": lambda seed: GCMCSampler(seed=seed),
    "CmaEsSampler": lambda seed: CmaEsSampler(
        seed=seed,
        independent_sampler=TPESampler(seed=seed, multivariate=False),
        warn_independent_sampling=False,
    ),
    "TPESampler": lambda seed: TPESampler(seed=seed),
}
GROUPS = {
    "floats, f1 to f14": ("floats", range(1, 15)),
    "floats, f15 to f24 (rugged)": ("floats", range(15, 25)),
    "mixed, odd f1 to f23": ("mixed", range(1, 25, 2)),
}


def errors(sampler: BaseSampler, kind: str, function: int, instance: int) -> list[float]:
    """The best value above the optimum, after each of the budgets."""
    f = cocoex.BareProblem("bbob", function, D, instance)
    optimum = np.asarray(f.best_parameter())
    # The grids pass through the optimum, so that it can be reached.
    offsets = optimum - np.round(optimum)
    levels = np.random.default_rng(function).permutation([-4, -2, 0, 2, 4]) + offsets[2]
    levels[np.abs(levels - optimum[2]).argmin()] = optimum[2]

    def objective(trial: optuna.Trial) -> float:
        x = []
        if kind == "mixed":
            x += [trial.suggest_int(f"n{i}", -5, 5) + offsets[i] for i in range(2)]
            x += [levels[trial.suggest_categorical("level", range(len(levels)))]]
        x += [trial.suggest_float(f"x{i}", -5, 5) for i in range(len(x), D)]
        return float(f(np.array(x)) - f.best_value())

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, max(BUDGETS))
    return [min(trial.value for trial in study.trials[:budget]) for budget in BUDGETS]


def row(runs: dict[str, list[float]], kind: str, functions: range, column: int) -> list[str]:
    logs = np.log10(
        [
            [max(runs[f"{name} {kind} {function}"][column], FLOOR) for function in functions]
            for name in SAMPLERS
        ]
    )
    wins = (stats.rankdata(logs, "min", axis=0) == 1).sum(axis=1)
    gains = [report.interval(peer - logs[0], ".2f") for peer in logs[1:]]
    return [" / ".join(map(str, wins)), *gains]


def kept(name: str) -> store.Store:
    def make(key: str) -> list[float]:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        kind, f = key.split()
        return errors(SAMPLERS[name](int(f)), kind, int(f), INSTANCE)

    return store.named("functions/optuna", make, section=name)


def main() -> None:
    runs = {
        f"{name} {kind} {f}": kept(name).get(f"{kind} {f}")
        for name in SAMPLERS
        for kind, functions in GROUPS.values()
        for f in functions
    }
    header = ["problems", "trials", "best: GCMC / CMA-ES / TPE", "digits over CMA-ES", "over TPE"]
    rows = [
        [label, budget, *row(runs, kind, functions, column)]
        for label, (kind, functions) in GROUPS.items()
        for column, budget in enumerate(BUDGETS)
    ]
    report.publish(NAME, report.table(header, rows))


if __name__ == "__main__":
    main()
