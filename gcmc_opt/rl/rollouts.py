"""Playing one episode. This is the inner loop of training, and runs in the workers."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.actions import BoxAction
from gcmc_opt.rl.base import Policy
from gcmc_opt.rl.environments import EnvMaker
from gcmc_opt.rl.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

_BLOCK_NUMBERS, _BLOCK_ROWS = 2**16, 512
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_LARGEST_SQUARE = 1e200  # an observation beyond it could overflow the statistics


class Terms(NamedTuple):
    """What the episodes of one batch share."""

    statistics: Statistics
    horizon: int | None = None  # ends them before the time limit
    scoring: bool = False  # they are played on the scoring environment, if there is one
    detailed: bool = False  # each step's reward is wanted


class Episode(NamedTuple):
    """The outcome of an episode. One that failed has a NaN `total` and no statistics."""

    total: float
    length: int
    statistics: Statistics | None = None
    endless: bool = False  # it was ended by DEFAULT_MAX_STEPS
    rewards: Array | None = None
    limit: int = DEFAULT_MAX_STEPS  # the most steps that it could have had with no horizon
    success: bool | None = None  # the `is_success` of its last step


class Player:
    """A worker's own environments and copy of the policy."""

    def __init__(
        self,
        make_env: EnvMaker,
        policy: Policy,
        max_steps: int | None,
        make_score_env: EnvMaker | None = None,
    ) -> None:
        self._policy = copy.deepcopy(policy)
        self._envs: list[gymnasium.Env] = []
        try:
            for make in filter(None, (make_env, make_score_env)):
                self._envs.append(env := make())
                policy.check_spaces(env.observation_space, env.action_space)
        except BaseException:
            self.close()
            raise
        self._limits = [max_steps or time_limit(env) for env in self._envs]
        # Observations are gathered in blocks: updating moments at every step would cost more
        # than the policy does.
        size = policy.statistics.mean.size
        self._block = np.empty((min(max(1, _BLOCK_NUMBERS // size), _BLOCK_ROWS), size))
        self._flat_shape = (size,) if isinstance(policy.observation_space, Box) else None
        self._box: BoxAction | None = None  # set where the compiled step is used
        self._compile()

    def __call__(self, terms: Terms, task: tuple[bytes, int]) -> Episode:
        """Play the parameters of `task` from its seed, with the statistics held still."""
        policy, (params, seed), statistics = self._policy, task, terms.statistics
        policy._set_params(np.frombuffer(params).copy())
        policy.statistics = statistics
        env, declared = self._envs[-terms.scoring], self._limits[-terms.scoring]
        decide, step, shape = self._decider(), env.step, self._flat_shape
        limit = declared or DEFAULT_MAX_STEPS
        last = min(limit, terms.horizon or limit)

        rewards: list[float] = []
        seen = Statistics.empty(statistics.mean.size)
        total, length, terminated, truncated = 0.0, 0, False, False
        observation, info = env.reset(seed=seed)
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
                    return Episode(math.nan, length, limit=limit)
                if terminated or truncated or length == last:
                    seen = seen.merged(Statistics.of(self._block[:row]))
                    endless = length == limit and not (declared or terminated or truncated)
                    details = np.array(rewards) if terms.detailed else None
                    success = bool(info["is_success"]) if "is_success" in (info or ()) else None
                    return Episode(total, length, seen, endless, details, limit, success)

                observation, reward, terminated, truncated, info = step(action)
                earned = reward if type(reward) is float else as_number(reward)
                rewards.append(earned)
                total += earned
                length += 1
            seen = seen.merged(Statistics.of(self._block))

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _decider(self) -> Callable[[np.ndarray, int], Any]:
        """Keeps an observation in a row of the block. Gives its action, or None if not finite."""
        policy, block = self._policy, self._block
        if self._box and (layer := policy.affine()):
            from gcmc_opt.rl import compiled

            return compiled.decider(layer, policy.statistics, self._box, block, _LARGEST_SQUARE)
        act = policy._actor()

        def decide(observation: np.ndarray, row: int) -> Any:
            flat = block[row]
            flat[...] = observation
            # One product finds NaN and infinity alike; vdot does not warn when it overflows.
            return act(flat) if np.vdot(flat, flat) < _LARGEST_SQUARE else None

        return decide

    def _compile(self) -> None:
        """Do now what would otherwise count against the first episode's time limit."""
        # Loading Numba for the policy alone would cost a short run more than it saves.
        compiled = [env.unwrapped for env in self._envs if env.unwrapped.metadata.get("numba")]
        for env in compiled:
            env.reset(seed=0)
        layer, actions = self._policy.affine(), self._policy.action_space
        plain = isinstance(actions, Box) and len(actions.shape) == 1 and actions.dtype in _FLOATS
        if compiled and layer and layer.is_small and isinstance(actions, Box) and plain:
            self._box = BoxAction(actions)
            self._decider()


def time_limit(env: gymnasium.Env) -> int | None:
    """The most steps that `env` declares for an episode."""
    return env.spec.max_episode_steps if env.spec else None


def as_number(reward: Any) -> float:
    """A reward as a float, from any scalar or from an array, list or tensor of one number."""
    try:
        return float(reward if isinstance(reward, float | int) else np.asarray(reward).item())
    except (TypeError, ValueError) as error:
        raise ValueError(f"the environment's reward must be one number, got {reward!r}") from error
