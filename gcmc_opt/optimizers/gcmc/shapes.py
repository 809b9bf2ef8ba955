"""The factor A of the covariance σ²AAᵀ, in a full and a diagonal form.

A shape hands out directions in the d whitened coordinates, or in those of its `grouping`, from
which `lift` takes them there. A takes whitened coordinates to the search space.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.sampling import sweeps
from gcmc_opt.sampling.directions import haar_rows, orthogonal_fixed

COUPLINGS = ("sweep", "orthogonal", "iid")
STRIP = 1 << 15  # entries of A updated at a time: they stay in the cache
GROUPS = 256  # the directions in one sweep of the diagonal form
MOST_NARROWED = 16  # coordinates in a generation, at O(d²) each; any others are simply scaled
LEAST_KEPT = 0.25  # of the variance in any direction, by one rank-μ update


class Grouping(Stored, record="Grouping"):
    """Coordinates dealt into groups, with random signs: an isometry from the space of groups."""

    group: np.ndarray  # of each coordinate
    entry: Array  # its sign, over the root of its group's size

    def __init__(self, rng: np.random.Generator, d: int, groups: int) -> None:
        self.group = rng.permutation(d) % groups
        signs = 2.0 * rng.integers(2, size=d) - 1
        self.entry = signs / np.sqrt(np.bincount(self.group))[self.group]

    def same(self, other: "Grouping") -> bool:
        return self is other or (
            np.array_equal(self.group, other.group) and np.array_equal(self.entry, other.entry)
        )


def lift(Z: Array, grouping: Grouping | None) -> Array:
    """Map rows with a column for each group to rows with a column for each coordinate."""
    return Z if grouping is None else Z[..., grouping.group] * grouping.entry


class Shape(Stored, ABC):
    """What every form has: a supply of unit directions, and the path of the steps."""

    coupling: str
    unused: Array  # the rest of the sweep
    path: Array  # pc, whitened by the current A, so that no inverse of A is needed
    grouping: Grouping | None

    def __init__(self, d: int, size: int, coupling: str) -> None:
        self.coupling, self.unused, self.path = coupling, np.empty((0, size)), np.zeros(d)
        self.grouping = None

    def directions(self, rng: np.random.Generator, m: int) -> Array:
        """Return m unit rows, orthogonal as far as the coupling and the dimension allow."""
        size = self.unused.shape[1]
        if self.coupling == "iid":
            rows = rng.standard_normal((m, size))
            return rows / np.linalg.norm(rows, axis=1, keepdims=True)
        if m > size:
            return orthogonal_fixed(rng, m, size) / math.sqrt(size)
        if self.coupling == "orthogonal":
            return haar_rows(rng, m, size)
        rows, self.unused = sweeps.next_rows(rng, self.unused, m)
        return rows

    @property
    @abstractmethod
    def curvature_rate(self) -> float:
        """The learning rate at which the pairs' sums stretch the shape."""

    @abstractmethod
    def expand(
        self, Z: Array, grouping: Grouping | None, scale: Array, out: Array | None = None
    ) -> Array:
        """Return scale * (A z) for each row z of Z."""

    @abstractmethod
    def learn(self, U: Array, grouping: Grouping | None, q: Array, c1: float) -> None:
        """Stretch each direction u by exp(q), then add the path to the covariance at rate c1."""

    @abstractmethod
    def blend(self, U: Array, grouping: Grouping | None, added: Array) -> None:
        """Make the whitened covariance I + Σ added u uᵀ."""

    @abstractmethod
    def stds(self) -> Array:
        """The lengths of A's rows."""

    @abstractmethod
    def rescale(self, factors: Array) -> None:
        """Multiply each row of A by its factor."""

    def narrow(self, widest: Array) -> None:
        """Shorten the rows of A that are longer than `widest`."""
        self.rescale(np.minimum(1, widest / self.stds()))


