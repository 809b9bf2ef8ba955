"""Which coordinates are whole numbers, and the bounds of the search that rounds to them."""

import numbers
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array


def parse_integers(integer_variables: Any, d: int) -> np.ndarray:
    """A mask of the d coordinates, from a list of indices."""
    mask = np.zeros(d, bool)
    if integer_variables is None:
        return mask
    if isinstance(integer_variables, str) or not np.iterable(integer_variables):
        raise TypeError(
            f"integer_variables must be a list of indices, as [0, 3]; got {integer_variables!r}"
        )
    for index in integer_variables:
        if isinstance(index, bool) or not isinstance(index, numbers.Integral):
            hint = "; for a mask give np.flatnonzero(mask)" * isinstance(index, bool | np.bool_)
            raise TypeError(f"integer_variables must hold indices, got {index!r}{hint}")
        if not -d <= int(index) < d:
            raise ValueError(f"integer_variables holds {index}, but x0 has indices 0 to {d - 1}")
        mask[int(index)] = True
    return mask


def widened(lower: Array, upper: Array, mask: np.ndarray) -> tuple[Array, Array]:
    """Bounds within which every integer has an equal share; equal ones if there is only one."""
    low, high = np.ceil(lower), np.floor(upper)
    for i in np.flatnonzero(mask & (low > high))[:1]:
        raise ValueError(
            f"coordinate {i} is an integer, but its bounds [{lower[i]:g}, {upper[i]:g}] hold none"
        )
    half = 0.5 * (low < high)
    return np.where(mask, low - half, lower), np.where(mask, high + half, upper)
