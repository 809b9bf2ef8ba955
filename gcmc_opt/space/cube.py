"""Between the numbers of a space's parameters and rows of the unit cube."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

SLACK = 1e-9  # of a step: (0.7 - 0.1) / 0.1 is a little under 6
FAR = 1e6  # ranges from the cube: where numbers lie that have no row, such as 0 on a log scale
MOST_DECIMALS = 22  # a float holds the powers of ten up to this one exactly
MOST_DIGITS = 14  # of a grid's values, or rounding them could move them


class Branch(Stored, record="Branch"):
    """Coordinates that are in use only while a choice is, and has one of some values."""

    choice: int  # its coordinate, which comes before theirs
    values: list[int]
    coordinates: list[int]

    def __init__(self, choice: int, values: list[int], coordinates: list[int]) -> None:
        self.choice, self.values, self.coordinates = choice, values, coordinates


class Cube(Stored, record="Cube"):
    """A choice's number is its index. A fixed number has no coordinate in the cube.

    A coordinate that is not in use always has the same number, its lowest. In a row it is 0.5, or
    for a choice 0, which is none of its values. So equal points have equal numbers and rows.
    """

    fixed: Array  # all the numbers, of which those that are not `free` count
    free: np.ndarray
    low: Array  # these for the free numbers only
    high: Array
    step: Array  # 0 where it is continuous
    log: np.ndarray
    choice: np.ndarray
    decimal: Array  # a power of ten that makes all values of a grid whole, or 0
    branches: list[Branch]  # the outer ones first

    def __init__(
        self, low: Array, high: Array, step: Array, log: np.ndarray, choice: np.ndarray
    ) -> None:
        steps = np.floor((high - low) / np.where(step > 0, step, 1) + SLACK)
        decimal = np.array([*map(_decimal, low.tolist(), high.tolist(), step.tolist())])
        high = np.where(step > 0, np.minimum(high, _rounded(low + steps * step, decimal)), high)
        self.fixed, self.free = low, low < high
        self.low, self.high, self.step = low[self.free], high[self.free], step[self.free]
        self.log, self.choice, self.decimal = log[self.free], choice[self.free], decimal[self.free]
        self.branches = []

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
        sizes = [level or math.inf for level in self.levels.tolist()]
        for i, by_value in self._choices_with_branches():
            sizes[i] = sum(math.prod(sizes[j] for j in own) for own in by_value)
        return math.prod(sizes[i] for i in self._trunk())

    @property
    def width(self) -> int:
        """The most coordinates that a point uses."""
        widths = [1] * self.d
        for i, by_value in self._choices_with_branches():
            widths[i] += max(sum(widths[j] for j in own) for own in by_value)
        return sum(widths[i] for i in self._trunk())

    def active(self, U: Array) -> np.ndarray:
        """Which coordinates of rows are in use."""
        if not self.branches:
            return np.ones(U.shape, bool)
        return self.in_use(self._all_numbers(U))

    def in_use(self, numbers: Array) -> np.ndarray:
        """Which of the free numbers of points are in use."""
        used = np.ones(numbers.shape, bool)
        for branch in self.branches:
            taken = (numbers[..., branch.choice, None] == branch.values).any(axis=-1)
            used[..., branch.coordinates] = (taken & used[..., branch.choice])[..., None]
        return used

    def held(self, row: Array) -> np.ndarray:
        """The coordinates that a local search from a row leaves alone: choices, and the unused."""
        return np.asarray(self.choice | ~self.active(row))

    def numbers(self, U: Array) -> Array:
        """The free numbers nearest to rows of the cube."""
        x = self._all_numbers(U)
        return np.where(self.in_use(x), x, self.low) if self.branches else x

    def nearest(self, numbers: Array) -> Array:
        """Free numbers, each moved into its range and onto its grid."""
        x = np.clip(numbers, self.low, self.high)
        if self.step.any():
            on_grid = _rounded(self.low + self._index(x) * self.step, self.decimal)
            x = np.clip(np.where(self.step > 0, on_grid, x), self.low, self.high)
        return np.asarray(x + 0.0)

    def rows(self, numbers: Array, clip: bool = True) -> Array:
        """The inverse of `numbers`. Without `clip`, numbers beyond their range leave the cube."""
        with np.errstate(all="ignore"):
            U = self._all_rows(numbers)
        U = U.clip(0, 1) if clip else np.nan_to_num(U, nan=-FAR).clip(-FAR, FAR)
        return self._with_unused(U, numbers)

    def snapped(self, U: Array) -> Array:
        """Rows as they would be evaluated."""
        U = np.clip(U, 0, 1)
        if not self.step.any():
            return U
        x = self._all_numbers(U)
        return self._with_unused(np.where(self.step > 0, self._all_rows(x).clip(0, 1), U), x)

    def indices(self, U: Array) -> Array:
        """As rows, but with the index of each value where they can be counted."""
        return np.where(self.step > 0, self._index(self._all_numbers(U)), U)

    def from_indices(self, X: Array) -> Array:
        numbers = np.clip(self.low + X * self.step, self.low, self.high)
        return np.where(self.step > 0, self._all_rows(numbers).clip(0, 1), X)

    def points(self) -> Iterator[Array]:
        """The row of each point of a finite space, once."""
        index, last = np.zeros(self.d), self.levels - 1
        while True:
            yield self.from_indices(index)
            if not len(movable := np.flatnonzero((index < last) & self.in_use(index))):
                return
            index[movable[-1]] += 1
            index[movable[-1] + 1 :] = 0

    def _all_numbers(self, U: Array) -> Array:
        start, end = self._ends()
        x = start + np.clip(U, 0, 1) * (end - start)
        x[..., self.log] = np.exp(x[..., self.log])
        return self.nearest(np.where(U <= 0, self.low, np.where(U >= 1, self.high, x)))

    def _all_rows(self, numbers: Array) -> Array:
        start, end = self._ends()
        return np.asarray((self._scaled(numbers) - start) / (end - start))

    def _with_unused(self, U: Array, numbers: Array) -> Array:
        return np.where(self.in_use(numbers), U, 0.5 * ~self.choice) if self.branches else U

    def _trunk(self) -> Sequence[int]:
        """The coordinates that every point uses."""
        inner = {i for branch in self.branches for i in branch.coordinates}
        return [i for i in range(self.d) if i not in inner] if inner else range(self.d)

    def _choices_with_branches(self) -> list[tuple[int, list[list[int]]]]:
        """Each with the coordinates that each of its values brings into use, the inner first."""
        found: dict[int, list[list[int]]] = {}
        for branch in self.branches:
            n = int(self.high[branch.choice]) + 1
            by_value = found.setdefault(branch.choice, [[] for _ in range(n)])
            for value in branch.values:
                by_value[value] += branch.coordinates
        return sorted(found.items(), reverse=True)

    def _index(self, numbers: Array) -> Array:
        return np.round((numbers - self.low) / np.where(self.step > 0, self.step, 1))

    def _ends(self) -> tuple[Array, Array]:
        # Half a step more gives the first and the last value as much room as the others.
        low = self.low - np.where(self.log, np.minimum(self.step, self.low), self.step) / 2
        return self._scaled(low), self._scaled(self.high + self.step / 2)

    def _scaled(self, x: Array) -> Array:
        return np.where(self.log, np.log(np.where(self.log, x, 1)), x)


def _decimal(low: float, high: float, step: float) -> float:
    """The power of ten that makes a grid's values whole, as their user wrote them; or 0."""
    if not step or low % 1 == step % 1 == 0:
        return 0.0
    decimals = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (low, step))
    fits = decimals <= MOST_DECIMALS and max(-low, high) < 10.0 ** (MOST_DIGITS - decimals)
    return float(10**decimals) if fits else 0.0


def _rounded(x: Array, decimal: Array) -> Array:
    """So that three steps of 0.1 are 0.3."""
    if not decimal.any():
        return x
    return np.where(decimal > 0, np.round(x * decimal) / np.maximum(decimal, 1), x)
