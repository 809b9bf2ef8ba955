"""The networks of many candidates in one pass.

Each row's outputs equal those of its policy alone to the last bit, however many rows there are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.layers import Affine


class Batch(ABC):
    """For one episode of each candidate."""

    @abstractmethod
    def __call__(self, inputs: Array) -> Array:
        """From (n, inputs) to (n, outputs)."""

    @abstractmethod
    def keep(self, rows: np.ndarray) -> None:
        """Go on with these candidates only."""


class Separate(Batch):
    """For a network that has no batched form."""

    def __init__(self, networks: Sequence[Callable[[Array], Array]]) -> None:
        self._networks = networks

    def __call__(self, inputs: Array) -> Array:
        return np.array([network(row) for network, row in zip(self._networks, inputs, strict=True)])

    def keep(self, rows: np.ndarray) -> None:
        self._networks = [self._networks[i] for i in rows]


class Affines(Batch):
    def __init__(self, layers: Sequence[Affine]) -> None:
        self._small = layers[0].is_small
        self._weights = np.array([layer.weights for layer in layers])
        self._biases = np.array([layer.biases for layer in layers])
        rhythms = [layer.rhythm for layer in layers if layer.rhythm]
        self._rhythm = [np.array(part) for part in zip(*rhythms, strict=True)]
        self._phases = np.zeros(len(layers))

    def __call__(self, inputs: Array) -> Array:
        biases = self._biases
        if self._rhythm:
            sines, cosines, steps = self._rhythm
            sin, cos = waves(self._phases)[..., None]
            biases = biases + (sines * sin + cosines * cos)
            self._phases = (self._phases + steps) % math.tau
        if not self._small:
            return _product(self._weights, inputs) + biases
        # With the inputs outermost, the sums run from left to right and across all rows at once.
        terms = np.multiply(self._weights.T, inputs.T[:, None], order="C")
        sums = np.add.reduce(terms) if terms[0].size > 1 else np.add.accumulate(terms)[-1]
        return np.asarray(sums.T + biases)

    def keep(self, rows: np.ndarray) -> None:
        self._weights, self._biases = self._weights[rows], self._biases[rows]
        self._rhythm, self._phases = [part[rows] for part in self._rhythm], self._phases[rows]


class Layers(Batch):
    """With tanh between them."""

    def __init__(self, params: Array, sizes: Sequence[int]) -> None:
        self._layers = split(params, [*pairwise(sizes)])

    def __call__(self, inputs: Array) -> Array:
        *hidden, (last_weights, last_biases) = self._layers
        for weights, biases in hidden:
            inputs = np.tanh(_product(weights, inputs) + biases)
        return _product(last_weights, inputs) + last_biases

    def keep(self, rows: np.ndarray) -> None:
        self._layers = [(weights[rows], biases[rows]) for weights, biases in self._layers]


class Recurrent(Layers):
    """The first layer gives the next state, and the second the outputs. Both see the inputs."""

    def __init__(self, params: Array, inputs: int, hidden: int, outputs: int) -> None:
        self._layers = split(params, [(inputs + hidden, hidden), (inputs + hidden, outputs)])
        self.state = np.zeros((len(params), hidden))

    def __call__(self, inputs: Array) -> Array:
        (weights, biases), (last_weights, last_biases) = self._layers
        self.state = np.tanh(_product(weights, np.concatenate([inputs, self.state], 1)) + biases)
        return _product(last_weights, np.concatenate([inputs, self.state], 1)) + last_biases

    def keep(self, rows: np.ndarray) -> None:
        super().keep(rows)
        self.state = self.state[rows]


def split(params: Array, sizes: Sequence[tuple[int, int]]) -> list[tuple[Array, Array]]:
    """Views of each layer's weights and then its biases, given its inputs and outputs."""
    layers = []
    for inputs, outputs in sizes:
        middle, end = outputs * inputs, outputs * (inputs + 1)
        weights = params[..., :middle].reshape(*params.shape[:-1], outputs, inputs)
        layers.append((weights, params[..., middle:end]))
        params = params[..., end:]
    return layers


def waves(phases: Array) -> Array:
    """Sines and cosines, (2, n). NumPy's and Numba's need not round as Python's do."""
    angles = phases.tolist()
    return np.array([[*map(math.sin, angles)], [*map(math.cos, angles)]])


def _product(weights: Array, inputs: Array) -> Array:
    return np.asarray(np.matmul(weights, inputs[..., None])[..., 0])
