"""Between the numbers of a space's parameters and rows of the unit cube."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

SLACK = 1e-9  # of a step: (0.7 - 0.1) / 0.1 is a little under 6
FAR = 1e6  # ranges from the cube: where numbers lie that have no row, such as 0 on a log scale


class Cube(Stored, record="Cube"):
    """A choice's number is its index. A fixed number has no coordinate in the cube."""

    fixed: Array  # all the numbers, of which those that are not `free` count
    free: np.ndarray
    low: Array  # these for the free numbers only
    high: Array
    step: Array  # 0 where it is continuous
    log: np.ndarray
    choice: np.ndarray

    def __init__(
        self, low: Array, high: Array, step: Array, log: np.ndarray, choice: np.ndarray
    ) -> None:
        steps = np.floor((high - low) / np.where(step > 0, step, 1) + SLACK)
        high = np.where(step > 0, np.minimum(high, low + steps * step), high)
        self.fixed, self.free = low, low < high
        self.low, self.high, self.step = low[self.free], high[self.free], step[self.free]
        self.log, self.choice = log[self.free], choice[self.free]

    @property
    def d(self) -> int:
        return len(self.low)

    @property
    def levels(self) -> Array:
        """How many values each coordinate has; 0 where it is continuous."""
        return np.where(self.step > 0, self._index(self.high) + 1, 0)

    @property
    def size(self) -> float:
        """How many points there are."""
        return math.prod(level or math.inf for level in self.levels.tolist())

    def numbers(self, U: Array) -> Array:
        """The free numbers nearest to rows of the cube."""
        start, end = self._ends()
        x = start + np.clip(U, 0, 1) * (end - start)
        x[..., self.log] = np.exp(x[..., self.log])
        x = np.where(U <= 0, self.low, np.where(U >= 1, self.high, x))
        if self.step.any():
            x = np.where(self.step > 0, self.low + self._index(x) * self.step, x)
        return np.asarray(np.clip(x, self.low, self.high) + 0.0)

    def rows(self, numbers: Array, clip: bool = True) -> Array:
        """The inverse of `numbers`. Without `clip`, numbers beyond their range leave the cube."""
        start, end = self._ends()
        if clip:
            return np.asarray(np.clip((self._scaled(numbers) - start) / (end - start), 0, 1))
        with np.errstate(all="ignore"):
            rows = (self._scaled(numbers) - start) / (end - start)
        return np.asarray(np.nan_to_num(rows, nan=-FAR).clip(-FAR, FAR))

    def snapped(self, U: Array) -> Array:
        """Rows as they would be evaluated."""
        U = np.clip(U, 0, 1)
        return np.where(self.step > 0, self.rows(self.numbers(U)), U) if self.step.any() else U

    def indices(self, U: Array) -> Array:
        """As rows, but with the index of each value where they can be counted."""
        return np.where(self.step > 0, self._index(self.numbers(U)), U)

    def from_indices(self, X: Array) -> Array:
        numbers = np.clip(self.low + X * self.step, self.low, self.high)
        return np.where(self.step > 0, self.rows(numbers), X)

    def _index(self, numbers: Array) -> Array:
        return np.round((numbers - self.low) / np.where(self.step > 0, self.step, 1))

    def _ends(self) -> tuple[Array, Array]:
        # Half a step more gives the first and the last value as much room as the others.
        low = self.low - np.where(self.log, np.minimum(self.step, self.low), self.step) / 2
        return self._scaled(low), self._scaled(self.high + self.step / 2)

    def _scaled(self, x: Array) -> Array:
        return np.where(self.log, np.log(np.where(self.log, x, 1)), x)
