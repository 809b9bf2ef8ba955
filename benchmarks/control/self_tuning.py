"""`gcmc train` with no other setting, on tasks that need it to find something out by itself.

Stored runs are reused. Name some rows, such as `Point-v0`, to run only those.
"""

import argparse
import re
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from benchmarks import report, store
from benchmarks.control import harmless, small_tasks, training_runs
from gcmc_opt.comparison.tables import number
from gcmc_opt.training.settings import networks, tasks
from gcmc_opt.training.settings.config import Config

MODULE = "benchmarks.control.self_tuning"
POINT = "benchmarks/Point-v0"


class Point(gymnasium.Env[Any, Any]):
    """Step from a random start to a random goal. The best return is about -1.2."""

    observation_space = Box(-np.inf, np.inf, (2,), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x, self.goal = self.np_random.uniform(-1, 1, 2).tolist()
        return np.array([self.x, self.goal]), {}

    def step(self, action: Any) -> Any:
        self.x += 0.2 * float(action[0])
        return np.array([self.x, self.goal]), -abs(self.x - self.goal), False, False, {}


gymnasium.register(POINT, Point, max_episode_steps=20)


class Row(NamedTuple):
    env: str
    policy: str
    steps: int
    seeds: int
    episodes: int  # that no run has seen, on which its policy is scored

    def key(self, seed: int, aids: bool = True) -> str:
        return f"{self.env} {self.policy} {self.steps} {self.episodes} {seed} {aids:d}"


ROWS = [
    Row(POINT, "linear", 20_000, 40, 100),
    Row("Reacher-v5", "mlp", 400_000, 3, 100),
    Row("panda_gym:PandaReachDense-v3", "linear", 150_000, 5, 50),
    Row("Pendulum-v1", "mlp", 500_000, 20, 50),
    Row("LunarLanderContinuous-v3", "linear", 120_000, 8, 20),
    Row("LunarLanderContinuous-v3", "linear", 400_000, 6, 20),
    Row("Hopper-v5", "linear", 400_000, 5, 5),
    Row("Hopper-v5", "mlp", 150_000, 16, 5),
]
SMALL = [
    Row(name, "mlp", small_tasks.TASKS[name].steps, 12, 10) for name in small_tasks.REPORTED_MLP
]


def score(env: str, policy: Any, episodes: int) -> float:
    with tasks.Task(env).opened() as opened:
        policy = policy or networks.new_policy(opened, "linear", None, 0, True)
        return float(np.mean(tasks.play(opened, policy, tasks.fresh_seeds(0, episodes))[0]))


def measure(key: str) -> float:
    env, policy, steps, episodes, seed, aids = store.parts(key)
    config = Config(env=env, policy=policy, steps=steps, seed=seed, workers=1, aids=bool(aids))
    return float(f"{score(env, training_runs.trained(config)[1], episodes):.6g}")


def kept() -> store.Store:
    return store.named("self_tuning", measure)


def table() -> str:
    results, lines = kept().results, []
    for row in ROWS:
        returns = [results[row.key(seed)] for seed in range(row.seeds)]
        error = np.std(returns, ddof=1) / np.sqrt(row.seeds)
        title = f"{re.split('[/:]', row.env)[-1]}, {row.policy}"
        mean = f"{number(np.mean(returns))} ± {number(error)}"
        lines.append([title, f"{row.steps:,}", str(row.seeds), mean, number(min(returns))])
    return report.table(["task, policy", "steps", "seeds", "mean return", "worst"], lines)


def small_table() -> str:
    results, shares = kept().results, {}
    for row in SMALL:
        plain, aided = (
            [results[row.key(seed, aids)] for seed in range(row.seeds)] for aids in (False, True)
        )
        shares[row.env.partition("/")[2][:-3]] = harmless.shares(
            aided, plain, score(row.env, None, row.episodes)
        )
    names = sorted(shares, key=shares.__getitem__)[:3]
    worst = ", ".join(f"{harmless.SHARE.format(*shares[name])} on {name}" for name in names)
    middle = np.median([share for share, *_ in shares.values()])
    return (
        f"With the MLP, on {len(SMALL)} other tasks and {SMALL[0].seeds} seeds, the median is "
        f"{middle:+.0%}. The worst are {worst} (`python -m {MODULE}`)."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    names = parser.parse_args().names
    for row in ROWS + SMALL:
        if not names or any(name in row.env for name in names):
            for seed in range(row.seeds):
                for aids in (True, False) if row in SMALL else (True,):
                    print(row.key(seed, aids), kept().get(row.key(seed, aids)), flush=True)
    if not names:
        report.publish("self-tuning", table())
        report.publish("self-tuning-small", small_table())
