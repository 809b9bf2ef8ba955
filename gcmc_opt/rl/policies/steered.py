"""An oscillator whose gait follows the commands among its inputs."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Space

from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.base import check_size, check_stored_size
from gcmc_opt.rl.policies.layers import Affine, Phase
from gcmc_opt.rl.policies.memory import PolicyWithMemory
from gcmc_opt.rl.policies.mirror import Mirror, Reflection, indices, joined, of_matrix
from gcmc_opt.rl.policies.networks import Network
from gcmc_opt.rl.policies.oscillator import check_box, checked_period

# What one unit of a parameter is worth, so that one step size suits them all. Tuned on the
# Minitaur. A policy file's parameters are in these units, so they belong to its format.
FEEDBACK_SCALE = 0.1
COMMAND_SCALE = 0.4  # of a command's terms, beside the constant ones
STEP = 0.06  # the step size for which they were tuned
FIRST_PACE = 1.0  # so that the rhythm starts at 88% of its fastest

SHORTEST_PERIOD = 20.5  # steps. On the Minitaur that is 4.9 Hz.


class SteeredOscillatorPolicy(PolicyWithMemory):
    """An oscillator for tasks with commands, such as a speed and a turn.

    Outputs `W x + B c + (U c) sin φ + (V c) cos φ`, where `c` holds the normalised commands and
    a 1, and `x` the other inputs. The phase φ grows by `(1 + tanh(f · c)) π / shortest_period`
    at each step. So the commands set the gait's offsets, amplitudes and frequency, and the
    linear part corrects it. Call `reset()` at the start of each episode. Outputs are read as
    those of `LinearPolicy`, and start from zero.

    `params` is `10 W`, and then `B`, `U`, `V` and `f`, all row by row. In those four, a command's
    entries are 2.5 times its weights. The last entry is that of `f`, less 1.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box.
        commands: Their indices in the flat observation, as in `env.metadata["commands"]`.
        shortest_period: The steps in a cycle of the fastest rhythm that it may learn.
        normalize: Whether an evaluator keeps observation statistics for it.
        mirror: As for `OscillatorPolicy`.

    Attributes:
        state: The phase of the next call, in radians, shape (1,).
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        commands: Iterable[int],
        *,
        shortest_period: float = SHORTEST_PERIOD,
        normalize: bool = True,
        mirror: Mapping[str, Any] | None = None,
    ) -> None:
        check_box(action_space)
        inputs, outputs = (
            spaces.observation_size(observation_space),
            action_reader(action_space).outputs,
        )
        self.commands = indices("commands", commands, inputs)
        self._sensors = sorted(set(range(inputs)) - set(self.commands))
        self.shortest_period = checked_period("shortest_period", shortest_period)
        size = outputs * len(self._sensors) + (3 * outputs + 1) * (len(self.commands) + 1)
        check_size(size)
        super().__init__(observation_space, action_space, normalize)
        self._params, self.state = np.zeros(size), np.zeros(1)
        self._tie(mirror)

    @property
    def half_step(self) -> float:
        """Half of the most radians by which the phase can grow at a step."""
        return math.pi / self.shortest_period

    def layer(self) -> Affine:
        """From the inputs to the offsets, the sine's and the cosine's amplitudes, and `f · c`."""
        return self._layer(self._params)

    def step_for(self, weight_step: float) -> float:
        return min(weight_step / FEEDBACK_SCALE, STEP)

    def _layer(self, params: Array) -> Affine:
        params, n, lead = self._whole(params), self._outputs, params.shape[:-1]
        split = n * len(self._sensors)
        gait = params[..., split:].reshape(*lead, 3 * n + 1, -1).copy()
        weights = np.zeros((*lead, 3 * n + 1, self._inputs))
        feedback = params[..., :split].reshape(*lead, n, len(self._sensors))
        weights[..., :n, self._sensors] = FEEDBACK_SCALE * feedback
        weights[..., self.commands] = COMMAND_SCALE * gait[..., :-1]
        gait[..., -1, -1] += FIRST_PACE
        return Affine(weights, gait[..., -1])

    def _reflection(self, mirror: Mirror) -> Reflection:
        observations, actions = mirror
        if set(observations.order[self.commands].tolist()) != set(self.commands):
            raise ValueError("the mirror swaps a command with an input that is no command")
        one = Reflection.unchanged(1)
        terms = joined(actions, actions.negated, actions.negated, one)
        gait = of_matrix(terms, joined(observations.only(self.commands), one))
        return joined(of_matrix(actions, observations.only(self._sensors)), gait)

    def _get_params(self) -> Array:
        return self._params

    def _set_params(self, params: Array) -> None:
        self._params = params

    def _network(self) -> Network:
        return self._batch(self._params)

    def _batch(self, rows: Array) -> Network:
        return _Steered(self._layer(rows), self.half_step)

    def _network_tree(self) -> Tree:
        return {"type": "steered", "commands": self.commands, "period": self.shortest_period}

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        inputs = spaces.observation_size(observation_space)
        check_stored_size(inputs * action_reader(action_space).outputs, tree)
        commands, period = tree["commands"], tree["period"]
        return cls(observation_space, action_space, commands, shortest_period=period)


class _Steered(Network):
    """The policy as it runs. The phase grows by up to twice `half_step`."""

    def __init__(self, layer: Affine, half_step: float) -> None:
        self._layer, self._product, self._half_step = layer, layer.product(), half_step
        self.state = np.zeros((*layer.biases.shape[:-1], 1))

    def __call__(self, inputs: Array) -> Array:
        terms = self._product(inputs) + self._layer.biases
        n = terms.shape[-1] // 3
        phase = Phase(self._half_step * (1 + np.tanh(terms[..., -1:])).ravel(), self.state.ravel())
        sin, cos = phase.advance().reshape(2, *self.state.shape)
        self.state = phase.angle.reshape(self.state.shape)
        return terms[..., :n] + (terms[..., n : 2 * n] * sin + terms[..., 2 * n : -1] * cos)

    def keep(self, rows: np.ndarray) -> None:
        self._layer, self.state = self._layer.take(rows), self.state[rows]
        self._product = self._layer.product()
