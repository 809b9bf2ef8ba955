"""Sets of n uniforms that repel each other, and the correlation of the bits made from them.

A copula returns (n, *shape), coupled along the first axis and independent along the others.
A correlation is that of [u_i < q] and [u_j < q], for q <= 1/2.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array

# Both correlations are 0/0 at q = 0, and within this much of 0 below it.
SMALLEST = 1e-15


def independent(rng: np.random.Generator, n: int, shape: tuple[int, ...]) -> Array:
    """No coupling."""
    return rng.random((n, *shape))


def dirichlet(rng: np.random.Generator, n: int, shape: tuple[int, ...]) -> Array:
    """(1 - v)^(n - 1) for v ~ Dir(1, ..., 1). Below q = 1/2 it repels more than its inversion."""
    weights = rng.standard_exponential((n, *shape))
    return (1 - weights / weights.sum(axis=0)) ** (n - 1)


def dirichlet_correlation(q: Array, n: int) -> Array:
    """The correlation of two bits from `dirichlet`."""
    q = np.maximum(q, SMALLEST)
    both = np.maximum(0, 2 * q ** (1 / (n - 1)) - 1) ** (n - 1)
    return (both / q - q) / (1 - q)


def gaussian(rng: np.random.Generator, n: int, shape: tuple[int, ...]) -> Array:
    """Φ of n standard normals that sum to zero."""
    from scipy.special import ndtr

    normals = rng.standard_normal((n, *shape))
    return ndtr((normals - normals.mean(axis=0)) * math.sqrt(n / (n - 1)))


def gaussian_correlation(q: Array, n: int) -> Array:
    """The correlation of two bits from `gaussian`."""
    from scipy.special import ndtri, owens_t

    if n == 2:
        return -q / (1 - q)
    q = np.maximum(q, SMALLEST)
    return 1 - 2 * owens_t(ndtri(q), math.sqrt(n / (n - 2))) / (q * (1 - q))
