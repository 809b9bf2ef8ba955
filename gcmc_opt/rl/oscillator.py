"""A linear policy with a rhythm of its own.

After Iscen et al. (2018), "Policies Modulating Trajectory Generators".
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl import spaces
from gcmc_opt.rl.base import Policy, check_size
from gcmc_opt.rl.layers import Affine, Rhythm

# What one unit of a parameter is worth, so that one step size suits them all. Tuned on the
# Minitaur. A policy file's parameters are in these units, so they belong to its format.
WEIGHT_SCALE = 0.1
AMPLITUDE_SCALE = 2.0
STEP = 0.1  # the step size for which they were tuned

PERIOD = 16.0  # steps. Tuned on the Minitaur, where it is about 6 Hz.
SHORTEST_PERIOD = 2.0  # anything faster would alias


class OscillatorPolicy(Policy):
    """Outputs `W x + b + u sin φ + v cos φ`, where the phase φ grows by a learnt ω at each step.

    The rhythm does the walking, and the linear part corrects it. Calling the policy advances its
    phase, so call `reset()` at the start of each episode. Outputs are read as those of
    `LinearPolicy`, and start from zero.

    `params` is `10 W` row by row, then `b`, `u / 2`, `v / 2`, and the logarithm of ω over its
    first value.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box.
        period: The steps in a cycle at the start, from 2 up.
        normalize: Whether an evaluator keeps observation statistics for it.

    Attributes:
        phase: That of the next call, in radians from 0 to 2π.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        period: float = PERIOD,
        normalize: bool = True,
    ) -> None:
        spaces.check_is_space("action_space", action_space)
        if not isinstance(action_space, Box):
            raise ValueError(
                f"an oscillator needs Box actions, not {action_space}; choose a linear policy"
            )
        self.period = checks.positive("period", period)
        if self.period < SHORTEST_PERIOD:
            raise ValueError(f"period must be at least {SHORTEST_PERIOD:g} steps, got {period!r}")
        size = (spaces.observation_size(observation_space) + 3) * action_space.low.size + 1
        check_size(size)
        super().__init__(observation_space, action_space, normalize)
        self._params, self.phase = np.zeros(size), 0.0

    @property
    def phase_step(self) -> float:
        """ω: the radians that the phase grows by at each step."""
        largest = math.log(self.period / SHORTEST_PERIOD)
        return math.tau / self.period * math.exp(min(self._params[-1], largest))

    def reset(self) -> None:
        """Start an episode, at phase 0."""
        self.phase = 0.0

    def __call__(self, observation: Any) -> Any:
        """The action for one observation. The phase then moves on by a step."""
        action = self._act(self._network(self.phase), observation)
        self.phase = (self.phase + self.phase_step) % math.tau
        return action

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """The action as Stable-Baselines3 asks for it. `phase` is neither used nor changed.

        Args:
            observation: One observation, or a vector environment's batch of n.
            state: What the last call returned, or None at the start.
            episode_start: Which of the n environments start again at phase 0.
            deterministic: Ignored, since the policy always is.

        Returns:
            The action, with a first axis of length n for a batch, and the next state: a tuple
            of one array, which holds the phases and has shape (n, 1).
        """
        batch = self._unbatch(observation)
        items = [observation] if batch is None else batch
        phases = _column("state", state, len(items))
        phases[_column("episode_start", episode_start, len(items)) != 0] = 0
        actions = [
            self._act(self._network(phase), item)
            for phase, item in zip(phases.tolist(), items, strict=True)
        ]
        action = np.asarray(actions[0] if batch is None else actions, self.action_space.dtype)
        return action, ((phases[:, None] + self.phase_step) % math.tau,)

    def affine(self) -> Affine:
        split = self._outputs * self._inputs
        weights = WEIGHT_SCALE * self._params[:split].reshape(self._outputs, self._inputs)
        biases, sines, cosines = self._params[split:-1].reshape(3, self._outputs)
        rhythm = Rhythm(AMPLITUDE_SCALE * sines, AMPLITUDE_SCALE * cosines, self.phase_step)
        return Affine(weights, biases, rhythm)

    def step_for(self, weight_step: float) -> float:
        return min(weight_step / WEIGHT_SCALE, STEP)

    def _get_params(self) -> Array:
        return self._params

    def _set_params(self, params: Array) -> None:
        self._params = params

    def _network(self, phase: float = 0.0) -> Callable[[Array], Array]:
        return self.affine().network(phase)

    def _network_tree(self) -> Tree:
        return {"type": "oscillator", "period": self.period}


def _column(name: str, value: Any, size: int) -> Array:
    """One number for each environment; zeros for None."""
    if value is None:
        return np.zeros(size)
    column = checks.floats(name, value).ravel()
    if column.size != size or not np.isfinite(column).all():
        raise ValueError(
            f"{name} must hold one finite number for each of the {size} observations, got {value!r}"
        )
    return column
