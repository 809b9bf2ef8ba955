"""The linear policy on the walking task, with and without the mirror.

Name the conditions to run, as in `mirror/150000`; with none, all are run.
"""

import argparse

import numpy as np

from benchmarks import report, store
from benchmarks.control.training_runs import trained
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

NAME, EPISODES = "minitaur_mirror", 8
KINDS = ("plain", "mirror")
SEEDS = {150_000: 96, 600_000: 12}  # by budget; short runs vary by 60% from seed to seed


def measure(kind: str, steps: int, seed: int) -> float:
    """The mean return of a run's best policy, on episodes that the run has not seen."""
    _, policy, _ = trained(Config(mirror=kind == "mirror", steps=steps, seed=seed, workers=1))
    with tasks.Task(tasks.MINITAUR).opened() as env:
        returns, _ = tasks.play(env, policy, tasks.fresh_seeds(seed, EPISODES))
    return round(float(np.mean(returns)), 3)


def kept() -> store.Store:
    return store.named(NAME, lambda key: measure(*store.parts(key, "/")))


def table() -> str:
    results, rows = kept().results, []
    for steps in SEEDS:
        found = [[v for k, v in results.items() if k.startswith(f"{x}/{steps}/")] for x in KINDS]
        cells = [f"{report.interval(v, '.1f')} ({len(v)} seeds)" if v else "" for v in found]
        rows += [[f"{steps:,}", *cells]] * any(cells)
    return report.table(["steps", "without", "with `--mirror`"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conditions", nargs="*", default=[f"{k}/{n}" for n in SEEDS for k in KINDS])
    for condition in parser.parse_args().conditions:
        for seed in range(SEEDS[store.parts(condition, "/")[1]]):
            print(condition, seed, kept().get(f"{condition}/{seed}"), flush=True)
    report.publish(NAME, table())
