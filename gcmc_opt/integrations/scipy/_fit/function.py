"""Calls of the user's function: checked, counted, and within the bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.losses import Loss


class Interrupted(Exception):
    """Ends a fit before its verdict."""


class OutOfCalls(Interrupted):
    """The budget is spent."""


class Point(NamedTuple):
    """Parameters with their residuals. The cost is infinite where the function failed."""

    x: Array
    r: Array
    cost: float

    @property
    def failed(self) -> bool:
        return self.cost == np.inf


class Function:
    """The residuals as a function of the free parameters: those whose two bounds differ.

    Attributes:
        best: The point of least cost since the caller last set it.
        raised: The last exception that was taken for a failed point, in words.
        repeats: How many calls are averaged for each point.
        jitter: How far from that point they may lie, in mirrored pairs.
        reserve: Calls of the budget that are kept back: `OutOfCalls` is raised before them.
    """

    def __init__(
        self,
        fun: Callable[[Array], Any],
        jac: Callable[[Array], Any] | None,
        x0: Array,
        bounds: tuple[Array, Array],
        loss: Loss,
        budget: int,
        reserve: int,
        rng: np.random.Generator,
    ) -> None:
        self._fun, self.jac, self._x0, self.loss = fun, jac, x0, loss
        self.budget, self.reserve = budget, reserve
        self.free = np.flatnonzero(bounds[0] < bounds[1])
        self.lower, self.upper = (side[self.free] for side in bounds)
        self.raised, self.jitter, self._rng = "", np.zeros(len(self.free)), rng
        self.calls, self.jacobians, self.repeats = 1, 0, 1
        r = _real("fun", returned := fun(x0.copy()))
        if np.ma.is_masked(returned):
            raise ValueError("fun returned masked residuals at x0: use .compressed() to drop them")
        if r.ndim != 1 or not r.size:
            raise ValueError(f"fun must return a vector of some residuals, got shape {r.shape}")
        if not np.isfinite(r).all():
            raise ValueError(f"the residuals are not finite at x0 = {x0}")
        with np.errstate(over="ignore"):
            self.start = self.best = Point(x0[self.free], r, loss.cost(r))
        if self.start.failed:
            raise ValueError(f"the squares of the residuals overflow at x0 = {x0}")

    @property
    def calls_left(self) -> int:
        return max(self.budget - self.reserve - self.calls, 0)

    def __call__(self, x: Array) -> Point:
        if self.calls_left < self.repeats:
            raise OutOfCalls
        x = np.clip(x, self.lower, self.upper)
        if self.repeats == 1:
            r = self._call(x)
        else:
            room = np.minimum(x - self.lower, self.upper - x)
            shifts = self._rng.uniform(-1, 1, (self.repeats // 2, len(x)))
            shifts *= np.minimum(self.jitter, room)
            points = np.clip([*x + shifts, *x - shifts], self.lower, self.upper)
            rows = np.array([self._call(point) for point in points])
            good = np.isfinite(rows).all(axis=1)
            r = rows[good].sum(axis=0) / good.sum()
        point = Point(x, r, self.loss.cost(r))
        if point.cost < self.best.cost:
            self.best = point
        return point

    def _call(self, x: Array) -> Array:
        m = len(self.start.r)
        if not np.isfinite(x).all():
            return np.full(m, np.nan)
        self.calls += 1
        try:
            returned = self._fun(self.whole(x))
        except (ArithmeticError, ValueError) as error:  # as `math` does, where NumPy gives NaN
            self.raised = f"{type(error).__name__} at {self.whole(x)}: {error}"
            return np.full(m, np.nan)
        r = _real("fun", returned)
        if r.size == 1 and not np.isfinite(r).any():
            return np.full(m, np.nan)
        if r.shape != (m,):
            raise ValueError(f"fun must return a vector of {m} residuals, got shape {r.shape}")
        return r

    def jacobian(self, x: Array) -> Array:
        """The free columns of the user's own Jacobian."""
        assert self.jac is not None
        J = self.jac(self.whole(x))
        J = np.atleast_2d(_real("jac", J.toarray() if sparse.issparse(J) else J))
        if J.shape != (shape := (len(self.start.r), len(self._x0))):
            raise ValueError(
                f"jac must return a row for each residual and a column for each parameter, {shape};"
                f" got shape {J.shape}"
            )
        return J[:, self.free]

    def whole(self, x: Array) -> Array:
        """All the parameters, with the fixed ones."""
        whole = self._x0.copy()
        whole[self.free] = x
        return whole


def norm(vector: Array) -> float:
    return float(np.sqrt(vector @ vector))


def _real(name: str, returned: Any) -> Array:
    """A copy, since a function may fill the same array at each call."""
    try:
        return np.array(checks.floats(f"the result of {name}", returned), ndmin=1)
    except TypeError as error:
        if np.iscomplexobj(returned):
            error.args = (f"{name} must return real numbers: join the real and imaginary parts",)
        raise
