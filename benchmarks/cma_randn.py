"""cma with coupled samples against plain cma, on BBOB: python -m benchmarks.cma_randn"""

import cma
import numpy as np

from benchmarks import bbob_runs, report
from gcmc_opt.integrations.cma import CoupledRandn

NAME = "cma_randn"
DIMENSIONS = (5, 10)
INSTANCES = (1, 2, 3)
GROUPS = {"all 24": range(1, 25), "f1 to f14": range(1, 15), "f15 to f24, rugged": range(15, 25)}


def coupled_cma(problem: bbob_runs.Problem) -> None:
    x0, seed = problem.start()
    options = {"randn": CoupledRandn(seed=seed), "verbose": -9}
    es = cma.CMAEvolutionStrategy(x0, bbob_runs.SIGMA0, options)
    while not es.stop():
        X = es.ask()
        es.tell(X, problem.generation(X))


def cell(plain: bbob_runs.Runs, coupled: bbob_runs.Runs, keys: list[str]) -> str:
    """The speed-up, with a 95% bootstrap interval over the problems."""
    ratios = bbob_runs.log_ratios(plain, coupled, keys)
    draws = np.random.default_rng(0).choice(ratios, (2000, len(keys)))
    low, high = np.exp(np.percentile(np.nanmean(draws, axis=(1, 2)), [2.5, 97.5]))
    return f"{bbob_runs.speed_up(plain, coupled, keys):.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    plain, coupled = report.load("bbob_cma", {}), report.load(NAME, {})
    for key in bbob_runs.keys(range(1, 25), DIMENSIONS, INSTANCES):
        if key not in plain:
            plain[key] = bbob_runs.run(bbob_runs.plain_cma, key)
        if key not in coupled:
            coupled[key] = bbob_runs.run(coupled_cma, key)
            report.save(NAME, coupled)
    rows = [
        [name, *(cell(plain, coupled, bbob_runs.keys(group, [d], INSTANCES)) for d in DIMENSIONS)]
        for name, group in GROUPS.items()
    ]
    report.publish(NAME, report.table(["functions", *(f"d = {d}" for d in DIMENSIONS)], rows))


if __name__ == "__main__":
    main()
