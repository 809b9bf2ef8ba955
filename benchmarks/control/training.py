"""`gcmc train` with its defaults on each task, and with one aid taken away.

Name studies to run only those. Stored runs are reused.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np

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
    others: dict[str, int]  # the variants beside the defaults, and their seeds
    settings: dict[str, Any] = {}  # noqa: RUF012

    @property
    def title(self) -> str:
        settings = "".join(f", {name} {value}" for name, value in self.settings.items())
        return self.env.rpartition("/")[2] + settings


OSCILLATOR = {"policy": "oscillator"}
PLAIN_TOO = {PLAIN: SEEDS}
STUDIES = {
    "minitaur": Study(MINITAUR, 300_000, 4, {"the horizon": 6, "the first step size": 6}),
    "oscillator": Study(MINITAUR, 300_000, 4, {}, OSCILLATOR),
    "oscillator-early": Study(MINITAUR, 150_000, 2, {}, OSCILLATOR),
    "hopper": Study("Hopper-v5", 400_000, 5, {"no pay for standing": 3}),
    "cheetah": Study("HalfCheetah-v5", 300_000, 5, {"the horizon": 3, "the outlook": 3}),
    "ant": Study("Ant-v5", 150_000, 5, {"the first step size": 3}),
    "swimmer": Study("Swimmer-v5", 100_000, 2, {PLAIN: 30}),
    "swimmer-long": Study("Swimmer-v5", 300_000, 2, PLAIN_TOO),
    "cartpole": Study("CartPole-v1", 20_000, 10, PLAIN_TOO),
    "acrobot": Study("Acrobot-v1", 20_000, 10, {PLAIN: 60}),
    "acrobot-long": Study("Acrobot-v1", 100_000, 10, PLAIN_TOO),
    "pendulum": Study("Pendulum-v1", 50_000, 20, PLAIN_TOO),
    "pendulum-mlp": Study("Pendulum-v1", 500_000, 20, {}, {"policy": "mlp"}),
    "mountain-car": Study("MountainCarContinuous-v0", 150_000, 20, PLAIN_TOO | {"the floor": 6}),
    "inverted-pendulum": Study("InvertedPendulum-v5", 20_000, 5, PLAIN_TOO),
    "reach": Study(REACH, 50_000, 100, PLAIN_TOO),
    "reach-16": Study(REACH, 50_000, 100, PLAIN_TOO | {"the penalty": 6}, {"popsize": 16}),
    # Nothing was tuned on these.
    "double-pendulum": Study("InvertedDoublePendulum-v5", 30_000, 5, {PLAIN: SEEDS}),
    "reacher": Study("Reacher-v5", 30_000, 20, {PLAIN: SEEDS}),
}


def kept(name: str) -> store.Store:
    def make(key: str) -> dict[str, Any]:
        study, (variant, seed) = STUDIES[name], key.split("/")
        return measure(study.env, study.steps, study.settings, variant, int(seed), study.episodes)

    return store.named("training", make, section=name)


def run(name: str, variants: list[str] | None) -> None:
    study, runs = STUDIES[name], kept(name)
    defaults = {"defaults": study.others.get(PLAIN, SEEDS)}  # as many seeds as its rival
    for variant, seeds in (defaults | study.others).items():
        for seed in range(seeds if variants is None or variant in variants else 0):
            result = runs.get(f"{variant}/{seed}")
            means = {key: round(float(np.mean(value)), 2) for key, value in result.items()}
            print(name, variant, seed, means, flush=True)


def scores(name: str, variant: str, policy: str) -> list[float]:
    """Each seed's mean return, for the policy `best` or `last`, or in the `reference`."""
    results = kept(name).results
    own = {int(k.split("/")[1]): run for k, run in results.items() if k.split("/")[0] == variant}
    return [float(np.mean(own[seed][policy])) for seed in sorted(own) if policy in own[seed]]


def _cell(values: list[float]) -> str:
    if not values:
        return "–"
    low, high = map(number, iqm_interval(values))
    return f"{number(iqm(values))} ({low} to {high})"


def returns_table() -> str:
    rows = []
    for name, study in STUDIES.items():
        best = scores(name, "defaults", "reference") or scores(name, "defaults", "best")
        plain = scores(name, PLAIN, "last")
        if not best:
            continue
        cells = [_cell(best), _cell(scores(name, "defaults", "last")), _cell(plain)]
        rows.append([study.title, f"{study.steps:,}", len(best), *cells])
    header = ["task", "steps", "seeds", "`policy.npz`", "`last.npz`", "plain loop"]
    return report.table(header, rows)


def ablation_table() -> str:
    rows = []
    for name, study in STUDIES.items():
        for variant in study.others:
            if variant != PLAIN and (without := scores(name, variant, "last")):
                both = scores(name, "defaults", "last")[: len(without)], without
                rows.append([variant, study.title, len(without), *map(_cell, both)])
    return report.table(["aid", "task", "seeds", "with", "without"], sorted(rows))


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
