"""Checks of what users hand to an optimizer."""

import warnings
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told, widened

MAX_DIMENSION = 20_000_000
MAX_POPSIZE = 1_000_000
MAX_ENTRIES = 1_000_000_000  # of the array that ask returns
MAX_FITTED, MAX_JACOBIAN = 300, 10_000_000  # with residuals: d, and their number times d
PEAK_ARRAYS = 4  # how many such arrays are alive at the peak


def check_size(popsize: int, d: int, rows: str = "popsize") -> None:
    """Refuse a problem beyond the limits, before any memory is taken."""
    for name, value, limit in (
        ("the dimension", d, MAX_DIMENSION),
        (rows, popsize, MAX_POPSIZE),
        (f"{rows} × dimension", popsize * d, MAX_ENTRIES),
    ):
        if value > limit:
            gigabytes = 8 * PEAK_ARRAYS * popsize * d / 1e9
            raise ValueError(
                f"{name} is {value:,}, above the limit of {limit:,}: {popsize:,} rows of "
                f"{d:,} numbers would need about {gigabytes:,.1f} GB of memory"
            )


def start_point(name: str, value: Any) -> Array:
    """A finite vector with at least one entry."""
    if isinstance(value, np.ndarray) and value.size > MAX_DIMENSION:
        check_size(2, value.size)
    point = checks.floats(name, value)
    if point.ndim != 1 or not point.size:
        raise ValueError(
            f"{name} must be a vector with at least one entry, such as [0.5] or np.full(10, 0.5); "
            f"got shape {point.shape}"
        )
    if not np.isfinite(point).all():
        i = np.argmin(np.isfinite(point))
        raise ValueError(f"{name} must be finite, but {name}[{i}] is {point[i]}")
    return point


def step_sizes(sigma0: Any, d: int) -> Array:
    """One positive step size for each coordinate."""
    sigma = checks.floats("sigma0", sigma0)
    if sigma.shape not in ((), (d,)):
        raise ValueError(
            f"sigma0 must be one number, or {d} (one for each coordinate); got shape {sigma.shape}"
        )
    wrong = sigma[~((sigma > 0) & np.isfinite(sigma))]
    if wrong.size:
        raise ValueError(f"sigma0 must be positive and finite, got {wrong[0]}")
    return np.broadcast_to(sigma, d).copy()


def flag(name: str, value: Any) -> bool:
    """True or False, and not merely something truthy such as "no"."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def number(name: str, value: Any) -> float:
    """One number that is not NaN."""
    array = checks.floats(name, value)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{name} must be one number, got {value!r}")
    return array.item()


def results(name: str, value: Any) -> Array:
    """Numbers that the user's function gave, with advice if they are None or a dict."""
    for entry in value if isinstance(value, list | tuple) else [value]:
        if entry is None or isinstance(entry, dict):
            advice = (
                "Use NaN for a failure"
                if entry is None
                else "Only a Tuner with objectives= takes several"
            )
            raise TypeError(f"{name} must hold real numbers, got {entry!r}. {advice}")
    return checks.floats(name, value)


def told_values(values: Any, n: int) -> Array:
    """One value for each of n rows, from a sequence, a column or an iterator."""
    array = results("values", list(values) if hasattr(values, "__next__") else values)
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"values must hold one number for each of the {n} rows, got shape {array.shape}"
        )
    return array.ravel()


def rows(X: Any, d: int) -> Array:
    """At least one row of d numbers."""
    ready = isinstance(X, np.ndarray) and X.dtype.kind == "f"  # then spare a large copy
    array = X if ready else checks.floats("X", X)
    if array.ndim != 2 or array.shape[1] != d or not len(array):
        hint = "; give one row as [x]" if array.shape == (d,) else ""
        raise ValueError(f"X must be rows of {d} numbers, (n, {d}); got shape {array.shape}{hint}")
    return array


def own_rows(X: Any, d: int) -> Array:
    """A copy of finite rows."""
    array = np.array(rows(X, d), dtype=float)
    for i, j in np.argwhere(~np.isfinite(array))[:1]:
        raise ValueError(f"X must be finite, but X[{i}, {j}] is {array[i, j]}")
    return array


def told(X: Array, sign: float, values: Any, constraints: Any, residuals: Any = None) -> Told:
    """What the rows X gave, as costs, with every failure as +inf."""
    if (values is None) == (residuals is None):
        raise ValueError("give either values or residuals" + ", not both" * (values is not None))
    warn_of_truth_values(constraints)
    G, R = _columns("constraints", constraints, len(X)), _columns("residuals", residuals, len(X))
    if residuals is None:
        numbers = told_values(values, len(X))
    elif not R.size:
        raise ValueError(f"residuals must hold at least one number for each row, got {R.shape}")
    elif R.shape[1] * X.shape[1] > MAX_JACOBIAN or X.shape[1] > MAX_FITTED:
        raise ValueError(
            f"residuals are limited to {MAX_FITTED} dimensions, and their number times the "
            f"dimension to {MAX_JACOBIAN:,}; got {R.shape[1]:,} in {X.shape[1]:,}; tell the "
            "sums of their squares as values"
        )
    else:
        with np.errstate(over="ignore"):
            numbers = np.einsum("ij,ij->i", R, R)
    return Told(X, np.where(np.isfinite(numbers), sign * numbers, np.inf), G, R)


def settle_widths(
    told: Told, constraints: int | None, residuals: int | None
) -> tuple[int | None, int | None]:
    """How many of each a row has, given how many the earlier ones had, if that is known.

    Rows that all failed may come with none, and get as many failures as the others have numbers.
    """
    if not (told.constraints.size and told.residuals.size) and told.costs.min() == np.inf:
        told.constraints = widened(told.constraints, told.constraints.shape[1] or constraints or 0)
        told.residuals = widened(told.residuals, told.residuals.shape[1] or residuals or 0)
        unknown: int | None = None
    else:
        unknown = 0
    widths = []
    for name, known in (("constraints", constraints), ("residuals", residuals)):
        width = getattr(told, name).shape[1]
        if known is not None and width != known:
            if name == "residuals" and not width:
                raise ValueError("earlier rows were told residuals, so these cannot be told values")
            raise ValueError(
                f"the number of {name} must not change: earlier rows had {known}, "
                f"and these have {width}"
            )
        widths.append(width or (unknown if known is None else 0))
    return widths[0], widths[1]


def warn_of_truth_values(constraints: Any) -> None:
    """A comparison such as `x[0] <= 1` gives True where it holds, which reads as a violation."""
    if isinstance(constraints, list | tuple):
        for item in constraints[:100]:
            warn_of_truth_values(item)
    elif isinstance(constraints, bool) or getattr(constraints, "dtype", None) == np.bool_:
        warnings.warn(
            "a constraint is True or False, and True counts as violated. Give a number that is at "
            "most 0 where it is met, such as x[0] - 1 for x[0] <= 1",
            stacklevel=1,
        )


def _columns(name: str, value: Any, n: int) -> Array:
    """k numbers for each of n rows, (n, k), with NaN as +inf."""
    if value is None:
        return np.empty((n, 0))
    array = checks.floats(name, value)
    if array.shape == (n,):
        array = array[:, None]
    if array.ndim != 2 or len(array) != n:
        raise ValueError(
            f"{name} must hold k numbers for each of the {n} rows, ({n}, k); "
            f"got shape {array.shape}"
        )
    array[np.isnan(array)] = np.inf
    return array
