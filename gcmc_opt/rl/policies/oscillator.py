"""A linear policy with a rhythm of its own.

After Iscen et al. (2018), "Policies Modulating Trajectory Generators".
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Space, flatdim

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.base import check_size, check_stored_size
from gcmc_opt.rl.policies.layers import Affine, Rhythm
from gcmc_opt.rl.policies.memory import PolicyWithMemory
from gcmc_opt.rl.policies.mirror import Mirror, Reflection, joined, of_layer
from gcmc_opt.rl.policies.networks import Network, OneLayer

# What one unit of a parameter is worth, so that one step size suits them all. Tuned on the
# Minitaur. A policy file's parameters are in these units, so they belong to its format.
WEIGHT_SCALE = 0.1
AMPLITUDE_SCALE = 2.0
STEP = 0.1  # the step size for which they were tuned

PERIOD = 16.0  # steps. Tuned on the Minitaur, where it is about 6 Hz.
SHORTEST_PERIOD = 2.0  # anything faster would alias


class OscillatorPolicy(PolicyWithMemory):
    """Outputs `W x + b + u sin φ + v cos φ`, where the phase φ grows by a learnt ω at each step.

    The rhythm does the walking, and the linear part corrects it. Calling the policy advances its
    phase, so call `reset()` at the start of each episode. Outputs are read as those of
    `LinearPolicy`, and start from zero.

    `params` is `10 W` row by row, then `b`, `u / 2`, `v / 2`, and the logarithm of ω over its
    first value.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box.
        period: The steps in a cycle at the start, from 2 up. The default suits the Minitaur.
        normalize: Whether an evaluator keeps observation statistics for it.
        mirror: A dict like `env.metadata["mirror"]`. One side then does what the other would in
            a mirror, half a cycle later, and the policy has about half the parameters.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        period: float = PERIOD,
        normalize: bool = True,
        mirror: Mapping[str, Any] | None = None,
    ) -> None:
        check_box(action_space)
        self.period = checked_period("period", period)
        size = (spaces.observation_size(observation_space) + 3) * flatdim(action_space) + 1
        check_size(size)
        super().__init__(observation_space, action_space, normalize)
        self._params, self.phase = np.zeros(size), 0.0
        self._tie(mirror)

    @property
    def phase_step(self) -> float:
        """ω: the radians that the phase grows by at each step."""
        largest = math.log(self.period / SHORTEST_PERIOD)
        return math.tau / self.period * math.exp(min(self._params[-1], largest))

    @property
    def phase(self) -> float:
        """That of the next call, in radians from 0 to 2π. It is the policy's whole state."""
        return float(self.state[0])

    @phase.setter
    def phase(self, value: float) -> None:
        self.state = np.array([value], float)

    def affine(self) -> Affine:
        params, split = self._whole(self._params), self._outputs * self._inputs
        weights = WEIGHT_SCALE * params[:split].reshape(self._outputs, self._inputs)
        biases, sines, cosines = params[split:-1].reshape(3, self._outputs)
        rhythm = Rhythm(AMPLITUDE_SCALE * sines, AMPLITUDE_SCALE * cosines, self.phase_step)
        return Affine(weights, biases, rhythm)

    def step_for(self, weight_step: float) -> float:
        return min(weight_step / WEIGHT_SCALE, STEP)

    def _reflection(self, mirror: Mirror) -> Reflection:
        waves = mirror.actions.negated  # half a cycle later, the sine and cosine are negated
        return joined(of_layer(*mirror), waves, waves, Reflection.unchanged(1))

    def _get_params(self) -> Array:
        return self._params

    def _set_params(self, params: Array) -> None:
        self._params = params

    def _network(self) -> Network:
        return OneLayer(self.affine())

    def _network_tree(self) -> Tree:
        return {"type": "oscillator", "period": self.period}

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        inputs, outputs = (
            spaces.observation_size(observation_space),
            action_reader(action_space).outputs,
        )
        check_stored_size(inputs * outputs, tree)
        return cls(observation_space, action_space, period=tree["period"])


def check_box(action_space: Space) -> None:
    spaces.check_is_space("action_space", action_space)
    if not isinstance(action_space, Box):
        raise ValueError(
            f"an oscillator needs Box actions, not {action_space}; choose a linear policy"
        )


def checked_period(name: str, period: float) -> float:
    if (steps := checks.positive(name, period)) < SHORTEST_PERIOD:
        raise ValueError(f"{name} must be at least {SHORTEST_PERIOD:g} steps, got {period!r}")
    return steps
