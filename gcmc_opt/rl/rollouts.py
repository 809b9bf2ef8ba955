"""Playing one episode. This is the inner loop of training, and runs in the workers."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.base import Policy
from gcmc_opt.rl.environments import EnvMaker
from gcmc_opt.rl.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

_BLOCK_NUMBERS, _BLOCK_ROWS = 2**16, 512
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
        self._block = np.empty((min(max(1, _BLOCK_NUMBERS // size), _BLOCK_ROWS), size))
        self._rows = list(self._block)
        space = policy.observation_space
        self._flat_shape = (size,) if isinstance(space, Box) else None

    def __call__(self, statistics: Statistics, task: tuple[Array, int]) -> Episode:
        """Play the parameters of `task` from its seed, with `statistics` held still."""
        policy, (params, seed) = self._policy, task
        policy._set_params(params.copy())
        policy.statistics = statistics
        act, step, shape, limit = policy._actor(), self._env.step, self._flat_shape, self._max_steps

        seen = Statistics.empty(statistics.mean.size)
        total, length, terminated, truncated = 0.0, 0, False, False
        observation, _ = self._env.reset(seed=seed)
        while True:
            for flat in self._rows:
                if type(observation) is not np.ndarray or observation.shape != shape:
                    observation = policy._flatten(observation)
                flat[...] = observation
                # One product finds NaN and infinity alike; vdot does not warn when it overflows.
                if not (np.vdot(flat, flat) < _LARGEST_SQUARE and math.isfinite(total)):
                    return Episode(math.nan, length)
                if terminated or truncated or length == limit:
                    seen = seen.merged(Statistics.of(self._block[: length - seen.count]))
                    endless = self._unlimited and not (terminated or truncated)
                    return Episode(total, length, seen, endless)

                observation, reward, terminated, truncated, _ = step(act(flat))
                total += reward if type(reward) is float else _number(reward)
                length += 1
            seen = seen.merged(Statistics.of(self._block))

    def close(self) -> None:
        self._env.close()


def _number(reward: Any) -> float:
    try:
        return float(reward.item() if isinstance(reward, np.ndarray) else reward)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the environment's reward must be one number, got {reward!r}") from error
