"""Playing one episode on a single environment. This is the inner loop, and runs in the workers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import masks
from gcmc_opt.rl.policies.actions import BoxAction
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

_BLOCK_NUMBERS, _BLOCK_ROWS = 2**16, 512
FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
LARGEST_SQUARE = 1e200  # an observation beyond it could overflow the statistics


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
    masked: bool = False  # the environment gave action masks


class SinglePlayer:
    """Plays `policy`, whose parameters and statistics it changes, on one environment."""

    def __init__(self, env: gymnasium.Env, policy: Policy, max_steps: int | None) -> None:
        self._env, self._policy, self._masks = env, policy, masks.source(env)
        self.declared = max_steps or time_limit(env)
        size = policy.statistics.mean.size
        self._block = np.empty((block_rows(size), size))
        self._flat_shape = (size,) if isinstance(policy.observation_space, Box) else None
        self._box = compiled_actions(env.unwrapped.metadata, policy)
        # Compile now what would otherwise count against the first episode's time limit.
        if env.unwrapped.metadata.get("numba"):
            env.unwrapped.reset(seed=0)
            self._decider()

    def __call__(self, terms: Terms, params: Array, seed: int) -> Episode:
        """Play `params` from `seed`, with the statistics held still."""
        policy, statistics, env = self._policy, terms.statistics, self._env
        policy._set_params(params.copy())
        policy.statistics = statistics
        decide, step, shape, source = self._decider(), env.step, self._flat_shape, self._masks
        limit = self.declared or DEFAULT_MAX_STEPS
        last = min(limit, terms.horizon or limit)

        rewards: list[float] = []
        seen = Statistics.empty(statistics.mean.size)
        total, length, ended, mask, masked = 0.0, 0, False, None, False
        observation, info = env.reset(seed=seed)
        while True:
            for row in range(len(self._block)):
                if not (
                    type(observation) is np.ndarray
                    and observation.shape == shape
                    and observation.dtype in FLOATS
                ):
                    observation = policy._flatten(observation)
                over = ended or length == last
                if source:  # at the end nothing need be allowed
                    mask = None if over else source(info)
                    masked = masked or mask is not None
                action = decide(observation, row, mask)
                if action is None or not math.isfinite(total):
                    return Episode(math.nan, length, limit=limit)
                if over:
                    seen = seen.merged(Statistics.of(self._block[:row]))
                    endless = length == limit and not (self.declared or ended)
                    details = np.array(rewards) if terms.detailed else None
                    success = bool(info["is_success"]) if "is_success" in (info or ()) else None
                    return Episode(total, length, seen, endless, details, limit, success, masked)

                observation, reward, terminated, truncated, info = step(action)
                earned, ended = (
                    reward if type(reward) is float else as_number(reward),
                    terminated or truncated,
                )
                rewards.append(earned)
                total += earned
                length += 1
            seen = seen.merged(Statistics.of(self._block))

    def _decider(self) -> Callable[[np.ndarray, int, Any], Any]:
        """Keeps an observation in a row of the block. Gives its action, or None if not finite."""
        policy, block = self._policy, self._block
        if self._box and (layer := policy.affine()):
            from gcmc_opt.rl.play import compiled

            return compiled.decider(layer, policy.statistics, self._box, block, LARGEST_SQUARE)
        act = policy._actor()

        def decide(observation: np.ndarray, row: int, mask: Any) -> Any:
            flat = block[row]
            flat[...] = observation
            # One product finds NaN and infinity alike; vdot does not warn when it overflows.
            return act(flat, mask) if np.vdot(flat, flat) < LARGEST_SQUARE else None

        return decide


def block_rows(inputs: int) -> int:
    """Observations are kept in blocks: moments at every step would cost more than the policy."""
    return min(max(1, _BLOCK_NUMBERS // inputs), _BLOCK_ROWS)


def compiled_actions(metadata: dict[str, Any], policy: Policy) -> BoxAction | None:
    """Set where the compiled step is used. Loading Numba for the policy alone would not pay."""
    layer, actions = policy.affine(), policy.action_space
    if metadata.get("numba") and layer and layer.is_small and isinstance(actions, Box):
        return BoxAction(actions) if len(actions.shape) == 1 and actions.dtype in FLOATS else None
    return None


def time_limit(env: gymnasium.Env) -> int | None:
    """The most steps that `env` declares for an episode."""
    return env.spec.max_episode_steps if env.spec else None


def as_number(reward: Any) -> float:
    """A reward as a float, from any scalar or from an array, list or tensor of one number."""
    try:
        return float(reward if isinstance(reward, float | int) else np.asarray(reward).item())
    except (TypeError, ValueError) as error:
        raise ValueError(f"the environment's reward must be one number, got {reward!r}") from error
