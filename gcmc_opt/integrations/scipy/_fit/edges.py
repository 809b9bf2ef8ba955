"""Where the function stops being finite as one parameter passes a value: a bound in effect."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.function import Function, Point

PATIENCE = 4  # failed steps before an edge is looked for; most are only too long
HALVINGS = 24


class Edges:
    """The user's bounds, drawn in to the edges that steps have run into."""

    def __init__(self, f: Function) -> None:
        self.f, self.bounds = f, (f.lower.copy(), f.upper.copy())
        self._failures = 0
        self._beyond: dict[tuple[int, int], float] = {}  # by side and parameter: a failing value

    def find(self, at: Point, failed: Point) -> bool:
        """Take note of a failed step. True if that has led to a new bound."""
        self._failures += 1
        if self._failures % PATIENCE:
            return False
        moved = np.flatnonzero(failed.x != at.x).tolist()
        culprits = [j for j in moved if self._fails(at.x, j, failed.x[j])]
        if len(culprits) != 1:
            return False
        (j,) = culprits
        good, bad = at.x[j], failed.x[j]
        for _ in range(HALVINGS):
            middle = 0.0 if good * bad < 0 else good / 2 + bad / 2  # most edges lie at zero
            good, bad = (good, middle) if self._fails(at.x, j, middle) else (middle, bad)
        side = int(bad > at.x[j])
        self.bounds[side][j], self._beyond[side, j] = good, bad
        return True

    def touch(self, at: Point) -> bool:
        """Whether the point lies on an edge."""
        return any(at.x[j] == self.bounds[side][j] for side, j in self._beyond)

    def release(self, at: Point) -> bool:
        """Drop the edges that hold the point, but are not there any more. True if any was."""
        gone = [
            (side, j)
            for (side, j), value in self._beyond.items()
            if at.x[j] == self.bounds[side][j] and not self._fails(at.x, j, value)
        ]
        for side, j in gone:
            self.bounds[side][j] = (self.f.lower, self.f.upper)[side][j]
            del self._beyond[side, j]
        return bool(gone)

    def _fails(self, x: Array, j: int, value: float) -> bool:
        x = x.copy()
        x[j] = value
        return self.f(x).failed