class FullShape(Shape, record="FullShape"):
    """Any covariance, at O(m d²) a generation."""

    A: Array

    def __init__(self, d: int, coupling: str) -> None:
        super().__init__(d, d, coupling)
        self.A = np.eye(d)

    @property
    def curvature_rate(self) -> float:
        # It is lower in more dimensions, where the ranks' noise has more of A to disturb.
        return max(0.1, 0.25 * min(1, math.sqrt(10 / len(self.A))))

    def expand(
        self, Z: Array, grouping: Grouping | None, scale: Array, out: Array | None = None
    ) -> Array:
        out = np.matmul(Z, self.A.T, out=out)
        out *= scale
        return out

    def learn(self, U: Array, grouping: Grouping | None, q: Array, c1: float) -> None:
        self.path = self.path + (np.expm1(-q) * (U @ self.path)) @ U
        # (I + b p pᵀ)² = I + c1 / (1 - c1) p pᵀ
        odds = c1 / (1 - c1)
        root = math.sqrt(1 + odds * (self.path @ self.path))
        V = np.concatenate([U, self.path[None]])
        stretched = np.expm1(q)[:, None] * U
        last = odds / (1 + root) * (self.path + (U @ self.path) @ stretched)
        W = np.concatenate([stretched, last[None]]).T
        height = max(16, STRIP // len(self.A))
        for start in range(0, len(self.A), height):
            rows = self.A[start : start + height]
            rows += (rows @ W) @ V
            rows *= math.sqrt(1 - c1)
        self.path /= root * math.sqrt(1 - c1)

    def blend(self, U: Array, grouping: Grouping | None, added: Array) -> None:
        variances, axes = np.linalg.eigh((U.T * added) @ U)
        self.stretch(axes, np.sqrt(np.maximum(1 + variances, LEAST_KEPT)))

    def stretch(self, axes: Array, factors: Array) -> None:
        """Widen each column of the orthogonal matrix `axes` by its factor."""
        self.A = self.A @ ((axes * factors) @ axes.T)
        self.path = axes @ (self.path @ axes / factors)

    def stds(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.A, self.A))

    def narrow(self, widest: Array) -> None:
        """Narrow along each coordinate's whitened direction, so that a valley keeps its course."""
        for i in np.flatnonzero(self.stds() > widest)[:MOST_NARROWED]:
            size = np.linalg.norm(self.A[i])
            if size > widest[i]:
                v = self.A[i] / size
                self.A -= np.outer(self.A @ v, (1 - widest[i] / size) * v)
        super().narrow(widest)

    def rescale(self, factors: Array) -> None:
        self.A *= factors[:, None]


class DiagonalShape(Shape, record="DiagonalShape"):
    """One scale for each coordinate, at O(m d) a generation.

    Each sweep deals the coordinates at random into groups, with random signs, and takes a Haar
    basis of the space of groups. That is a partial basis of dense, exactly orthogonal directions,
    for d random numbers a sweep.
    """

    curvature_rate: ClassVar[float] = 0.2

    a: Array  # negative where the mean has been reflected

    def __init__(self, d: int, m: int, coupling: str) -> None:
        super().__init__(d, min(d, max(m, GROUPS)), coupling)
        self.a = np.ones(d)

    def directions(self, rng: np.random.Generator, m: int) -> Array:
        left, size = self.unused.shape
        if left < m:
            self.unused, self.grouping = np.empty((0, size)), Grouping(rng, len(self.a), size)
        return super().directions(rng, m)

    def expand(
        self, Z: Array, grouping: Grouping | None, scale: Array, out: Array | None = None
    ) -> Array:
        if grouping is None:
            return np.multiply(Z, self.a * scale, out=out)
        # With the default mode, `take` would fill a buffer as large as `out` first.
        out = np.take(Z, grouping.group, axis=-1, out=out, mode="clip")
        out *= grouping.entry * self.a * scale
        return out

    def learn(self, U: Array, grouping: Grouping | None, q: Array, c1: float) -> None:
        """The diagonal of the full form's update, faster since d numbers are all it must learn."""
        d = len(self.a)
        c1 = min(0.25, c1 * (d + 2) / 6)  # after Ros and Hansen's separable CMA-ES
        logs = q @ U**2
        logs = (
            math.sqrt(d) * logs
            if grouping is None
            else math.sqrt(d) * logs[grouping.group] * grouping.entry**2
        )
        change = np.exp(logs)
        change *= np.sqrt(1 - c1 + c1 * self.path**2)
        self.a *= change
        self.path /= change

    def blend(self, U: Array, grouping: Grouping | None, added: Array) -> None:
        change = np.sqrt(np.maximum(1 + added @ lift(U, grouping) ** 2, LEAST_KEPT))
        self.a *= change
        self.path /= change

    def stds(self) -> Array:
        return np.abs(self.a)

    def rescale(self, factors: Array) -> None:
        self.a *= factors
