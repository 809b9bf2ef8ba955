"""SciPy's three forms of a constraint, as values that are at most 0 where it holds."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array

_FORMS = (dict, LinearConstraint, NonlinearConstraint)


class _Range(NamedTuple):
    """lower <= fun(x) <= upper"""

    name: str
    fun: Callable[[Array], Any]
    lower: Array
    upper: Array
    kept: np.ndarray  # where `keep_feasible` is set


class Constraints:
    """All of a problem's constraints. An equality holds within half of `catol`."""

    def __init__(self, given: Any, d: int, catol: float) -> None:
        if isinstance(given, _FORMS) or not isinstance(given, Iterable):
            given = [] if given is None else [given]
        given = list(given)
        self._ranges = [_range(f"constraints[{i}]", each, d) for i, each in enumerate(given)]
        self._sizes: dict[str, int] = {}
        self.catol = catol

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def at(self, x: Array) -> tuple[Array, float, bool]:
        """One value for each finite side, SciPy's `maxcv`, and whether f may be called there."""
        excesses, slacks, allowed = [np.empty(0)], [np.empty(0)], True
        for each in self._ranges:
            values, lower, upper = self._evaluate(each, x)
            slack = np.where(lower == upper, self.catol / 2, 0)
            # As in SciPy, keep_feasible has no effect on an equality.
            outside = ~((lower <= values) & (values <= upper)) & (lower < upper)
            allowed &= not (outside & each.kept).any()
            for sign, side in ((-1, lower), (1, upper)):
                used = np.isfinite(side)
                excesses.append(sign * (values[used] - side[used]))
                slacks.append(slack[used])
        excess = np.concatenate(excesses)
        maxcv = math.inf if np.isnan(excess).any() else float(excess.max(initial=0))
        return excess - np.concatenate(slacks), maxcv, allowed

    def _evaluate(self, each: _Range, x: Array) -> tuple[Array, ...]:
        values = checks.floats(f"the result of {each.name}", each.fun(x.copy())).ravel()
        size = self._sizes.setdefault(
            each.name, len(values) if len(each.lower) == 1 else len(each.lower)
        )
        if len(values) != size or len(each.lower) not in (1, size):
            expected = size if len(values) != size else len(each.lower)
            raise ValueError(f"{each.name} must return {expected} values, but gave {len(values)}")
        return tuple(np.broadcast_arrays(values, each.lower, each.upper))


def _range(name: str, given: Any, d: int) -> _Range:
    if isinstance(given, dict):
        kind = checks.choice(f"{name}['type']", str(given.get("type")).lower(), ("eq", "ineq"))
        fun, args, lower, upper = given.get("fun"), given.get("args", ()), 0.0, math.inf
        upper = 0.0 if kind == "eq" else upper
    elif isinstance(given, LinearConstraint):
        if given.A.shape[1] != d:
            raise ValueError(f"{name} has {given.A.shape[1]} columns, but x0 has {d} coordinates")
        fun, args, lower, upper = given.A.dot, (), given.lb, given.ub
    elif isinstance(given, NonlinearConstraint):
        fun, args, lower, upper = given.fun, (), given.lb, given.ub
    else:
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, got {given!r}"
        )
    if not callable(fun):
        raise TypeError(f"{name} needs a function as its 'fun', got {fun!r}")
    low, high = (checks.floats(f"a side of {name}", side).ravel() for side in (lower, upper))
    if len({len(low), len(high)} - {1}) > 1:
        raise ValueError(f"{name} has {len(low)} lower sides, but {len(high)} upper ones")
    if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
        raise ValueError(f"no number lies between the sides of {name}: {lower} and {upper}")
    low, high = np.broadcast_arrays(low, high)
    kept = np.asarray(getattr(given, "keep_feasible", False), bool)
    return _Range(name, lambda x: fun(x, *args), low, high, kept)
