"""Statistics for few runs, after Agarwal et al. (2021), "Deep RL at the edge of the statistical
precipice"."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array

RESAMPLES = 5000
FEW_SEEDS = 5


def iqm(scores: ArrayLike) -> Array:
    """The interquartile mean along the last axis: a quarter, rounded down, is cut at each end."""
    ordered = np.sort(np.asarray(scores, dtype=float), axis=-1)
    n = ordered.shape[-1]
    return ordered[..., n // 4 : n - n // 4].mean(axis=-1)


def iqm_interval(scores: ArrayLike) -> tuple[float, float]:
    """The percentile bootstrap's 95% interval for the `iqm` of one row of scores."""
    ordered = np.sort(np.asarray(scores, dtype=float))
    resamples = np.random.default_rng(0).choice(ordered, (RESAMPLES, len(ordered)))
    low, high = np.percentile(iqm(resamples), [2.5, 97.5])
    return float(low), float(high)


def probability_of_beating(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """The chance that a run of ours scores above a run of theirs, with ties as half."""
    a, b = np.array(ours)[:, None], np.array(theirs)
    return float(np.mean((a > b) + 0.5 * (a == b)))


def steps_to_reach(steps: Sequence[float], returns: Sequence[float], threshold: float) -> float:
    """The first point of a curve at the threshold that the next point, if any, confirms.

    A point is few episodes, so one alone is often luck. Infinite if there is none.
    """
    above = [value >= threshold for value in returns] + [True]
    return next((at for i, at in enumerate(steps) if above[i] and above[i + 1]), math.inf)
