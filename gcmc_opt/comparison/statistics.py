"""Statistics for few runs, after Agarwal et al. (2021), "Deep RL at the edge of the statistical
precipice".

A table of scores has a row for each task and a column for each seed; a flat list is one task. The
estimates are those of their library, rliable. Its percentile intervals are too narrow with few
seeds, so ours are wider there, and tend to the same with many.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gcmc_opt._support.checks import Array

RESAMPLES = 5000
FEW_SEEDS = 5
Z = float(special.ndtri(0.975))
_SCORES_AT_ONCE = 10**6  # resampled ones, to bound the memory


def iqm(scores: ArrayLike) -> Array:
    """The interquartile mean along the last axis: a quarter, rounded down, is cut at each end."""
    ordered = np.sort(np.asarray(scores, dtype=float), axis=-1)
    n = ordered.shape[-1]
    return ordered[..., n // 4 : n - n // 4].mean(axis=-1)


def iqm_interval(scores: ArrayLike) -> tuple[float, float]:
    """A 95% interval for the `iqm` of all scores in a table. With one seed it has no width.

    It is the percentile bootstrap's, with seeds resampled within each task, stretched about the
    estimate as Student's interval is longer than the normal one.
    """
    table = np.sort(np.atleast_2d(np.asarray(scores, dtype=float)))
    (tasks, seeds), middle = table.shape, float(iqm(table.ravel()))
    if seeds == 1:
        return middle, middle
    rng, estimates = np.random.default_rng(0), []
    parts = min(RESAMPLES, math.ceil(RESAMPLES * table.size / _SCORES_AT_ONCE))
    for _ in range(parts):
        picks = rng.integers(seeds, size=(math.ceil(RESAMPLES / parts), tasks, seeds))
        estimates.append(iqm(table[np.arange(tasks)[:, None], picks].reshape(len(picks), -1)))
    resampled = np.concatenate(estimates)
    below, above = np.percentile(resampled, [2.5, 97.5]) - middle
    if tasks > 1:
        # Where tasks lie apart the IQM is biased, and that of the resamples is so once more.
        bias = resampled.mean() - middle
        below, above = below - 2 * max(bias, 0), above - 2 * min(bias, 0)
    student = special.stdtrit(seeds - 1, 0.975)  # one task may have all the variance
    stretch = math.sqrt(seeds / (seeds - 1)) * student / Z
    return float(middle + stretch * below), float(middle + stretch * above)


def seeds_agree(scores: Array) -> bool:
    """Whether the same seeds do well on all tasks, more than chance explains.

    It is Friedman's test at the 2% level, in the form of Iman and Davenport (1980).
    """
    tasks, seeds = scores.shape
    ranks = np.sign(scores[:, :, None] - scores[:, None, :]).sum(axis=-1)  # centred, and doubled
    if tasks < 2 or seeds < FEW_SEEDS or not ranks.any():
        return False
    common, total = tasks * (ranks.mean(axis=0) ** 2).sum(), (ranks**2).sum()
    critical = special.fdtri(seeds - 1, (tasks - 1) * (seeds - 1), 0.98)
    return bool((tasks - 1) * common > critical * (total - common))


def probability_of_beating(ours: ArrayLike, theirs: ArrayLike) -> float:
    """The chance that a run of ours scores above a run of theirs on a random task; ties as half."""
    return float(_wins(ours, theirs).mean())


def probability_interval(ours: ArrayLike, theirs: ArrayLike) -> tuple[float, float]:
    """A 95% interval for `probability_of_beating`, on the variance of DeLong et al. (1988)."""
    wins = _wins(ours, theirs)
    low, high = _share_interval(wins.mean(axis=2), wins.mean(axis=1))
    return float(low), float(high)


def _wins(ours: ArrayLike, theirs: ArrayLike) -> Array:
    """1, a half or 0 for each task, run of ours and run of theirs."""
    a, b = np.atleast_2d(ours)[:, :, None], np.atleast_2d(theirs)[:, None, :]
    return (a > b) + 0.5 * (a == b)


def profile(scores: ArrayLike, levels: ArrayLike) -> tuple[Array, Array, Array]:
    """The share of runs that score above each level, and the ends of its 95% interval."""
    table = np.atleast_2d(np.asarray(scores, dtype=float))
    above = table > np.asarray(levels, dtype=float)[:, None, None]
    return above.mean(axis=(1, 2)), *_share_interval(above.astype(float))


def _share_interval(*samples: Array) -> tuple[Array, Array]:
    """Wilson's interval, for as many tosses of a coin as would have the variance of `samples`.

    Each sample has numbers from 0 to 1 in the shape (..., tasks, seeds). They have the same mean,
    and their variances add. A bootstrap would have no width where all numbers are equal, as is
    common with few seeds.
    """
    share, pull = samples[0].mean(axis=(-2, -1)), np.zeros(())
    coin = share * (1 - share)
    for sample in samples:
        tasks, seeds = sample.shape[-2:]
        squares = seeds * sample.var(axis=-1).sum(axis=-1)
        # Their variance relative to a coin's. Few seeds say little of it, so it starts high.
        prior = 1 if len(samples) == 1 else 0.6
        relative = (squares + prior / 2) / (tasks * (seeds - 1) * coin + 1 / 2)
        pull = pull + Z**2 * relative / (tasks * seeds)
    middle, half = share + pull / 2, np.sqrt(pull * coin + pull**2 / 4)
    low, high = (middle - half) / (1 + pull), (middle + half) / (1 + pull)
    return np.clip(low, 0, share), np.clip(high, share, 1)


def steps_to_reach(steps: Sequence[float], returns: Sequence[float], threshold: float) -> float:
    """The first point of a curve at the threshold that the next point, if any, confirms.

    A point is few episodes, so one alone is often luck. Infinite if there is none.
    """
    above = [value >= threshold for value in returns] + [True]
    return next((at for i, at in enumerate(steps) if above[i] and above[i + 1]), math.inf)
