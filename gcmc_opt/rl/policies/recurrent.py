"""A policy with a learnt memory, after Elman (1990)."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Space

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.base import check_size, check_stored_size
from gcmc_opt.rl.policies.layers import Affine, split
from gcmc_opt.rl.policies.memory import PolicyWithMemory
from gcmc_opt.rl.policies.mirror import Mirror, Reflection, joined, of_layer
from gcmc_opt.rl.policies.networks import Elman, Network

HIDDEN = 8
LONGEST_ECHO = 2.0  # a unit's weight on itself; above 1 it holds its sign until it is pushed


class RecurrentPolicy(PolicyWithMemory):
    """For tasks that hide a part of their state, such as a speed or an earlier cue.

    At each step the state becomes `h = tanh(A [x, h] + a)`, and the outputs are `B [x, h] + b`.
    They are read as those of `LinearPolicy`, and start from zero. Call `reset()` at the start of
    each episode. `params` is `A` row by row, then `a`, `B` and `b`.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        hidden: The size of the state. Its units start with memories of different lengths.
        normalize: Whether an evaluator keeps observation statistics for it.
        seed: For the first weights from the inputs to the state.
        mirror: As for `MLPPolicy`.

    Attributes:
        state: That of the next call, shape (hidden,).
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        hidden: int = HIDDEN,
        *,
        normalize: bool = True,
        seed: Seed = 0,
        mirror: Mapping[str, Any] | None = None,
    ) -> None:
        self.hidden, rng = checks.count("hidden", hidden), checks.generator(seed)
        check_size(size := _parameter_count(observation_space, action_space, self.hidden))
        super().__init__(observation_space, action_space, normalize)
        self._params, self.state = np.zeros(size), np.zeros(self.hidden)
        weights, inputs = self.layers()[0].weights, self._inputs
        weights[:, :inputs] = rng.standard_normal((self.hidden, inputs)) / np.sqrt(inputs)
        weights[:, inputs:] = np.diag(np.linspace(LONGEST_ECHO, 0, self.hidden, endpoint=False))
        self._tie(mirror)

    def layers(self) -> list[Affine]:
        """`A` and `a`, then `B` and `b`."""
        return self._split(self._params)

    def _split(self, params: Array) -> list[Affine]:
        seen = self._inputs + self.hidden
        return split(self._whole(params), [(seen, self.hidden), (seen, self._outputs)])

    def _reflection(self, mirror: Mirror) -> Reflection:
        state = Reflection.in_pairs(self.hidden)
        seen = joined(mirror.observations, state)
        return joined(of_layer(seen, state), of_layer(seen, mirror.actions))

    def _get_params(self) -> Array:
        return self._params

    def _set_params(self, params: Array) -> None:
        self._params = params

    def _network(self) -> Network:
        return Elman(self.layers())

    def _batch(self, rows: Array) -> Network:
        return Elman(self._split(rows))

    def _network_tree(self) -> Tree:
        return {"type": "recurrent", "hidden": [self.hidden]}

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        (hidden,) = [checks.count("hidden", size) for size in tree["hidden"]]
        check_stored_size(_parameter_count(observation_space, action_space, hidden), tree)
        return cls(observation_space, action_space, hidden)


def _parameter_count(observation_space: Space, action_space: Space, hidden: int) -> int:
    inputs, outputs = (
        spaces.observation_size(observation_space),
        action_reader(action_space).outputs,
    )
    return (inputs + hidden + 1) * (hidden + outputs)
