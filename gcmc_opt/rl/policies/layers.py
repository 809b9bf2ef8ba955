"""An affine layer, of one policy or, with a leading axis, of many candidates.

Each candidate's outputs equal those of its policy alone to the last bit, however many there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array

# A policy of one layer with up to so many parameters adds from left to right, as its compiled form
# does. BLAS adds in an order of its own.
SMALL = 1024


class Rhythm(NamedTuple):
    """Adds `sines · sin φ + cosines · cos φ` to the biases. φ grows by `step` at each step."""

    sines: Array
    cosines: Array
    step: Any  # a float, or one for each candidate


class Affine(NamedTuple):
    """`weights @ x + biases`, with weights of shape (outputs, inputs) or (n, outputs, inputs)."""

    weights: Array
    biases: Array
    rhythm: Rhythm | None = None

    @property
    def is_small(self) -> bool:
        outputs, inputs = self.weights.shape[-2:]
        return bool(outputs * (inputs + 1) <= SMALL)

    def product(self, in_order: bool = False) -> Callable[[Array], Array]:
        """The function `x -> weights @ x`. With `in_order`, its sums run from left to right."""
        weights = self.weights
        if weights.ndim == 2:
            return (lambda x: np.add.accumulate(weights * x, 1)[:, -1]) if in_order else weights.dot
        if not in_order:
            return lambda x: np.matmul(weights, x[..., None])[..., 0]

        def ordered(x: Array) -> Any:
            # With the inputs outermost, the sums run across all candidates at once.
            terms = np.multiply(weights.T, x.T[:, None], order="C")
            return (np.add.reduce(terms) if terms[0].size > 1 else np.add.accumulate(terms)[-1]).T

        return ordered

    def take(self, rows: np.ndarray) -> "Affine":
        """The layer of these candidates only."""
        rhythm = self.rhythm and Rhythm(*(part[rows] for part in self.rhythm))
        return Affine(self.weights[rows], self.biases[rows], rhythm)


class Phase:
    """The phase of a rhythm in radians: a float, or an array with one for each candidate."""

    def __init__(self, step: Any, angle: Any = None) -> None:
        self.step, self.angle = step, 0 * step if angle is None else angle

    def advance(self) -> Any:
        """Return its sine and cosine, and move on by a step."""
        angle = self.angle
        self.angle = (angle + self.step) % math.tau
        # NumPy's and Numba's sines need not round as Python's do.
        if isinstance(angle, float):
            return math.sin(angle), math.cos(angle)
        angles = angle.tolist()
        return np.array([[*map(math.sin, angles)], [*map(math.cos, angles)]])


def stack(layers: Sequence[Affine]) -> Affine:
    """The layers of many candidates as one."""
    weights, biases, rhythms = zip(*layers, strict=True)
    rhythm = rhythms[0] and Rhythm(*map(np.array, zip(*rhythms, strict=True)))
    return Affine(np.array(weights), np.array(biases), rhythm)


def split(params: Array, sizes: Sequence[tuple[int, int]]) -> list[Affine]:
    """Layers with these inputs and outputs, as views of `params`: weights first, then biases."""
    layers = []
    for inputs, outputs in sizes:
        middle, end = outputs * inputs, outputs * (inputs + 1)
        weights = params[..., :middle].reshape(*params.shape[:-1], outputs, inputs)
        layers.append(Affine(weights, params[..., middle:end]))
        params = params[..., end:]
    return layers
