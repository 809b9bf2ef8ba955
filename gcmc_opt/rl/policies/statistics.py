"""The running mean and variance of observations, and the scaling that follows from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree

# In standard deviations. It keeps a coordinate that has hardly moved so far from swamping the rest.
CLIP = 10.0


@dataclass(frozen=True, eq=False)
class Statistics:
    """The moments of the observations so far. Merging gives a new object.

    Attributes:
        count: How many there were.
        mean: Their mean, shape (n,).
        squares: Their summed squared deviations from it, shape (n,).
    """

    count: int
    mean: Array
    squares: Array

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(0, np.zeros(size), np.zeros(size))

    @classmethod
    def of(cls, rows: Array) -> Self:
        """The moments of `rows`, shape (count, n)."""
        if len(rows) == 0:
            return cls.empty(rows.shape[1])
        gaps = rows - rows[0]  # so that the mean of a constant coordinate is exact
        shift = gaps.sum(axis=0) / len(rows)
        gaps -= shift
        return cls(len(rows), rows[0] + shift, np.einsum("ij,ij->j", gaps, gaps))

    def merged(self, other: "Statistics") -> "Statistics":
        """The moments of both sets together, by the update of Chan, Golub and LeVeque."""
        if self.count == 0 or other.count == 0:
            return self if self.count else other
        count = self.count + other.count
        gap, share = other.mean - self.mean, other.count / count
        squares = self.squares + other.squares + np.square(gap) * (self.count * share)
        return Statistics(count, self.mean + gap * share, squares)

    @property
    def std(self) -> Array:
        """The standard deviation, shape (n,)."""
        return np.sqrt(self.squares / max(self.count, 1))

    @property
    def varying(self) -> int:
        """How many coordinates have varied, and so reach the network."""
        return int(np.count_nonzero(self.scaling[1])) if self.count else 0

    def normalizer(self) -> Callable[[Array], Array]:
        """From a flat observation to standard deviations from the mean; while empty, to itself."""
        mean, scale, low, high = self.scaling
        return lambda observation: np.maximum(np.minimum((observation - mean) * scale, high), low)

    @cached_property
    def scaling(self) -> tuple[Array, Array, Array, Array]:
        """What to subtract, what to multiply by, and the two limits of the result."""
        ones = np.ones_like(self.mean)  # NumPy would convert a scalar at every step
        if self.count == 0:
            return 0 * ones, ones, -np.inf * ones, np.inf * ones
        # A coordinate that has varied by no more than rounding reads as zero. Its weights have
        # never been tested, and dividing by its deviation would only amplify noise.
        std = self.std
        varies = std > 1e-12 * np.maximum(np.abs(self.mean), 1)
        scale = np.divide(1, std, out=np.zeros_like(std), where=varies)
        return self.mean, scale, -CLIP * ones, CLIP * ones

    def to_tree(self) -> Tree:
        return {"count": self.count, "mean": self.mean.copy(), "squares": self.squares.copy()}

    @classmethod
    def from_tree(cls, tree: Tree, size: int) -> Self:
        mean, squares = (checks.floats(name, tree[name]) for name in ("mean", "squares"))
        if mean.shape != (size,) or squares.shape != (size,):
            raise ValueError(f"the observation statistics do not have {size} coordinates")
        if not (np.isfinite([mean, squares]).all() and (squares >= 0).all()):
            raise ValueError("the observation statistics are not valid moments")
        return cls(checks.count("count", tree["count"], minimum=0), mean, squares)
