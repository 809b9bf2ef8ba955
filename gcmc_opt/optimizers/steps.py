"""Rules that turn a gradient into a step."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored


class Sgd(Stored, record="Sgd"):
    """The gradient times the learning rate."""

    rate: float

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def __call__(self, gradient: Array) -> Array:
        return self.rate * gradient


class Adam(Stored, record="Adam"):
    """Kingma and Ba's rule, with their constants."""

    rate: float
    count: int
    first: Array | float
    root_second: Array | float  # kept as a root, so that gradients near 1e300 do not overflow

    def __init__(self, rate: float) -> None:
        self.rate, self.count, self.first, self.root_second = rate, 0, 0.0, 0.0

    def __call__(self, gradient: Array) -> Array:
        if not np.isfinite(gradient).all():
            return gradient  # the caller refuses the step, and the moments stay sound
        self.count += 1
        self.first = 0.9 * self.first + 0.1 * gradient
        self.root_second = np.hypot(
            math.sqrt(0.999) * self.root_second, math.sqrt(0.001) * gradient
        )
        size = self.root_second / math.sqrt(1 - 0.999**self.count)
        # Their ε of 1e-8 is made relative, so that the rule ignores the scale of f.
        size += 1e-8 * (size.max() or 1.0)
        return self.rate / (1 - 0.9**self.count) * self.first / size


STEPS: dict[str, type[Sgd | Adam]] = {"sgd": Sgd, "adam": Adam}
