"""A network of one layer, in the form that both NumPy and the compiled step play."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array

# A layer of up to so many parameters adds from left to right, as its compiled form does.
# BLAS adds in an order of its own.
SMALL = 1024


class Rhythm(NamedTuple):
    """Adds `sines · sin φ + cosines · cos φ` to the biases. φ grows by `step` at each step."""

    sines: Array
    cosines: Array
    step: float


class Affine(NamedTuple):
    """`weights @ x + biases`, with weights of shape (outputs, inputs)."""

    weights: Array
    biases: Array
    rhythm: Rhythm | None = None

    @property
    def is_small(self) -> bool:
        return self.weights.size + self.biases.size <= SMALL

    def network(self, phase: float = 0.0) -> Callable[[Array], Array]:
        """From inputs to outputs. Each call is one step further on from `phase`."""
        weights, biases, rhythm = self
        product: Callable[[Array], Array] = weights.dot
        if self.is_small:
            product = lambda inputs: np.add.accumulate(weights * inputs, 1)[:, -1]  # noqa: E731
        if rhythm is None:
            return lambda inputs: product(inputs) + biases
        sines, cosines, step = rhythm

        def forward(inputs: Array) -> Array:
            nonlocal phase
            beat = sines * math.sin(phase) + cosines * math.cos(phase)
            phase = (phase + step) % math.tau
            return product(inputs) + (biases + beat)

        return forward
