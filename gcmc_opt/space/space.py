"""The three coordinates of a point: the search's, the point as evaluated, and the user's row.

The search runs unbounded in the coordinates that are not fixed. `fold` makes a point of it, which
lies within the bounds, and `rows` puts the fixed coordinates back.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.space.box import Box


class Space(Stored, record="Space"):
    """With no bounds, all three are the same."""

    box: Box | None

    def __init__(self, box: Box | None) -> None:
        self.box = box

    def fold(self, Y: Array) -> Array:
        """Points of the search as points to evaluate. Overwrites `Y`."""
        return self.box.fold_free(Y) if self.box else Y

    def unfold(self, point: Array) -> Array:
        return self.box.unfold_free(point) if self.box else point.copy()

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.box.lower, self.box.upper) if self.box else point

    def rows(self, points: Array) -> Array:
        return self.box.widen(points, self.box.fixed) if self.box else points

    def points(self, X: Array) -> Array:
        return X[..., self.box.free] if self.box else X

    def admit(self, X: Array) -> None:
        """Refuse rows that the search could never ask."""
        if self.box:
            self.box.admit(X)
