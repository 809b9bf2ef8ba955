"""Checks of array arguments, and of what the user's function returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array


def has_masked(value: Any) -> bool:
    """Whether `value`, or an item of it if it is a list, is a masked array that hides an entry."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, np.ma.MaskedArray) and np.ma.is_masked(item) for item in items)


def finite(name: str, value: Any) -> Array:
    """A new float64 array without NaN, infinity or masked entries."""
    if has_masked(value):
        raise ValueError(f"{name} must be finite, got a masked entry")
    array = checks.floats(name, value)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return array


def vector(name: str, value: Any) -> Array:
    """A finite vector; one number counts as a vector of length 1."""
    array = np.atleast_1d(finite(name, value))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a number or a non-empty vector, got shape {array.shape}")
    return array


def values_at(label: str, f: Callable[[Any], Any], points: np.ndarray) -> Array:
    """f at each of the n points, (n, ...). It may change its argument, and reuse its result."""
    values = []
    for point in points:
        value = f(point.copy())
        values.append(value if isinstance(value, float) else finite(label, value))
    return finite(label, values)


def scalar_values(f: Callable[[Any], Any], points: np.ndarray) -> Array:
    """As `values_at`, for an f that must return one number: (n,)."""
    values = values_at("the values of f", f, points)
    if values.size != len(points):
        raise ValueError(f"f must return one number, got shape {values.shape[1:]}")
    return values.ravel()
