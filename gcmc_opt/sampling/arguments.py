"""Checks of array arguments, and of what the user's function returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array


def finite(name: str, value: Any) -> Array:
    """A float64 array without NaN or infinity."""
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


def scalar_values(f: Callable[[Any], Any], points: np.ndarray) -> Array:
    """f at each of the n points, (n,). It gets copies, which it may change."""
    values = finite("the values of f", [f(point.copy()) for point in points])
    if values.size != len(points):
        raise ValueError(f"f must return one number, got shape {values.shape[1:]}")
    return values.ravel()
