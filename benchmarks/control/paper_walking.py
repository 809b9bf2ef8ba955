"""Which samplers teach the Minitaur to walk, at the settings of Rowland, Choromanski et al. (2018).

A run ends once its policy walks, since a generation at m = 96 costs up to 192,000 steps.
Stored runs are reused. All of them take about two hours of one core.
"""

import argparse
import math
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks import report, store
from gcmc_opt import GradientES, LinearPolicy, PolicyEvaluator
from gcmc_opt.training.settings import tasks

SIGMA, LEARNING_RATE, WALKING = 0.1, 0.01, 10  # the paper's
ITERATIONS, SEEDS = 100, 10
CONFIRMING = 5  # further episodes, whose mean must walk too
DIRECTIONS = (8, 32, 48, 96)
SAMPLERS = ("iid", "orthogonal", "hadamard", "halton")
COUPLED = "orthogonal, coupled lengths"  # the paper has it ahead at m = 8 and 32
CELLS = [(method, m) for m in DIRECTIONS for method in SAMPLERS] + [(COUPLED, 8), (COUPLED, 32)]


def train(method: str, m: int, seed: int) -> dict[str, Any]:
    """The first iteration at which one episode walks, and the first at which the policy does."""
    sampler, estimator = method, "antithetic"
    if method == COUPLED:
        sampler, estimator = "orthogonal", "antithetic-coupled"
    with tasks.Task(tasks.MINITAUR).opened() as env:
        policy = LinearPolicy(env.observation_space, env.action_space)
    options = {"directions": m, "sampler": sampler, "estimator": estimator}
    opt = GradientES(
        policy.params, SIGMA, learning_rate=LEARNING_RATE, maximize=True, seed=seed, **options
    )
    once = walks = None
    with (
        threadpool_limits(1),
        PolicyEvaluator(tasks.MINITAUR, policy, workers=1, seed=seed) as evaluate,
    ):
        for iteration in range(1, ITERATIONS + 1):
            X = opt.ask()
            opt.tell(X, evaluate(X))
            first, *others = tasks.fresh_seeds(seed, 1 + CONFIRMING, stream=iteration)
            if evaluate.score(opt.mean, [first])[0][0] > WALKING:
                once = once or iteration
                if evaluate.score(opt.mean, others)[0].mean() > WALKING:
                    walks = iteration
                    break
    return {"once": once, "walks": walks, "steps": evaluate.steps}


def kept() -> store.Store:
    return store.named("paper_walking", lambda key: train(*store.parts(key, "/")))


def iterations(method: str, m: int, measure: str = "walks") -> np.ndarray:
    """Seed by seed; infinite where it never happened."""
    results = kept().results
    return np.array([results[f"{method}/{m}/{seed}"][measure] or math.inf for seed in range(SEEDS)])


def _cell(method: str, m: int) -> str:
    if (method, m) not in CELLS:
        return "–"
    found = np.sort(iterations(method, m))
    # The second and ninth of ten enclose the median with a chance of 98%.
    low, middle, high = (
        f"{value:g}" if value < math.inf else f">{ITERATIONS}"
        for value in (found[1], np.median(found), found[-2])
    )
    return f"{np.isfinite(found).sum()} walk; {middle} ({low} to {high})"


def _sooner(method: str, other: str) -> str:
    """The chance that a run of `method` walks before one of `other` at the same m."""
    sizes = [m for m in DIRECTIONS if (method, m) in CELLS]
    if method == other:
        return "–"
    signs = [
        np.sign(
            np.subtract(*(np.minimum(iterations(k, m), ITERATIONS + 1) for k in (other, method)))
        )
        for m in sizes
    ]
    # Runs with one seed share their episodes, so the seed is the independent unit.
    shares = (np.mean(signs, axis=0) + 1) / 2
    half = stats.t.ppf(0.975, SEEDS - 1) * stats.sem(shares)
    return f"{shares.mean():.0%} ± {half:.0%}"


def table() -> str:
    rows = [
        [
            f"`{method}`" if method in SAMPLERS else "`orthogonal`, coupled lengths",
            *(_cell(method, m) for m in DIRECTIONS),
            _sooner(method, "iid"),
            f"{np.isfinite(iterations(method, 8, 'once')).sum()} of {SEEDS}",
        ]
        for method in (*SAMPLERS, COUPLED)
    ]
    header = ["sampler", *(f"m = {m}" for m in DIRECTIONS), "sooner than `iid`"]
    return report.table([*header, "one episode above 10, m = 8"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, help="run only these, and write no table")
    chosen, runs = parser.parse_args().seeds, kept()
    for seed in chosen or range(SEEDS):
        for method, m in CELLS:
            key = f"{method}/{m}/{seed}"
            print(key, runs.get(key), flush=True)
    if not chosen:
        report.publish("paper_walking", table())
