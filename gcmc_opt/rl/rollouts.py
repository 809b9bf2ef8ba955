"""Playing one episode. This is the inner loop of training, and runs in the workers."""

import copy
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.base import Policy
from gcmc_opt.rl.environments import EnvMaker
from gcmc_opt.rl.policies import SMALL, LinearPolicy
from gcmc_opt.rl.spaces import BoxAction
from gcmc_opt.rl.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

_BLOCK_NUMBERS, _BLOCK_ROWS = 2**16, 512
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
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
        self._flat_shape = (size,) if isinstance(policy.observation_space, Box) else None
        self._box: BoxAction | None = None  # set where the compiled step is used
        self._compile()

    def __call__(self, statistics: Statistics, task: tuple[Array, int]) -> Episode:
        """Play the parameters of `task` from its seed, with `statistics` held still."""
        policy, (params, seed) = self._policy, task
        policy._set_params(params.copy())
        policy.statistics = statistics
        decide, step = self._decider(), self._env.step
        shape, limit = self._flat_shape, self._max_steps

        seen = Statistics.empty(statistics.mean.size)
        total, length, terminated, truncated = 0.0, 0, False, False
        observation, _ = self._env.reset(seed=seed)
        while True:
            for row in range(len(self._block)):
                if not (
                    type(observation) is np.ndarray
                    and observation.shape == shape
                    and observation.dtype in _FLOATS
                ):
                    observation = policy._flatten(observation)
                action = decide(observation, row)
                if action is None or not math.isfinite(total):
                    return Episode(math.nan, length)
                if terminated or truncated or length == limit:
                    seen = seen.merged(Statistics.of(self._block[:row]))
                    endless = self._unlimited and not (terminated or truncated)
                    return Episode(total, length, seen, endless)

                observation, reward, terminated, truncated, _ = step(action)
                total += reward if type(reward) is float else _number(reward)
                length += 1
            seen = seen.merged(Statistics.of(self._block))

    def close(self) -> None:
        self._env.close()

    def _decider(self) -> Callable[[np.ndarray, int], Any]:
        """Keeps an observation in a row of the block. Gives its action, or None if not finite."""
        policy, block = self._policy, self._block
        if self._box and isinstance(policy, LinearPolicy):
            from gcmc_opt.rl import compiled

            return compiled.decider(policy, self._box, block, _LARGEST_SQUARE)
        act = policy._actor()

        def decide(observation: np.ndarray, row: int) -> Any:
            flat = block[row]
            flat[...] = observation
            # One product finds NaN and infinity alike; vdot does not warn when it overflows.
            return act(flat) if np.vdot(flat, flat) < _LARGEST_SQUARE else None

        return decide

    def _compile(self) -> None:
        """Do now what would otherwise count against the first episode's time limit."""
        if type(self._env.unwrapped).__module__.startswith("gcmc_envs."):
            self._env.unwrapped.reset(seed=0)
        policy, actions = self._policy, self._policy.action_space
        # Loading Numba for the policy alone would cost a short run more than it saves.
        if (
            "numba" in sys.modules
            and type(policy) is LinearPolicy
            and policy.params.size <= SMALL
            and isinstance(actions, Box)
            and len(actions.shape) == 1
            and actions.dtype in _FLOATS
        ):
            self._box = BoxAction(actions)
            for dtype in _FLOATS:
                self._decider()(np.zeros(self._block.shape[1], dtype), 0)


def _number(reward: Any) -> float:
    try:
        return float(reward.item() if isinstance(reward, np.ndarray) else reward)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the environment's reward must be one number, got {reward!r}") from error
