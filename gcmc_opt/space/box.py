"""Bounds without resampling: the search runs unbounded, and its points are folded into the box.

Each bound has a mirror a margin outside it, so f composed with the fold is symmetric about the
mirror. An optimum on a face becomes an ordinary minimum there, and mirrored pairs see no slope
across it.
"""

from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

_FORM = "bounds=(lower, upper), each a number or one for each coordinate"


def parse_bounds(bounds: Any, x0: Array, name: str = "x0") -> tuple[Array, Array]:
    """The lower and upper bound of each coordinate of the start `name`. None is no bound."""
    d = len(x0)
    if isinstance(bounds, str | dict) or not hasattr(bounds, "__len__"):
        raise TypeError(f"give {_FORM}; got {bounds!r}")
    if len(bounds) != 2:
        raise ValueError(
            f"give {_FORM}; got {len(bounds)} items. If these are (low, high) pairs, "
            "pass bounds=tuple(zip(*pairs))"
        )
    lower, upper = _side(bounds[0], -np.inf, d), _side(bounds[1], np.inf, d)
    hint = f"Give {_FORM}"
    if d == 2:
        hint += "; two pairs are read as ((low0, low1), (high0, high1))"
    if (lower > upper).any():
        i = np.argmax(lower > upper)
        raise ValueError(
            f"bounds: coordinate {i} has lower {lower[i]:g} above upper {upper[i]:g}. {hint}"
        )
    outside = (x0 < lower) | (x0 > upper)
    if outside.any():
        i = np.argmax(outside)
        raise ValueError(
            f"{name}[{i}] = {x0[i]} lies outside its bounds [{lower[i]}, {upper[i]}]. {hint}"
        )
    return lower, upper


def _side(side: Any, unbounded: float, d: int) -> Array:
    if isinstance(side, list | tuple):
        side = [unbounded if item is None else item for item in side]
    array = checks.floats("bounds", unbounded if side is None else side)
    if array.shape not in ((), (d,)):
        raise ValueError(f"give {_FORM}; x0 has {d}, but one side has shape {array.shape}")
    if np.isnan(array).any():
        raise ValueError("bounds must not be NaN; use None or inf where there is no bound")
    return np.broadcast_to(array, d).copy()


class Box(Stored, record="Box"):
    """The fold from the search's coordinates into the box.

    Coordinates with equal bounds are left out of the search. Between a bound and its mirror the
    fold is flat, or with `rounded` a parabola that joins the identity one margin inside the bound.
    A search whose steps shrink needs the parabola, or it would be lost on the flat part.
    """

    fixed: Array  # a whole point, of which the entries that are not free count
    free: np.ndarray
    lower: Array  # these three for the free coordinates only
    upper: Array
    margin: Array
    rounded: bool

    def __init__(self, bounds: Any, x0: Array, sigma0: Array, rounded: bool) -> None:
        lower, upper = parse_bounds(bounds, x0)
        self.fixed, self.free = x0.copy(), lower < upper
        if not self.free.any():
            raise ValueError("bounds fix every coordinate, so there is nothing to optimize")
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.margin = np.minimum(sigma0[self.free], self.width / (20 if rounded else 2))
        self.rounded = rounded

    @property
    def width(self) -> Array:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    def admit(self, X: Array) -> None:
        """Refuse rows that lie outside."""
        lower, upper = self.widen(self.lower, self.fixed), self.widen(self.upper, self.fixed)
        for i, j in np.argwhere((lower > X) | (upper < X))[:1]:
            raise ValueError(
                f"X[{i}, {j}] = {X[i, j]} lies outside its bounds [{lower[j]}, {upper[j]}]"
            )

    def unfold(self, x: Array) -> Array:
        """A point of the search that folds to `x`."""
        return self.unfold_free(x[self.free])

    def unfold_free(self, point: Array) -> Array:
        y = point.copy()
        if self.rounded:
            for bound, inward in ((self.lower, 1), (self.upper, -1)):
                near = inward * (y - bound) < self.margin
                a, b = self.margin[near], bound[near]
                y[near] = b + inward * a * (2 * np.sqrt(inward * (y[near] - b) / a) - 1)
        return y

    def fold(self, Y: Array) -> Array:
        """Points of the search, (n, free coordinates), as points of the box. Overwrites `Y`."""
        return self.widen(self.fold_free(Y), self.fixed)

    def fold_free(self, Y: Array) -> Array:
        step = max(1, 2**16 // Y.shape[1])  # keeps the temporaries small
        for start in range(0, len(Y), step):
            self._fold_rows(Y[start : start + step])
        return Y

    def widen(self, Y: Array, fill: Array | float) -> Array:
        """Put the fixed coordinates back, with the entries of `fill`."""
        if Y.shape[-1] == len(self.free):
            return Y
        X = np.empty((*Y.shape[:-1], len(self.free)))
        X[...] = fill
        X[..., self.free] = Y
        return X

    def reflect(self, y: Array) -> tuple[Array, Array]:
        """The image of `y` between the mirrors, and -1 for each coordinate that is turned round."""
        low, high = self.lower - self.margin, self.upper + self.margin
        with np.errstate(over="ignore", invalid="ignore"):  # from an infinite side
            beyond, period = np.maximum(low - y, y - high), 2 * (high - low)
            turned = (beyond > 0) & (beyond % period <= period / 2)
        return _reflect(y, low, high), np.where(turned, -1.0, 1.0)

    def depth(self, y: Array) -> Array:
        """How far an image lies from its nearer mirror; negative if that is the upper one."""
        above, below = y - (self.lower - self.margin), y - (self.upper + self.margin)
        return np.where(above < -below, above, below)

    def restrain(self, start: Array, end: Array) -> Array:
        """Cut a step short of the mirrors: past one it would bounce, and on one it would stick."""
        low, high = self.lower - self.margin, self.upper + self.margin
        return np.clip(end, 0.9 * low + 0.1 * start, 0.9 * high + 0.1 * start)

    def _fold_rows(self, Y: Array) -> None:
        rows, cols = np.nonzero((self.lower + self.margin > Y) | (self.upper - self.margin < Y))
        low, high, a = self.lower[cols], self.upper[cols], self.margin[cols]
        y = _reflect(Y[rows, cols], low - a, high + a)
        if self.rounded:
            with np.errstate(over="ignore", invalid="ignore"):  # from an infinite side
                y = np.where(y < low + a, low + a * ((y - low + a) / (2 * a)) ** 2, y)
                y = np.where(y > high - a, high - a * ((high + a - y) / (2 * a)) ** 2, y)
        Y[rows, cols] = np.clip(y, low, high)


def _reflect(y: Array, low: Array, high: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # from an infinite side
        period = 2 * (high - low)
        beyond = np.maximum(low - y, y - high)
        back = np.minimum(beyond % period, period - beyond % period)
        return np.where(beyond <= 0, y, np.where(y < low, low + back, high - back))
