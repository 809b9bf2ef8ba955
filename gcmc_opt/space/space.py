"""The three coordinates of a point: the search's, the point as evaluated, and the user's row.

The search runs unbounded in the coordinates that are not fixed. `fold` makes a point of it, which
lies within the bounds and is whole where it must be. `rows` puts the fixed coordinates back.
"""

from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.space.box import Box, parse_bounds
from gcmc_opt.space.integers import parse_integers, widened

LEAST_INTEGER_STEP = 0.25  # for sigma0, or the first samples would all round to x0
INTEGER_MARGIN = 0.05  # of the fold, which must leave the integers evenly spaced


def make_space(
    x0: Array, sigma0: Array, bounds: Any, integer_variables: Any
) -> tuple["Space", Array, Array]:
    """The space, and the start and first steps in the search's coordinates."""
    mask = parse_integers(integer_variables, len(x0))
    sigma0 = np.where(mask, np.maximum(sigma0, LEAST_INTEGER_STEP), sigma0)
    if bounds is None:
        return Space(None, np.flatnonzero(mask)), x0, sigma0
    lower, upper = widened(*parse_bounds(bounds, x0), mask)
    x0 = np.clip(x0, lower, upper)
    box = Box((lower, upper), x0, np.where(mask, INTEGER_MARGIN, sigma0), rounded=True)
    space = Space(box, np.flatnonzero(mask[box.free]))
    return space, box.unfold(x0), np.minimum(sigma0[box.free], box.width / 3)


class Space(Stored, record="Space"):
    """With no bounds and no integers, all three are the same."""

    box: Box | None
    integers: np.ndarray  # indices into a point

    def __init__(self, box: Box | None, integers: np.ndarray) -> None:
        self.box, self.integers = box, integers

    def fold(self, Y: Array) -> Array:
        """Points of the search as points to evaluate. Overwrites `Y`."""
        return self.rounded(self.box.fold_free(Y) if self.box else Y)

    def rounded(self, points: Array) -> Array:
        """Overwrites `points`."""
        if len(i := self.integers):
            lower, upper = self.limits(points.shape[-1])
            # Adding 0 makes -0.0 into 0.0.
            points[..., i] = np.clip(np.round(points[..., i]), lower[i], upper[i]) + 0.0
        return points

    def unfold(self, point: Array) -> Array:
        return self.box.unfold_free(point) if self.box else point.copy()

    def slopes(self, y: Array, reach: Array) -> Array:
        """How far the point moves for each step of the search, over `reach` from `y`: up to 1."""
        if not self.box:
            return np.ones(len(y))
        return np.minimum(1, (np.abs(self.box.depth(y)) + reach / 2) / (2 * self.box.margin))

    def bends(self, y: Array) -> Array:
        """The fold's second derivative at `y`."""
        if not self.box:
            return np.zeros(len(y))
        depth, zone = self.box.depth(y), 2 * self.box.margin
        return np.where(np.abs(depth) < zone, np.copysign(1 / zone, depth), 0.0)

    def off_mirrors(self, y: Array, clearance: Array) -> Array:
        """Move `y` a little inward: on a mirror, the two halves of a pair would be one point."""
        if not self.box:
            return y
        depth = self.box.depth(y)
        return y + np.copysign(np.maximum(0, clearance - np.abs(depth)), depth)

    def limits(self, d: int) -> tuple[Array, Array]:
        """The lower and upper bounds of a point."""
        if not self.box:
            return np.full(d, -np.inf), np.full(d, np.inf)
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        lower[self.integers] += 0.5
        upper[self.integers] -= 0.5
        return lower, upper

    def rows(self, points: Array) -> Array:
        return self.box.widen(points, self.box.fixed) if self.box else points

    def points(self, X: Array) -> Array:
        return X[..., self.box.free] if self.box else X

    def admit(self, X: Array) -> None:
        """Refuse rows that the search could never ask."""
        columns = np.flatnonzero(self.box.free)[self.integers] if self.box else self.integers
        for i, j in np.argwhere(X[:, columns] % 1 != 0)[:1]:
            raise ValueError(f"X[{i}, {columns[j]}] must be a whole number, got {X[i, columns[j]]}")
        if self.box:
            self.box.admit(X)
