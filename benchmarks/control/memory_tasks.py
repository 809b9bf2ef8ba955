"""Two tasks that hide a part of their state, under each policy. Stored runs are reused."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from benchmarks import report, store
from benchmarks.control import training_runs
from gcmc_opt.comparison.tables import number
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

BLIND, RECALL = "memory/BlindCartPole-v0", "memory/Recall-v0"
TASKS = {BLIND: ("CartPole without its speeds", 300_000), RECALL: ("recall of a cue", 50_000)}
POLICIES, SEEDS, EPISODES = ("linear", "mlp", "recurrent"), 10, 100


class Recall(gymnasium.Env[Any, Any]):
    """The first step shows -1 or 1. Ten steps later a bell rings, and naming the cue earns 1."""

    observation_space, action_space = Box(-1, 1, (2,), np.float64), Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.time, self.cue = 0, int(self.np_random.integers(2))
        return np.array([2.0 * self.cue - 1, 0]), {}

    def step(self, action: Any) -> Any:
        self.time += 1
        ended = self.time > 10
        return (
            np.array([0.0, self.time == 10]),
            float(ended and action == self.cue),
            ended,
            False,
            {},
        )


def _blind() -> gymnasium.Env:
    env, space = gymnasium.make("CartPole-v1").unwrapped, Box(-5, 5, (2,))
    return gymnasium.wrappers.TransformObservation(env, lambda seen: seen[::2], space)


gymnasium.register(RECALL, Recall)
gymnasium.register(BLIND, _blind, max_episode_steps=500)


def measure(env: str, policy: str, seed: int) -> float:
    config = Config(env=env, policy=policy, steps=TASKS[env][1], seed=seed, workers=1)
    best = training_runs.trained(config)[1]
    with tasks.Task(env).opened() as opened:
        return float(np.mean(tasks.play(opened, best, tasks.fresh_seeds(seed, EPISODES))[0]))


def kept() -> store.Store:
    return store.named("memory_tasks", lambda key: measure(*store.parts(key)))


def table() -> str:
    def cell(env: str, policy: str) -> str:
        returns = [kept().get(f"{env} {policy} {seed}") for seed in range(SEEDS)]
        return "{} ({} to {})".format(*map(number, np.percentile(returns, [50, 0, 100])))

    rows = [
        [title, f"{steps:,}", *(cell(env, p) for p in POLICIES)]
        for env, (title, steps) in TASKS.items()
    ]
    return report.table(["task", "steps", *POLICIES], rows)


if __name__ == "__main__":
    report.publish("memory-tasks", table())
