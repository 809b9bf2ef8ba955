"""Pairings, and `sample`, which joins a sampler to one."""

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.sampling.directions import FIXED_LENGTH, SAMPLERS, Batch

PAIRINGS = ("antithetic", "inverse-length")


def sample(
    m: int, d: int, sampler: str = "orthogonal", pairing: str | None = None, seed: Seed = None
) -> Array:
    """Draw coupled samples with mean 0 and covariance I.

    Args:
        m: The number of directions. Beyond d, the orthogonal samplers and `"hadamard"` stack
            independent blocks of d rows.
        d: The dimension.
        sampler: `"iid"`, `"orthogonal"`, `"halton"` or `"sobol"`, whose rows are each N(0, I);
            or `"orthogonal-fixed"` or `"hadamard"`, whose rows are not Gaussian. `"hadamard"` is
            only nearly orthogonal where d is no power of two. `"sobol"` balances best where m is
            one, and takes at most 21,201 dimensions. `"halton"` is slow beyond a few thousand.
        pairing: None; `"antithetic"`, where the partner of e is -e; or `"inverse-length"`, where
            it points the other way and is as unusually short as e is long. For the rows that
            are not Gaussian, the two are the same.
        seed: An int, a `Generator` or None.

    Returns:
        An array of shape (m, d). With a pairing it is (2m, d), and row m + i is row i's partner.
    """
    m, d = checks.count("m", m), checks.count("d", d)
    check_scheme(sampler, pairing)
    return draw(checks.generator(seed), m, d, sampler, pairing)


def check_scheme(sampler: str, pairing: str | None) -> None:
    """Refuse an unknown sampler or pairing."""
    checks.choice("sampler", sampler, SAMPLERS)
    if pairing is not None:
        checks.choice("pairing", pairing, PAIRINGS)


def direction_count(name: str, n: int, pairing: str | None) -> int:
    """The number of directions that give n samples."""
    n = checks.count(name, n)
    if pairing is not None and n % 2:
        raise ValueError(f"{pairing!r} samples come in pairs, so {name} must be even, got {n}")
    return n if pairing is None else n // 2


def draw(
    rng: np.random.Generator,
    m: int,
    d: int,
    sampler: str,
    pairing: str | None,
    batch: Batch = (),
    zeros: int = 0,
) -> Array:
    """`sample` for checked arguments: a `batch` of independent sets, each ending in `zeros` 0s."""
    first = SAMPLERS[sampler](rng, m, d, batch)
    n = m if pairing is None else 2 * m
    if n + zeros == m:
        return first
    rows = np.empty((*batch, n + zeros, d))
    rows[..., :m, :] = first
    rows[..., n:, :] = 0.0
    if pairing == "inverse-length" and sampler not in FIXED_LENGTH:
        ratios = length_ratio(np.einsum("...i,...i->...", first, first), d)
        np.multiply(first, -ratios[..., None], out=rows[..., m:n, :])
    elif pairing is not None:
        np.negative(first, out=rows[..., m:n, :])
    return rows


def length_ratio(squares: Array, d: int) -> Array:
    """F⁻¹(1 - F(r)) / r for squared lengths r², with F the CDF of chi(d)."""
    from scipy import special

    tiny = np.finfo(np.float64).tiny
    shape, half = d / 2, np.maximum(squares / 2, tiny)
    # Always go through the smaller tail, since 1 - F would lose its digits.
    short = half < shape
    partner = np.empty_like(half)
    below, above = special.gammainc(shape, half[short]), special.gammaincc(shape, half[~short])
    partner[short] = special.gammainccinv(shape, np.maximum(below, tiny))
    partner[~short] = special.gammaincinv(shape, np.maximum(above, tiny))
    return np.sqrt(partner) / np.sqrt(half)
