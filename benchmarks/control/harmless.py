"""`gcmc train` with and without its aids, on the small tasks. Stored runs are reused."""

import argparse
import functools

import numpy as np

from benchmarks import report, store
from benchmarks.control import small_tasks, training_runs
from gcmc_opt import LinearPolicy
from gcmc_opt.comparison.tables import number
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

SEEDS, EPISODES = 10, 20
SHARE = "{:+.0%} ({:+.0%} to {:+.0%})"


def score(name: str, policy: Policy | None = None) -> float:
    """On episodes that no run has seen; by default of the untrained policy."""
    with tasks.Task(name).opened() as env:
        policy = policy or LinearPolicy(env.observation_space, env.action_space)
        return float(np.mean(tasks.play(env, policy, tasks.fresh_seeds(0, EPISODES))[0]))


@functools.cache
def untrained(name: str) -> float:
    return score(name)


def measure(name: str, seed: int, aids: bool) -> float:
    steps = small_tasks.TASKS[name].steps
    config = Config(env=name, steps=steps, seed=seed, workers=1, aids=aids)
    return score(name, training_runs.trained(config)[1])


def kept(aids: bool) -> store.Store:
    def make(key: str) -> float:
        return float(f"{measure(*store.parts(key), aids=aids):.6g}")

    return store.named("small_tasks", make, section="aids" if aids else "plain")


def shares(aided: list[float], plain: list[float], start: float) -> list[float]:
    """The aids' mean gain over plain training, as a share of what that gains; and its interval."""
    rng, gain = np.random.default_rng(0), np.mean(plain) - start
    a, b = (rng.choice(each, (2000, len(each))).mean(axis=1) for each in (aided, plain))
    return [x / gain for x in (np.mean(aided) - np.mean(plain), *np.percentile(a - b, [2.5, 97.5]))]


def table() -> str:
    """Prints each task's figures, and sums them up in a sentence."""
    found, results = {}, [kept(aids).results for aids in (True, False)]
    for name in small_tasks.REPORTED:
        aided, plain = ([each[f"{name} {seed}"] for seed in range(SEEDS)] for each in results)
        found[name] = shares(aided, plain, untrained(name))
        print(name, *map(number, (untrained(name), np.mean(plain), np.mean(aided))))
    worst, *_, best = (SHARE.format(*each) for each in sorted(found.values()))
    middle = np.median([each[0] for each in found.values()])
    return (
        f"Over {len(found)} tasks the median difference is {middle:+.0%}. "
        f"The worst is {worst}, and the best {best}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the tuning half; nothing is kept")
    if parser.parse_args().quick:
        for task in small_tasks.TUNING:
            aided, plain = ([measure(task, 1000 + i, on) for i in range(4)] for on in (True, False))
            print(task, SHARE.format(*shares(aided, plain, untrained(task))), flush=True)
    else:
        for task in small_tasks.REPORTED:
            for seed in range(SEEDS):
                print(task, seed, *(kept(aids).get(f"{task} {seed}") for aids in (True, False)))
        report.publish("small-tasks", table())
