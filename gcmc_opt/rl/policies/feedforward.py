"""Linear and multi-layer policies in NumPy."""

import os
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium.spaces import Space

from gcmc_opt._support import archive, checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.policies import batches, recurrent, spaces
from gcmc_opt.rl.policies import files as policy_files
from gcmc_opt.rl.policies.actions import action_reader
from gcmc_opt.rl.policies.base import Policy, check_size, spaces_from_tree
from gcmc_opt.rl.policies.layers import Affine
from gcmc_opt.rl.policies.oscillator import OscillatorPolicy

POLICIES = ("linear", "mlp", "oscillator", "recurrent")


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
        self._params = params
        layers = batches.split(params, [*pairwise((self._inputs, *self.hidden, self._outputs))])
        self._hidden_layers, self._last_layer = layers[:-1], layers[-1]

    def _network(self) -> Callable[[Array], Array]:
        hidden, (last_weights, last_biases) = self._hidden_layers, self._last_layer

        def forward(inputs: Array) -> Array:
            for weights, biases in hidden:
                inputs = np.tanh(weights.dot(inputs) + biases)
            return last_weights.dot(inputs) + last_biases

        return forward


class LinearPolicy(_Layers):
    """Outputs `W x + b` for the normalised observation `x`, starting from zero.

    For a Box, outputs from -1 to 1 span each bounded coordinate, and the action is clipped to the
    space. For a Discrete space, and each coordinate of a MultiDiscrete one, the largest output
    picks the action. For a MultiBinary space, an output above zero sets its bit. `params` is `W`,
    of shape (outputs, inputs), row by row, and then `b`.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        normalize: Whether an evaluator keeps observation statistics for it.
    """

    def __init__(
        self, observation_space: Space, action_space: Space, *, normalize: bool = True
    ) -> None:
        super().__init__(observation_space, action_space, (), normalize)

    def affine(self) -> Affine:
        return Affine(*self._last_layer)

    def _network(self) -> Callable[[Array], Array]:
        return self.affine().network()

    def _network_tree(self) -> Tree:
        return {"type": "linear"}


class MLPPolicy(_Layers):
    """A network with tanh hidden layers, whose outputs are read as those of `LinearPolicy`.

    The last layer starts at zero, so the first action is the neutral one. Hidden weights start
    at random, with variance 1 / inputs: were they zero too, no single weight would matter.

    Args:
        observation_space: Any space that Gymnasium can flatten to a fixed length.
        action_space: A Box, Discrete, MultiDiscrete or MultiBinary space.
        hidden: The width of each hidden layer.
        normalize: Whether an evaluator keeps observation statistics for it.
        seed: For the first hidden weights.
    """

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        hidden: Iterable[int] | int = (32, 32),
        *,
        normalize: bool = True,
        seed: Seed = 0,
    ) -> None:
        rng = checks.generator(seed)
        super().__init__(observation_space, action_space, _widths(hidden), normalize)
        for weights, _ in self._hidden_layers:
            weights[:] = rng.standard_normal(weights.shape) / np.sqrt(weights.shape[1])

    def layers(self) -> list[Affine]:
        """The weights and biases of each layer, from the first to the last."""
        return [Affine(*layer) for layer in (*self._hidden_layers, self._last_layer)]

    def _batch(self, rows: Array) -> batches.Batch:
        return batches.Layers(rows, (self._inputs, *self.hidden, self._outputs))

    def _network_tree(self) -> Tree:
        return {"type": "mlp", "hidden": list(self.hidden)}


def load_policy(path: PathLike) -> Policy:
    """Restore what `policy.save(path)` wrote, with its spaces and observation statistics.

    Raises:
        ValueError: The file is cut, damaged, foreign or from a newer version.
    """
    tree = policy_files.read(path)
    if tree.get("type") == "torch":
        raise ValueError(
            f"{os.fspath(path)} holds the weights of a PyTorch module but not its code: restore "
            "it with gcmc_opt.integrations.torch_policy.TorchPolicy.load(path, module)"
        )
    with archive.damaged(path):
        return policy_from_tree(tree)


def policy_from_tree(tree: Tree) -> Policy:
    """The inverse of `policy.to_tree()`."""
    kind = checks.choice("policy type", tree["type"], POLICIES)
    hidden = _widths(tree["hidden"]) if kind in ("mlp", "recurrent") else []
    both = spaces_from_tree(tree)
    size = _parameter_count(*both, hidden)
    if (size := recurrent.parameter_count(*both, *hidden) if kind == "recurrent" else size) > tree[
        "params"
    ].size:
        raise ValueError(f"its layers need {size} parameters, but it holds {tree['params'].size}")
    policy: Policy
    if kind == "oscillator":
        policy = OscillatorPolicy(*both, period=tree["period"])
    elif kind == "recurrent":
        policy = recurrent.RecurrentPolicy(*both, hidden[0])
    else:
        policy = MLPPolicy(*both, hidden) if kind == "mlp" else LinearPolicy(*both)
    policy._restore(tree)
    return policy


def _widths(hidden: Iterable[int] | int) -> list[int]:
    widths = hidden if isinstance(hidden, Iterable) else [hidden]
    return [checks.count("each width in hidden", width) for width in widths]


def _parameter_count(observation_space: Space, action_space: Space, hidden: Sequence[int]) -> int:
    first, last = spaces.observation_size(observation_space), action_reader(action_space).outputs
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise((first, *hidden, last)))
