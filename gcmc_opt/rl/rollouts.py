"""Playing one episode. This is the inner loop of training, and runs in the workers."""

import copy
import math
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.base import Policy
from gcmc_opt.rl.environments import EnvMaker
from gcmc_opt.rl.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

_BLOCK_NUMBERS = 2**16
_LARGEST_SQUARE = 1e200  # an observation beyond it could overflow the statistics


class Episode(NamedTuple):
    """The outcome of an episode. One that failed has a NaN `total` and no statistics."""

    total: float
    length: int
    statistics: Statistics | None = None
    endless: bool = False  # it was ended by DEFAULT_MAX_STEPS


class Player:
    """A worker's own environment and copy of the policy."""

    def __init__(self, make_env: EnvMaker, policy: Policy, max_steps: int | None) -> None:
        self._policy = copy.deepcopy(policy)
        self._env = make_env()
        try:
            policy.check_spaces(self._env.observation_space, self._env.action_space)
        except ValueError:
            self.close()
            raise
        spec = self._env.spec
        chosen = max_steps or (spec.max_episode_steps if spec else None)
        self._max_steps, self._unlimited = chosen or DEFAULT_MAX_STEPS, not chosen
        # Observations are gathered in blocks: updating moments at every step would cost more
        # than the policy does.
        size = policy.statistics.mean.size
        self._block = np.empty((max(1, _BLOCK_NUMBERS // size), size))

    def __call__(self, statistics: Statistics, task: tuple[Array, int]) -> Episode:
        """Play the parameters of `task` from its seed, with `statistics` held still."""
        policy, block, step = self._policy, self._block, self._env.step
        policy.params, seed = task
        policy.statistics = statistics

        seen = Statistics.empty(block.shape[1])
        total, length, filled, done = 0.0, 0, 0, False
        observation, _ = self._env.reset(seed=seed)
        while True:
            flat = block[filled]
            flat[:] = policy.flatten(observation)
            # One product finds NaN and infinity alike; vdot does not warn when it overflows.
            if not (np.vdot(flat, flat) < _LARGEST_SQUARE and math.isfinite(total)):
                return Episode(math.nan, length)
            if done or length == self._max_steps:
                seen = seen.merged(Statistics.of(block[:filled]))
                return Episode(total, length, seen, endless=self._unlimited and not done)

            observation, reward, terminated, truncated, _ = step(policy.act(flat))
            total += float(reward.item() if isinstance(reward, np.ndarray) else reward)
            done = terminated or truncated
            length += 1
            filled += 1
            if filled == len(block):
                seen, filled = seen.merged(Statistics.of(block)), 0

    def close(self) -> None:
        self._env.close()
