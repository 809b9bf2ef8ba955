"""Measures of how evenly a set of samples covers N(0, I). Lower is better for each."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.arguments import finite, vector


def star_discrepancy(samples: ArrayLike, direction: ArrayLike | None = None) -> float | Array:
    """The Kolmogorov-Smirnov distance of a projection of the samples from N(0, 1).

    Args:
        samples: One set, (n, d), or several, (..., n, d).
        direction: What to project on, (d,), of any length. The default is the first axis.

    Returns:
        A number for each set.
    """
    from scipy.special import ndtr

    sets = _sets(samples)
    n, d = sets.shape[-2:]
    axis = np.eye(1, d)[0] if direction is None else vector("direction", direction)
    if len(axis) != d or not axis.any():
        raise ValueError(f"direction must be a non-zero vector of length {d}, got {direction!r}")
    points = np.sort(ndtr(sets @ (axis / math.hypot(*axis))), axis=-1)
    return 0.5 / n + np.abs(points - (np.arange(n) + 0.5) / n).max(axis=-1)


def kernel_energy(
    samples: ArrayLike, lengthscale: float = 1.0, kernel: Callable[[Array], Array] | None = None
) -> float | Array:
    """The sum of K(x_i, x_j) over i ≠ j.

    Among couplings of one law, the least mean energy has the least mean squared error on functions
    drawn from a Gaussian process with kernel K.

    Args:
        samples: One set, (n, d), or several, (..., n, d).
        lengthscale: The unit of distance.
        kernel: K as an elementwise function of distance r. The default is exp(-r²/2).

    Returns:
        A number for each set.
    """
    sets = _sets(samples) / checks.positive("lengthscale", lengthscale)
    energy = np.zeros(sets.shape[:-2])
    for i in range(1, sets.shape[-2]):  # a row at a time, so that memory is linear in n
        gaps = sets[..., :i, :] - sets[..., i : i + 1, :]
        squares = np.einsum("...i,...i->...", gaps, gaps)
        energy += (np.exp(-squares / 2) if kernel is None else kernel(np.sqrt(squares))).sum(-1)
    return 2 * energy


def squared_mmd(samples: ArrayLike, lengthscale: float = 1.0) -> float | Array:
    """The squared maximum mean discrepancy between the samples and N(0, I), in closed form.

    Args:
        samples: One set, (n, d), or several, (..., n, d).
        lengthscale: That of the kernel exp(-‖x - y‖² / (2 lengthscale²)). In many dimensions
            choose about sqrt(d), or every set looks alike.

    Returns:
        A number for each set.
    """
    sets, width = _sets(samples), checks.positive("lengthscale", lengthscale) ** 2
    n, d = sets.shape[-2:]
    within = (n + kernel_energy(sets, lengthscale)) / n**2
    bumps = np.exp(-(sets**2).sum(axis=-1) / (2 * (width + 1)))
    across = (width / (width + 1)) ** (d / 2) * bumps.mean(axis=-1)
    return np.maximum(within - 2 * across + (width / (width + 2)) ** (d / 2), 0.0)


def _sets(samples: ArrayLike) -> Array:
    sets = finite("samples", samples)
    if sets.ndim < 2 or not sets.size:
        raise ValueError(f"samples must have shape (n, d) or (..., n, d), got {sets.shape}")
    return sets
