"""Randomised quasi-Monte Carlo samplers: scrambled points through the normal quantile."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_opt._support.checks import Array


def halton(rng: np.random.Generator, m: int, d: int, batch: tuple[int, ...] = ()) -> Array:
    """The first m Halton points, with a random permutation of each digit (Owen, 2017).

    SciPy's scrambling has the same law, but stores whole permutations: gigabytes at d = 5,000.
    This draws only the entries that m points use.
    """
    sets = math.prod(batch)
    points = np.zeros((sets, m, d))
    cells = np.empty(d)
    for column, base in enumerate(primes(d)):
        index, cell = np.arange(m), 1.0
        while top := int(index[-1]):
            index, digits = np.divmod(index, base)
            cell /= base
            images = _distinct(rng, sets, min(top + 1, base), base)
            points[:, :, column] += cell * images[:, digits]
        cells[column] = cell
    # The remaining digits are 0 in every point, so they scramble to one shared uniform.
    points += cells * rng.random((sets, 1, d))
    return _gaussian(points).reshape(*batch, m, d)


def sobol(rng: np.random.Generator, m: int, d: int, batch: tuple[int, ...] = ()) -> Array:
    """The first m points of a scrambled Sobol' sequence. They balance best at a power of two."""
    points = np.empty((math.prod(batch), m, d))
    for one in points:
        # An integer seed: SciPy would spawn from a Generator, which its saved state leaves out.
        engine = sobol_engine(d, rng=int(rng.integers(2**63)))
        one[:] = engine.random_base2((m - 1).bit_length())[:m]
    points += 2.0**-31  # the middle of each cell, so never 0
    return _gaussian(points).reshape(*batch, m, d)


def sobol_engine(d: int, **options: Any) -> Any:
    """SciPy's engine, with 30 bits."""
    from scipy.stats import qmc

    if d > qmc.Sobol.MAXDIM:
        raise ValueError(
            f"the 'sobol' sampler has at most {qmc.Sobol.MAXDIM} dimensions, got {d}; "
            "use 'orthogonal' or 'hadamard'"
        )
    return qmc.Sobol(d, bits=30, **options)


def _gaussian(points: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(np.clip(points, 2.0**-53, 1 - 2.0**-53, out=points), out=points)


def _distinct(rng: np.random.Generator, sets: int, k: int, base: int) -> NDArray[np.int64]:
    """The first k entries of `sets` random permutations of range(base)."""
    if sets > 1 and base <= max(8 * k, 256):
        return rng.permuted(np.broadcast_to(np.arange(base), (sets, base)), axis=1)[:, :k]
    return np.array([rng.choice(base, k, replace=False) for _ in range(sets)])


def primes(n: int) -> list[int]:
    """The first n primes."""
    limit = 12 + int(n * math.log(n * math.log(n + 2)))  # above the n-th prime (Rosser)
    sieve = np.ones(limit, dtype=bool)
    sieve[:2] = False
    for factor in range(2, math.isqrt(limit) + 1):
        sieve[factor * factor :: factor] = False
    return np.flatnonzero(sieve)[:n].tolist()
