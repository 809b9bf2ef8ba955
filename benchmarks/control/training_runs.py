"""One run of `gcmc train` for the benchmark of the aids, with any one of them taken away."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from threadpoolctl import threadpool_limits

from gcmc_opt import GCMC, LinearPolicy, PolicyEvaluator, load_policy
from gcmc_opt.rl.aids import horizon, rewards, spread_floor, weight_penalty
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.run_files import LAST, POLICY
from gcmc_opt.training.running import opening
from gcmc_opt.training.running.loop import Trainer
from gcmc_opt.training.running.run import Run
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

REACH = "benchmarks/Reach-v0"
PLAIN = "plain"

# For each variant: the settings that it changes, and the constants that switch a rule off.
VARIANTS: dict[str, tuple[dict[str, Any], list[tuple[Any, str, Any]]]] = {
    "defaults": ({}, []),
    "the horizon": ({}, [(rewards, "PAID_SHARE", math.inf)]),
    "the outlook": ({}, [(horizon, "_outlook", lambda episode, horizon: 0.0)]),
    "no pay for standing": ({}, [(rewards, "HEADROOM", math.inf)]),
    "the first step size": ({"sigma0": 0.1}, []),
    "the floor": ({}, [(spread_floor, "FLOOR", 0.0)]),
    "the penalty": ({}, [(weight_penalty, "FREE_REACH", math.inf)]),
}


class Reach(gymnasium.Env[Any, Any]):
    """Step from 0 to a goal between 1.5 and 3, and stay there. The best return is about -1.7."""

    observation_space = Box(-np.inf, np.inf, (2,), np.float64)
    action_space = Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x, self.goal = 0.0, self.np_random.uniform(1.5, 3)
        return np.array([self.x, self.goal]), {}

    def step(self, action: Any) -> Any:
        self.x += float(action[0])
        return np.array([self.x, self.goal]), -abs(self.x - self.goal), False, False, {}


gymnasium.register(REACH, Reach, max_episode_steps=20)


def measure(
    env: str, steps: int, settings: dict[str, Any], variant: str, seed: int, episodes: int
) -> dict[str, Any]:
    """The returns of a run's policies, on episodes that the run has not seen."""

    def returns(source: Any, policy: Policy) -> list[float]:
        with tasks.Task(source).opened() as opened:
            played, _ = tasks.play(opened, policy, tasks.fresh_seeds(seed, episodes))
        return [round(value, 3) for value in played]

    if variant == PLAIN:
        return {"last": returns(env, _plain_loop(env, steps, settings, seed))}
    changes, patches = VARIANTS[variant]
    config = Config(env=env, steps=steps, seed=seed, workers=1, **settings | changes)
    with _patched(patches):
        run, best, last = trained(config)
    result = {"steps": run.last["steps"], "scoring": run.board.steps, "said": run.board.best_return}
    same = np.array_equal(best.params, last.params)
    scores = {"best": returns(env, best)}
    scores["last"] = scores["best"] if same else returns(env, last)
    return result | scores


def trained(config: Config) -> tuple[Run, Policy, Policy]:
    """A finished run, with its `policy.npz` and `last.npz`. Its folder is not kept."""
    with tempfile.TemporaryDirectory() as folder:
        with opening.started(Path(folder), config) as run:
            run.train()
        return run, load_policy(Path(folder, POLICY)), load_policy(Path(folder, LAST))


def _plain_loop(env: str, steps: int, settings: dict[str, Any], seed: int) -> Policy:
    """No aids and no scoring: σ0 = 0.1, every step for the search, and its last mean."""
    with tasks.Task(env).opened() as opened:
        policy = LinearPolicy(opened.observation_space, opened.action_space)
    with threadpool_limits(1), PolicyEvaluator(env, policy, workers=1, seed=seed) as evaluator:
        search = GCMC(policy.params, 0.1, maximize=True, seed=seed, **settings)
        trainer = Trainer(search, evaluator, seed)
        while trainer.steps < steps:
            trainer.generation()
    return policy


@contextlib.contextmanager
def _patched(patches: list[tuple[Any, str, Any]]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield
