"""Pareto fronts and their hypervolume. Each row holds the costs of one point, all minimised."""

import numpy as np
from scipy.spatial import distance

from gcmc_opt._support.checks import Array

REFERENCE = 1.1  # of a hypervolume, where the front spans 0 to 1 in each objective
BLOCK = 128  # rows that are compared with the front at a time


def non_dominated(Y: Array) -> np.ndarray:
    """The indices of the rows that no other beats in one cost and matches in the rest.

    They are sorted by the first cost. Equal rows are all kept.
    """
    order, front = np.lexsort(Y.T[::-1]), np.zeros(0, int)
    for start in range(0, len(Y), BLOCK):  # no row can be dominated by one that sorts after it
        new = order[start : start + BLOCK]
        rivals = Y[np.append(front, new)]
        no_worse, better = np.ones((len(new), len(rivals)), bool), False
        for own, theirs in zip(Y[new].T, rivals.T, strict=True):
            no_worse &= theirs <= own[:, None]
            better = better | (theirs < own[:, None])
        front = np.append(front, new[~(no_worse & better).any(axis=1)])
    return front


def grows(old: Array, new: Array, share: float) -> bool:
    """Whether the front `new` has more hypervolume than `old`, by more than this share."""
    if not len(old):
        return True
    low, span = scale(new, new)
    W, k = rays(np.random.default_rng(0), 128, new.shape[1]), new.shape[1]
    with np.errstate(over="ignore"):
        gaps = [np.clip(REFERENCE - (Y / 2 - low / 2) / span * 2, 0, 1e10) for Y in (old, new)]
    before, after = (np.mean(reach(each, W).max(axis=0) ** k) for each in gaps)
    return bool(after > (1 + share) * before)


def scale(front: Array, others: Array) -> tuple[Array, Array]:
    """The lowest of each cost on the front, and its range there.

    Where the front has no range yet, that of the `others` stands in.
    """
    low, span = front.min(axis=0), np.ptp(front, axis=0)
    fallback = np.median(others, axis=0) - low
    fallback = np.where(fallback > 0, fallback, np.ptp(others, axis=0))
    return low, np.where(span > 0, span, np.where(fallback > 0, fallback, 1.0))


def thinned(front: Array, size: int) -> np.ndarray:
    """The indices of `size` rows that are spread over the front, with its ends among them."""
    low, span = scale(front, front)
    apart = distance.squareform(distance.pdist((front - low) / span))
    chosen = list(dict.fromkeys(front.argmin(axis=0).tolist()))
    nearest = apart[chosen].min(axis=0)
    while len(chosen) < size and nearest.any():
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, apart[chosen[-1]])
    return np.sort(chosen)


def compromise(front: Array) -> int:
    """The row that is nearest to the best of every cost, with each as a share of its range."""
    low, span = scale(front, front)
    return int((((front - low) / span) ** 2).sum(axis=1).argmin())


def rays(rng: np.random.Generator, n: int, k: int) -> Array:
    """n random unit vectors with k positive entries, spread by a Latin hypercube."""
    from scipy.special import ndtri

    strata = rng.permuted(np.tile(np.arange(n), (k, 1)), axis=1).T
    W = ndtri(0.5 + 0.5 * (strata + rng.uniform(1e-6, 1, (n, k))) / n)
    return np.asarray(W / np.linalg.norm(W, axis=1, keepdims=True))


def reach(gaps: Array, W: Array) -> Array:
    """How far the rays W go from the reference point within the box that a point dominates.

    The hypervolume of some points is proportional to the mean over all rays of the k-th power of
    their longest reach (Deng and Zhang, 2019; Golovin and Zhang, 2020).

    Args:
        gaps: The reference point less the costs, (..., k).

    Returns:
        An array (..., rays), which is negative for a point beyond the reference.
    """
    lengths = gaps[..., 0, None] / W[:, 0]
    for j in range(1, W.shape[1]):
        np.minimum(lengths, gaps[..., j, None] / W[:, j], out=lengths)
    return lengths


def running_hypervolume(gaps: Array, count: int = 4096) -> Array:
    """For each n, the share of the box from 0 to the reference that the first n points dominate.

    It is estimated along `count` rays. The reference point less the costs is `gaps`, in units of
    the box's sides.
    """
    k = gaps.shape[1]
    W = rays(np.random.default_rng(0), count, k)
    longest, volumes = np.zeros(count), np.zeros(len(gaps))
    for i, gap in enumerate(gaps):
        longest = np.maximum(longest, reach(gap, W))
        volumes[i] = np.mean(longest**k)
    return volumes / np.mean(reach(np.ones(k), W) ** k)
