"""Between Optuna's numeric distributions and the unit cube."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from gcmc_opt._support.checks import Array

Numeric: TypeAlias = FloatDistribution | IntDistribution
Space: TypeAlias = Mapping[str, Numeric]


def to_params(space: Space, point: Array) -> dict[str, Any]:
    """The parameters at a point of the cube, (d,)."""
    return {
        name: _value(distribution, share)
        for (name, distribution), share in zip(space.items(), point.tolist(), strict=True)
    }


def to_point(space: Space, params: Mapping[str, Any]) -> Array:
    """The point of the cube nearest to `params`, which an enqueued trial may put outside it."""
    shares = []
    for name, distribution in space.items():
        low, high = _ends(distribution)
        value = min(max(params[name], distribution.low), distribution.high)
        shares.append(((math.log(value) if distribution.log else value) - low) / (high - low))
    return np.clip(shares, 0, 1)


def _ends(distribution: Numeric) -> tuple[float, float]:
    # Half a step more gives the first and the last value as much room as the others.
    margin = (distribution.step or 0) / 2
    low, high = distribution.low - margin, distribution.high + margin
    return (math.log(low), math.log(high)) if distribution.log else (low, high)


def _value(distribution: Numeric, share: float) -> float:
    low, high = _ends(distribution)
    value = (1 - share) * low + share * high
    if distribution.log:
        value = math.exp(value)
    if step := distribution.step:
        value = distribution.low + step * round((value - distribution.low) / step)
    return min(max(value, distribution.low), distribution.high)
