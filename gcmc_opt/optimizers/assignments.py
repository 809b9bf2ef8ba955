"""Checks of the values that users assign to an optimizer's `mean` and `sigma`.

A small change, as from a schedule in every generation, leaves the rest of the search as it is.
After a large one, rows that are out no longer steer the search, and its stopping tests begin anew.
"""

from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core import arguments
from gcmc_opt.space.box import Box


def new_mean(value: Any, d: int, box: Box | None = None) -> Array:
    """Return a finite row of d numbers within the bounds. One number stands for all d."""
    row = arguments.start_point("mean", _broadcast("mean", value, d))
    if box:
        lower, upper = box.widen(box.lower, box.fixed), box.widen(box.upper, box.fixed)
        for i in np.flatnonzero((row < lower) | (row > upper))[:1]:
            raise ValueError(
                f"mean[{i}] = {row[i]} lies outside its bounds [{lower[i]}, {upper[i]}]"
            )
    return row


def new_stds(value: Any, stds: Array, box: Box | None) -> Array:
    """Return the standard deviations of the free coordinates after `sigma = value`.

    One number scales the present `stds` to that mean. One for each coordinate replaces them.
    """
    sigma = _broadcast("sigma", value, len(box.free) if box else len(stds))
    sigma = sigma[box.free] if box else sigma
    for wrong in sigma[~((sigma > 0) & np.isfinite(sigma))][:1]:
        raise ValueError(f"sigma must be positive and finite, got {wrong}")
    return sigma if np.ndim(value) else sigma * (stds / stds.mean())


def is_far(shift: Array, stds: Array) -> bool:
    """Whether a shift of the mean is a large change: over a standard deviation in a coordinate."""
    return bool((np.abs(shift) > stds).any())


def is_rescaled(factors: Array) -> bool:
    """Whether factors on the standard deviations are a large change."""
    return bool(factors.max() >= 2 or factors.min() <= 1 / 2)


def _broadcast(name: str, value: Any, d: int) -> Array:
    array = checks.floats(name, value)
    if array.shape not in ((), (d,)):
        raise ValueError(
            f"{name} must be one number, or {d} (one for each coordinate); got shape {array.shape}"
        )
    return np.broadcast_to(array, d).copy()
