"""Networks as they run during an episode: of one policy, or of many candidates in one pass.

Inputs have the shape (inputs,) or (n, inputs), as the layers have. A network with a memory keeps it
in `state`, which starts at zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.layers import Affine, Phase


class Network(ABC):
    state: Array

    @abstractmethod
    def __call__(self, inputs: Array) -> Array:
        """The outputs for these normalised observations. The state moves on by a step."""

    @abstractmethod
    def keep(self, rows: np.ndarray) -> None:
        """Go on with these candidates only."""


class OneLayer(Network):
    """An affine layer, with its rhythm if it has one. The phase is then its state."""

    def __init__(self, layer: Affine) -> None:
        self._layer, self._product = layer, layer.product(in_order=layer.is_small)
        self._phase = Phase(layer.rhythm.step if layer.rhythm else 0.0)

    @property
    def state(self) -> Array:
        return np.array(self._phase.angle)[..., None]

    @state.setter
    def state(self, state: Array) -> None:
        self._phase.angle = float(state[0]) if state.ndim == 1 else state[:, 0]

    def __call__(self, inputs: Array) -> Array:
        _, biases, rhythm = self._layer
        if rhythm:
            waves = self._phase.advance()
            sin, cos = waves if inputs.ndim == 1 else waves[..., None]
            biases = biases + (rhythm.sines * sin + rhythm.cosines * cos)
        return self._product(inputs) + biases

    def keep(self, rows: np.ndarray) -> None:
        layer = self._layer = self._layer.take(rows)
        self._product = layer.product(in_order=layer.is_small)
        if layer.rhythm:
            self._phase = Phase(layer.rhythm.step, self._phase.angle[rows])


class FeedForward(Network):
    """Affine layers with tanh between them."""

    def __init__(self, layers: Sequence[Affine]) -> None:
        self._use(layers)

    def __call__(self, inputs: Array) -> Array:
        for product, biases in self._hidden:
            inputs = np.tanh(product(inputs) + biases)
        product, biases = self._last
        return product(inputs) + biases

    def keep(self, rows: np.ndarray) -> None:
        self._use([layer.take(rows) for layer in self._layers])

    def _use(self, layers: Sequence[Affine]) -> None:
        self._layers = layers
        *self._hidden, self._last = [(layer.product(), layer.biases) for layer in layers]


class Elman(FeedForward):
    """The first layer gives the next state, and the second the outputs. Both see the inputs."""

    def __init__(self, layers: Sequence[Affine]) -> None:
        super().__init__(layers)
        self.state = np.zeros_like(layers[0].biases)

    def __call__(self, inputs: Array) -> Array:
        product, biases = self._hidden[0]
        self.state = np.tanh(product(np.concatenate([inputs, self.state], -1)) + biases)
        product, biases = self._last
        return product(np.concatenate([inputs, self.state], -1)) + biases

    def keep(self, rows: np.ndarray) -> None:
        super().keep(rows)
        self.state = self.state[rows]


class Separate(Network):
    """Many candidates of a network that has no batched form, one after another."""

    def __init__(self, networks: Sequence[Callable[[Array], Array]]) -> None:
        self._networks = networks

    def __call__(self, inputs: Array) -> Array:
        return np.array([network(row) for network, row in zip(self._networks, inputs, strict=True)])

    def keep(self, rows: np.ndarray) -> None:
        self._networks = [self._networks[i] for i in rows]
