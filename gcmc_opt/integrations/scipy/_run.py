"""One call of `minimize`: searches until one ends at the best point, and no step improves it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._constraints import Constraints
from gcmc_opt.optimizers import GCMC

SUCCESS, MAXFEV, MAXITER, GAVE_UP, INFEASIBLE, HALTED = 0, 1, 2, 3, 4, 99  # Nelder-Mead's, and 4

_CHECK_STEPS = (1, 1e-2, 1e-4, 1e-6)  # of a coordinate's size: from a plateau to a gentle slope
_NEGLIGIBLE = 1e-9  # of a value: well above the 1e-12 at which the optimizer stops
_SETTLED = 1e-6  # of the first steps: rounding in f hides the minimum within about 1e-8
_SAME_PLACE = 1e-3  # of the first steps
_NARROWER = 10  # by which the steps shrink when a search has strayed from a better point


class Ending(Exception):
    """Ends the run with a status and a message."""


class Point(NamedTuple):
    x: Array
    fun: float
    g: Array
    maxcv: float

    @property
    def violation(self) -> float:
        return float(np.maximum(self.g, 0).sum()) if self.maxcv < math.inf else math.inf

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Better points sort first."""
        return not math.isfinite(self.fun), self.violation, self.fun


@dataclass
class Run:
    """The evaluations of all its searches. `optimizer` makes a search from x0 and sigma0."""

    f: Callable[[Array], float]
    constraints: Constraints
    optimizer: Callable[[Array, Array], GCMC]
    lower: Array
    upper: Array
    whole: NDArray[np.bool_]
    maxfev: float
    maxiter: float
    tol: float | None
    report: Callable[[OptimizeResult], Any]
    nfev: int = 0
    nit: int = 0

    def solve(self, x0: Array, sigma0: Array) -> OptimizeResult:
        opt = self.optimizer(x0, sigma0) if (self.lower < self.upper).any() else None
        self.best, self.noisy = self._point(x0), False
        steps: Array | None = sigma0
        try:
            message = "The bounds fix every coordinate."
            while opt is not None and steps is not None:
                message, reached = self._search(opt, np.maximum(sigma0, steps))
                steps = None if self.noisy else self._next_steps(opt.mean, reached, steps)
                if steps is not None:
                    opt = self.optimizer(self.best.x, steps)
            status = SUCCESS
        except Ending as ending:
            status, message = ending.args
        if self.noisy and opt is not None and self.nfev < self.maxfev:
            self.best = self._point(opt.result.xfavorite)  # the best value was only the luckiest
        if status == SUCCESS and not (math.isfinite(self.best.fun) or self.best.maxcv):
            status, message = GAVE_UP, "The function gave no finite value."
        elif status in (SUCCESS, GAVE_UP) and self.best.maxcv > self.constraints.catol:
            status, message = INFEASIBLE, "The constraints are broken by more than catol at x."
        return self._result(success=status == SUCCESS, status=status, message=message)

    def _search(self, opt: GCMC, sigma0: Array) -> tuple[str, Point]:
        """Run `opt` until it converges; say how, and give the best of its last generation."""
        while self.nit < self.maxiter:
            X = opt.ask()
            points = [self._evaluate(x) for x in X]
            values = [point.fun for point in points]
            if len(self.best.g):
                opt.tell(X, values, constraints=[point.g for point in points])
            else:
                opt.tell(X, values)
            self.nit, self.noisy = self.nit + 1, opt.noisy
            try:
                self.report(self._result())
            except StopIteration:
                raise Ending(HALTED, "`callback` raised `StopIteration`.") from None
            if message := self._converged(opt, sigma0, values):
                return message, min(points, key=lambda point: point.rank)
        raise Ending(MAXITER, "Maximum number of iterations has been reached.")

    def _converged(self, opt: GCMC, sigma0: Array, values: list[float]) -> str | None:
        finite = [value for value in values if math.isfinite(value)]
        if self.tol is not None and finite and max(finite) - min(finite) <= self.tol:
            narrow = opt.result.stds[~self.whole].max(initial=0) <= self.tol
            if narrow and not self.whole.all() and self.best.maxcv <= self.constraints.catol:
                return "Converged: the steps and the values vary by less than tol."
        reasons = opt.stop()
        message = " ".join(f"{name.capitalize()}: {why}." for name, why in reasons.items())
        if "stalled" in reasons and (opt.result.stds <= _SETTLED * sigma0)[~self.whole].all():
            return "Converged: the values differ only by rounding."
        if reasons and not reasons.keys() & {"converged", "flat"}:
            raise Ending(GAVE_UP, message)
        return message or None

    def _next_steps(self, mean: Array, reached: Point, sigma0: Array) -> Array | None:
        """The steps of another search from the best point; None if that has converged."""
        best = self.best
        if not math.isfinite(best.fun) or best.maxcv > self.constraints.catol:
            return None
        elsewhere = np.abs(best.x - mean) > np.maximum(_SAME_PLACE * sigma0, self.tol or 0)
        if elsewhere.any() and self._improves(best, reached):
            return sigma0 / _NARROWER
        for i, step, x in self._neighbours(best.x):
            if self._improves(self._evaluate(x), best):
                return np.where(np.arange(len(x)) == i, np.maximum(step, sigma0), sigma0)
        return None

    def _improves(self, new: Point, old: Point) -> bool:
        if new.rank[:2] != old.rank[:2]:
            return new.rank < old.rank and old.violation - new.violation > self.constraints.catol
        return old.fun - new.fun > max(self.tol or 0, _NEGLIGIBLE * abs(old.fun))

    def _neighbours(self, centre: Array) -> Iterator[tuple[int, float, Array]]:
        """Points along each axis, at distances that do not depend on the search's own steps."""
        sizes = np.minimum(np.maximum(np.abs(centre), 1), self.upper / 4 - self.lower / 4)
        for i, size in enumerate(sizes):
            for step in [1] if self.whole[i] else [size * share for share in _CHECK_STEPS]:
                for value in (centre[i] - step, centre[i] + step):
                    if value != centre[i] and self.lower[i] <= value <= self.upper[i]:
                        yield i, step, np.where(np.arange(len(centre)) == i, value, centre)

    def _evaluate(self, x: Array) -> Point:
        if self.nfev + self.noisy >= self.maxfev:  # under noise, the last one is for the mean
            raise Ending(MAXFEV, "Maximum number of function evaluations has been reached.")
        point = self._point(x)
        self.best = min(self.best, point, key=lambda each: each.rank)
        return point

    def _point(self, x: Array) -> Point:
        g, maxcv, allowed = self.constraints.at(x)
        self.nfev += allowed
        return Point(x, self.f(x) if allowed else math.nan, g, maxcv)

    def _result(self, **ending: Any) -> OptimizeResult:
        x, fun, _, maxcv = self.best
        result = OptimizeResult(x=x.copy(), fun=fun, nfev=self.nfev, nit=self.nit, **ending)
        if self.constraints:
            result.maxcv = maxcv
        return result
