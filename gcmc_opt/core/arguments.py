"""Checks of what users hand to an optimizer."""

from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array

MAX_DIMENSION = 20_000_000
MAX_POPSIZE = 1_000_000
MAX_ENTRIES = 1_000_000_000  # of the array that ask returns
PEAK_ARRAYS = 4  # how many such arrays are alive at the peak


def check_size(popsize: int, d: int) -> None:
    """Refuse a problem beyond the limits, before any memory is taken."""
    for name, value, limit in (
        ("the dimension", d, MAX_DIMENSION),
        ("popsize", popsize, MAX_POPSIZE),
        ("popsize × dimension", popsize * d, MAX_ENTRIES),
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


def told_values(values: Any, n: int) -> Array:
    """One value for each of n rows, from a sequence, a column or an iterator."""
    array = checks.floats("values", list(values) if hasattr(values, "__next__") else values)
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"values must hold one number for each of the {n} rows, got shape {array.shape}"
        )
    return array.ravel()


def told_order(X: Any, asked: Array) -> np.ndarray | slice:
    """The index that puts the rows of `X` in the order in which they were asked."""
    ready = isinstance(X, np.ndarray) and X.dtype.kind == "f"  # then spare a large copy
    told = X if ready else checks.floats("X", X)
    if told.shape != asked.shape:
        raise ValueError(
            f"X must be all the rows of the last ask(), shape {asked.shape}; got {told.shape}"
        )
    if np.array_equal(told, asked):
        return slice(None)
    # Exact matches go first: close to an optimum, different rows round to the same float32.
    order = np.full(len(asked), -1)
    unmatched = list(range(len(told)))
    for dtype in (np.float64, np.float32):
        waiting: dict[int, list[int]] = {}
        for i in np.flatnonzero(order < 0)[::-1]:
            waiting.setdefault(_fingerprint(asked[i], dtype), []).append(i)
        rows, unmatched = unmatched, []
        for j in rows:
            if same := waiting.get(_fingerprint(told[j], dtype)):
                order[same.pop()] = j
            else:
                unmatched.append(j)
    if unmatched:
        raise ValueError(
            f"X[{unmatched[0]}] is not a row of the last ask(), or is told twice. Tell the rows as "
            "they were asked; if f needs them clipped or rounded, change a copy"
        )
    return order


def _fingerprint(row: Array, dtype: type) -> int:
    with np.errstate(over="ignore", under="ignore"):
        return hash((np.asarray(row).astype(dtype) + 0).tobytes())  # + 0 makes -0.0 into 0.0
