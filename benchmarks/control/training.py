"""`gcmc train` on small tasks beside a plain loop, and on others with one aid taken away.

Name studies to run only those. Stored runs are reused.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks import report, store
from benchmarks.control.training_runs import PLAIN, REACH, measure
from gcmc_opt.comparison.statistics import iqm, iqm_interval
from gcmc_opt.comparison.tables import number
from gcmc_opt.training.settings.tasks import MINITAUR

SEEDS = 10  # from 0 up; the aids were tuned on seeds from 1,000 up


class Study(NamedTuple):
    env: str
    steps: int
    episodes: int  # in a policy's score
    others: dict[str, int]  # the variants beside the defaults, and the seeds of each side
    settings: dict[str, Any] = {}  # noqa: RUF012

    @property
    def title(self) -> str:
        settings = "".join(f", {name} {value}" for name, value in self.settings.items())
        return self.env.rpartition("/")[2] + settings


PLAIN_TOO = {PLAIN: SEEDS}
STUDIES = {
    "minitaur": Study(MINITAUR, 150_000, 4, {"the horizon": 16, "the first step size": 16}),
    "hopper": Study("Hopper-v5", 150_000, 5, {"no pay for standing": 5}),
    "cheetah": Study("HalfCheetah-v5", 100_000, 5, {"the horizon": 8, "the outlook": 8}),
    "ant": Study("Ant-v5", 50_000, 3, {"the first step size": 3}),
    "cartpole": Study("CartPole-v1", 20_000, 10, PLAIN_TOO),
    "acrobot": Study("Acrobot-v1", 20_000, 10, {PLAIN: 60}),
    "acrobot-long": Study("Acrobot-v1", 100_000, 10, PLAIN_TOO),
    "pendulum": Study("Pendulum-v1", 50_000, 20, PLAIN_TOO),
    "mountain-car": Study("MountainCarContinuous-v0", 150_000, 20, PLAIN_TOO | {"the floor": 6}),
    "inverted-pendulum": Study("InvertedPendulum-v5", 20_000, 5, PLAIN_TOO),
    "reach-16": Study(REACH, 50_000, 100, PLAIN_TOO | {"the penalty": 6}, {"popsize": 16}),
    "double-pendulum": Study("InvertedDoublePendulum-v5", 30_000, 5, {PLAIN: SEEDS}),
}


def kept(name: str) -> store.Store:
    def make(key: str) -> dict[str, Any]:
        study, (variant, seed) = STUDIES[name], key.split("/")
        return measure(study.env, study.steps, study.settings, variant, int(seed), study.episodes)

    return store.named("training", make, section=name)


def run(name: str, variants: list[str] | None) -> None:
    study, runs = STUDIES[name], kept(name)
    defaults = {"defaults": max(study.others.values())}
    for variant, seeds in (defaults | study.others).items():
        for seed in range(seeds if variants is None or variant in variants else 0):
            result = runs.get(f"{variant}/{seed}")
            means = {key: round(float(np.mean(value)), 2) for key, value in result.items()}
            print(name, variant, seed, means, flush=True)


def scores(name: str, variant: str, policy: str) -> list[float]:
    """Each seed's mean return, for the policy `best` or `last`."""
    results = kept(name).results
    own = {int(k.split("/")[1]): run for k, run in results.items() if k.split("/")[0] == variant}
    return [float(np.mean(own[seed][policy])) for seed in sorted(own) if policy in own[seed]]


def _cell(values: list[float]) -> str:
    low, high = map(number, iqm_interval(values))
    return f"{number(iqm(values))} ({low} to {high})"


def returns_table() -> str:
    rows = []
    for name, study in STUDIES.items():
        if PLAIN in study.others:
            best, plain = scores(name, "defaults", "best"), scores(name, PLAIN, "last")
            rows.append([study.title, f"{study.steps:,}", len(best), _cell(best), _cell(plain)])
    header = ["task", "steps", "seeds", "`gcmc train`", "plain loop"]
    return report.table(header, rows)


def ablation_table() -> str:
    rows = []
    for name, study in STUDIES.items():
        for variant in study.others:
            if variant != PLAIN and (without := scores(name, variant, "last")):
                gains = np.subtract(scores(name, "defaults", "last")[: len(without)], without)
                low, high = stats.t.interval(0.95, len(gains) - 1, gains.mean(), stats.sem(gains))
                gain = f"{number(gains.mean())} ({number(low)} to {number(high)})"
                rows.append([variant, study.title, f"{study.steps:,}", len(gains), gain])
    return report.table(["aid", "task", "steps", "seeds", "return gained"], sorted(rows))


TABLES = {
    "training": returns_table,
    "training-ablation": ablation_table,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--only", nargs="*", metavar="VARIANT", help="such as defaults or plain")
    parser.add_argument("--publish", action="store_true", help="run nothing; write the tables")
    arguments = parser.parse_args()
    for study in [] if arguments.publish else arguments.studies or STUDIES:
        run(study, arguments.only)
    if arguments.publish or not arguments.studies:
        for block, table in TABLES.items():
            report.publish(block, table())
