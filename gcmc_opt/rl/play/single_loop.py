"""Playing one episode on a single environment. This is the inner loop, and runs in the workers."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import global_generators, infos, masks
from gcmc_opt.rl.play.episodes import (
    DEFAULT_MAX_STEPS,
    FLOATS,
    LARGEST_SQUARE,
    Episode,
    ObservationLog,
    Terms,
    as_number,
    fault,
    time_limit,
)
from gcmc_opt.rl.policies.actions import BoxAction
from gcmc_opt.rl.policies.base import Policy

SHORT = 16  # up to so many inputs, Python takes a norm more quickly than NumPy does

Step = tuple[Any, float, bool, Any]
"""What came of an action: the observation, the reward, whether it was the last, and `info`."""


def steps(
    env: gymnasium.Env, act: Callable[[Any, Any], Any], seed: int, most: int
) -> Iterator[Step]:
    """Play an episode of at `most` so many steps, and pause after each.

    `act` is given the observation and its action mask, or None for no mask. If it returns None,
    the episode is given up. This seeds the global generators, so play within their `kept()`.
    """
    step, read_mask = env.step, masks.source(env)
    global_generators.seed(seed)
    observation, info = env.reset(seed=seed)
    for _ in range(most):
        action = act(observation, read_mask(observation, info) if read_mask else None)
        if action is None:
            return
        observation, reward, terminated, truncated, info = step(action)
        ended = terminated or truncated
        yield observation, reward if type(reward) is float else as_number(reward), ended, info
        if ended:
            return


class SinglePlayer:
    """Plays `policy`, whose parameters and statistics it changes, on one environment."""

    def __init__(self, env: gymnasium.Env, policy: Policy, max_steps: int | None) -> None:
        self._env, self._policy = env, policy
        self.declared = max_steps or time_limit(env)
        self._inputs = policy.statistics.mean.size
        self._box = compiled_actions(env.unwrapped.metadata, policy)
        # Compile now what would otherwise count against the first episode's time limit.
        if env.unwrapped.metadata.get("numba"):
            env.unwrapped.reset(seed=0)
            self._decider(ObservationLog(self._inputs))

    def __call__(self, terms: Terms, params: Array, seed: int) -> Episode:
        """Play `params` from `seed`, with the statistics held still."""
        policy, log = self._policy, ObservationLog(self._inputs)
        policy._set_params(params.copy())
        policy.statistics = terms.statistics
        decide, advance = self._decider(log), log.advance
        flat_shape = (self._inputs,) if isinstance(policy.observation_space, Box) else None
        limit = self.declared or DEFAULT_MAX_STEPS
        last = min(limit, terms.horizon or limit)
        masked = False

        def act(observation: Any, mask: Any) -> Any:
            nonlocal masked
            if mask is not None:
                masked = True
            if not (
                type(observation) is np.ndarray
                and observation.shape == flat_shape
                and observation.dtype in FLOATS
            ):
                observation = policy._flatten(observation)
            return decide(observation, log.row, mask)

        rewards: list[float] = []
        total, observation, ended, info = 0.0, None, False, None
        for observation, reward, ended, info in steps(self._env, act, seed, last):  # noqa: B007
            advance()
            rewards.append(reward)
            total += reward
            if not math.isfinite(total):
                break
        length = len(rewards)
        is_whole = (ended or length == last) and math.isfinite(total)
        if not is_whole or act(observation, None) is None:  # the last one must be finite too
            cause = fault(policy.observation_space, log.block[log.row, 0], rewards)
            return Episode(math.nan, length, limit=limit, fault=cause)
        return Episode(
            total,
            length,
            log.statistics(),
            endless=length == limit and not (self.declared or ended),
            rewards=np.array(rewards) if terms.detailed else None,
            limit=limit,
            success=infos.success(info),
            masked=masked,
            info=infos.copied(info) if terms.infos else None,
            start=log.start(),
        )

    def _decider(self, log: ObservationLog) -> Callable[[np.ndarray, int, Any], Any]:
        """Writes an observation into a row of `log`. Gives its action, or None if not finite."""
        policy, block = self._policy, log.block[:, 0]
        if self._box and (layer := policy.affine()):
            from gcmc_opt.rl.play import compiled

            return compiled.decider(layer, policy.statistics, self._box, block, LARGEST_SQUARE)
        act, is_short = policy._actor(), self._inputs <= SHORT
        largest = math.sqrt(LARGEST_SQUARE) if is_short else LARGEST_SQUARE

        def decide(observation: np.ndarray, row: int, mask: Any) -> Any:
            flat = block[row]
            flat[...] = observation
            # One norm finds NaN and infinity alike, and neither of these warns when it overflows.
            norm = math.hypot(*flat.tolist()) if is_short else np.vdot(flat, flat)
            return act(flat, mask) if norm < largest else None

        return decide


def compiled_actions(metadata: dict[str, Any], policy: Policy) -> BoxAction | None:
    """The reader of actions if the compiled step is used. Numba for the policy alone won't pay."""
    layer, actions = policy.affine(), policy.action_space
    if metadata.get("numba") and layer and layer.is_small and isinstance(actions, Box):
        return BoxAction(actions) if len(actions.shape) == 1 and actions.dtype in FLOATS else None
    return None
