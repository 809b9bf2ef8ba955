"""Linear and multi-layer policies in NumPy."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Space

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import networks, spaces
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.base import Policy, check_size, check_stored_size
from gcmc_opt.rl.policies.layers import Affine, split
from gcmc_opt.rl.policies.mirror import Mirror, Reflection, joined, of_layer

FEW_INPUTS = 6  # up to which one small hidden layer does, with a tenth of the parameters to learn


class _Layers(Policy):
    """Affine layers with tanh between them. `params` holds each one's weights, then its biases."""

    def __init__(
        self, observation_space: Space, action_space: Space, hidden: Sequence[int], normalize: bool
    ) -> None:
        size = _parameter_count(observation_space, action_space, hidden)
        check_size(size)
        super().__init__(observation_space, action_space, normalize)
        self.hidden = tuple(hidden)
        self._set_params(np.zeros(size))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._set_params(self._params.copy())  # copying has cut the layers loose from the vector

    def _get_params(self) -> Array:
        return self._params

    def _set_params(self, params: Array) -> None:
        self._params, self._views = params, [] if self._ties else self._split(params)

    @property
    def _layers(self) -> list[Affine]:
        """Tied ones are copies, so they are made anew: `params` may have been changed in place."""
        return self._views or self._split(self._params)

    def _split(self, params: Array) -> list[Affine]:
        return split(self._whole(params), [*pairwise((self._inputs, *self.hidden, self._outputs))])

    def _reflection(self, mirror: Mirror) -> Reflection:
        units = mirror.observations, *map(Reflection.in_pairs, self.hidden), mirror.actions
        return joined(*(of_layer(*sides) for sides in pairwise(units)))


class LinearPolicy(_Layers):
    """Outputs `W x + b` for the normalised observation `x`, starting from zero.

    For a Box, outputs from -1 to 1 span each coordinate that has two bounds, and the others take
    the output as it is. The action is clipped to the space, and rounded if that holds integers.
    For a Discrete space, and each coordinate of a MultiDiscrete one, the largest output picks the
    action. For a MultiBinary space, an output above zero sets its bit. `params` is `W`, of shape
    (outputs, inputs), row by row, and then `b`.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        normalize: Whether an evaluator keeps observation statistics for it.
        mirror: A dict like `env.metadata["mirror"]`. The policy then answers a mirrored
            observation with the mirrored action, and has about half the parameters.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        normalize: bool = True,
        mirror: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, (), normalize)
        self._tie(mirror)

    def affine(self) -> Affine:
        return self._layers[0]

    def _network(self) -> networks.Network:
        return networks.OneLayer(self.affine())

    def _network_tree(self) -> Tree:
        return {"type": "linear"}

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        check_stored_size(_parameter_count(observation_space, action_space, ()), tree)
        return cls(observation_space, action_space)


class MLPPolicy(_Layers):
    """A network with tanh hidden layers, whose outputs are read as those of `LinearPolicy`.

    The last layer starts at zero, so the first action is the neutral one. Hidden weights start
    at random, with variance 1 / inputs: were they zero too, no single weight would matter.
    `params` holds each layer's weights, row by row, and then its biases.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        hidden: The width of each hidden layer.
        normalize: Whether an evaluator keeps observation statistics for it.
        seed: For the first hidden weights.
        mirror: As for `LinearPolicy`. The hidden units then come in left and right pairs.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        hidden: Iterable[int] | int = (32, 32),
        *,
        normalize: bool = True,
        seed: Seed = 0,
        mirror: Mapping[str, Any] | None = None,
    ) -> None:
        rng = checks.generator(seed)
        super().__init__(observation_space, action_space, _widths(hidden), normalize)
        for weights, *_ in self._layers[:-1]:
            weights[:] = rng.standard_normal(weights.shape) / np.sqrt(weights.shape[1])
        self._tie(mirror)

    def layers(self) -> list[Affine]:
        """The weights and biases of each layer, from the first to the last."""
        return list(self._layers)

    def _network(self) -> networks.Network:
        return networks.FeedForward(self._layers)

    def _batch(self, rows: Array) -> networks.Network:
        return networks.FeedForward(self._split(rows))

    def _network_tree(self) -> Tree:
        return {"type": "mlp", "hidden": list(self.hidden)}

    @classmethod
    def _untrained(cls, tree: Tree, observation_space: Space, action_space: Space) -> Self:
        hidden = _widths(tree["hidden"])
        check_stored_size(_parameter_count(observation_space, action_space, hidden), tree)
        return cls(observation_space, action_space, hidden)


def _widths(hidden: Iterable[int] | int) -> list[int]:
    widths = hidden if isinstance(hidden, Iterable) else [hidden]
    return [checks.count("each width in hidden", width) for width in widths]


def _parameter_count(observation_space: Space, action_space: Space, hidden: Sequence[int]) -> int:
    first, last = spaces.observation_size(observation_space), action_reader(action_space).outputs
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise((first, *hidden, last)))
