"""The arguments of SciPy's calls, checked and in the optimizer's form."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core import arguments

_ROUNDING_ERROR = 1e-15  # a start such as cos(π/2) is meant as 0, and tells no scale
_NO_BOUND = 1e9  # times the start: bounds such as ±1e20 are a way to write "none"


def sides(bounds: Any, d: int) -> tuple[Array, Array]:
    """The lower and the upper bounds. A single pair stands for every coordinate, as in SciPy."""
    if isinstance(bounds, Bounds):
        bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
    form = f"bounds must be Bounds or {d} (low, high) pairs, one for each coordinate"
    try:
        pairs = [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in ([(None, None)] if bounds is None else bounds)
        ]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{form}; got {bounds!r}") from error
    if len(pairs) not in (1, d):
        raise ValueError(f"{form}; got {len(pairs)}")
    sides = np.array([[arguments.number("each bound", side) for side in pair] for pair in pairs])
    lower, upper = np.broadcast_to(sides, (d, 2)).T
    empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if empty.any():
        i = empty.argmax()
        raise ValueError(f"no number lies within bounds[{i}] = ({lower[i]:g}, {upper[i]:g})")
    return lower, upper


def fit_bounds(bounds: Any) -> Any:
    """`(lower, upper)`, as `least_squares` and `curve_fit` take them."""
    return (bounds.lb.squeeze(), bounds.ub.squeeze()) if isinstance(bounds, Bounds) else bounds


def integer_mask(integrality: ArrayLike | None, d: int) -> NDArray[np.bool_]:
    """Which coordinates are whole numbers, from flags as in `differential_evolution`."""
    flags = np.asarray(False if integrality is None else integrality)
    if flags.shape not in ((), (1,), (d,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"integrality must be one flag, or {d}, one for each coordinate; got {integrality!r}"
        )
    return np.broadcast_to(flags.astype(bool), d)


def whole_sides(lower: Array, upper: Array, whole: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The bounds, with those of integers drawn in to whole numbers."""
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    if (low > high).any():
        i = (low > high).argmax()
        raise ValueError(f"no integer lies within bounds[{i}] = ({lower[i]:g}, {upper[i]:g})")
    return low, high


def default_sigma0(x0: Array, lower: Array, upper: Array, whole: NDArray[np.bool_]) -> Array:
    """A quarter of the range between two bounds, and else half of the coordinate's size."""
    quarter = upper / 4 - lower / 4
    size = np.where(np.abs(x0) > _ROUNDING_ERROR, np.abs(x0), 1)
    local = np.maximum(size / 2, whole)
    bounded = (quarter > 0) & (quarter / _NO_BOUND < np.maximum(size, 1))
    return np.where(bounded, quarter, local)


def tolerance(name: str, value: float) -> float:
    if (value := arguments.number(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return value


def limit(name: str, value: float | None, minimum: int) -> float:
    return math.inf if value is None or value == math.inf else checks.count(name, value, minimum)


def reporter(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any]:
    """`minimize` tells the two forms apart only for its own methods."""
    if callback is None:
        return lambda result: None
    if not callable(callback):
        raise TypeError(f"callback must be a function, got {callback!r}")
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)


def warn_of(unused: dict[str, Any]) -> None:
    for name in ("jac", "hess", "hessp"):
        if unused.pop(name, None) is not None:
            warnings.warn(f"gcmc does not use derivatives ({name})", RuntimeWarning, 4)
    if unused:
        warnings.warn(f"Unknown solver options: {', '.join(unused)}", OptimizeWarning, 4)
