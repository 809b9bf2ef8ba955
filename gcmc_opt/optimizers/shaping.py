"""Fitness shaping: functions from a generation's costs to the numbers that an update uses."""

import numpy as np

from gcmc_opt._support.checks import Array


def centred_ranks(costs: Array) -> Array:
    """Ranks scaled to [-1/2, 1/2]. Ties share their mean rank, so a plateau gives zeros."""
    ordered = np.sort(costs)
    twice = ordered.searchsorted(costs, "left") + ordered.searchsorted(costs, "right") - 1
    return (twice - (len(costs) - 1)) / (2 * max(1, len(costs) - 1))


def finite(costs: Array) -> Array:
    """Replace each failure by a cost one spread above the worst; zeros if all failed."""
    good = costs[costs < np.inf]
    if len(good) == len(costs):
        return costs
    if not len(good):
        return np.zeros_like(costs)
    low, high = float(good.min()), float(good.max())
    return np.minimum(costs, min(high + (high - low), np.finfo(float).max))


def unit_range(costs: Array) -> Array:
    """Finite costs, moved and scaled to [0, 1] without overflow. A plateau gives zeros."""
    shifted = costs / 2 - costs.min() / 2
    return shifted / (shifted.max() or 1.0)
