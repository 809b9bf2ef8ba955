"""Trained policies in the Minitaur's two physics, on the same randomised robots.

A fall is chaotic, and one more or less in four episodes moves a mean by a fifth. So each policy
plays until its difference is known well enough, whatever its size. About a quarter of an hour.
"""

import numpy as np
from scipy import stats

from benchmarks import report, store
from benchmarks.control.training_runs import trained
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

POLICIES, SEEDS, STEPS = ("linear", "oscillator"), 10, 300_000
FEWEST, MOST, ERROR = 6, 32, 0.05  # episodes, and the standard error as a share of the return


def measure(kind: str, seed: int) -> list[list[float]]:
    """For each robot, the returns in the tuned and in the reference physics."""
    _, policy, _ = trained(Config(policy=kind, steps=STEPS, seed=seed, workers=1))
    pairs: list[list[float]] = []
    with (
        tasks.Task(tasks.MINITAUR).opened() as tuned,
        tasks.Task(tasks.reference(tasks.MINITAUR)).opened() as reference,
    ):
        for robot in tasks.fresh_seeds(seed, MOST):
            pairs.append(
                [round(sum(tasks.rewards(e, policy, robot)), 3) for e in (tuned, reference)]
            )
            if len(pairs) >= FEWEST and gap(pairs)[1] <= ERROR:
                break
    return pairs


def gap(pairs: list[list[float]]) -> tuple[float, float]:
    """The tuned return's excess over the reference's, and its standard error, as shares of that."""
    tuned, reference = np.transpose(pairs)
    scale = abs(reference.mean())
    return float(np.mean(tuned - reference) / scale), float(stats.sem(tuned - reference) / scale)


def kept() -> store.Store:
    return store.named("physics_gap", lambda key: measure(*store.parts(key, "/")))


def table() -> str:
    results, rows = kept().results, []
    for kind in POLICIES:
        runs = [results[f"{kind}/{seed}"] for seed in range(SEEDS)]
        gaps, errors = np.transpose([gap(pairs) for pairs in runs])
        worst = np.abs(gaps).argmax()
        rows.append(
            [
                kind,
                sum(map(len, runs)),
                f"{np.median(np.abs(gaps)):.1%}",
                f"{gaps[worst]:+.1%} ± {1.96 * errors[worst]:.1%}",
                report.interval(gaps, ".1%"),
            ]
        )
    header = ["policies", "episodes", "median size of the gap", "worst gap", "mean gap"]
    return report.table(header, rows)


if __name__ == "__main__":
    runs = kept()
    for seed in range(SEEDS):
        for kind in POLICIES:
            pairs = runs.get(f"{kind}/{seed}")
            print(kind, seed, len(pairs), np.mean(pairs, axis=0).round(1), flush=True)
    report.publish("physics_gap", table())
