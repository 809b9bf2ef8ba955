"""Samplers: functions from a generator and a shape to rows with mean 0 and covariance I.

Each is called as `sampler(rng, m, d)` and returns (m, d). With `batch`, it returns
(*batch, m, d): that many independent sets.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.quasi import halton, sobol

Batch = tuple[int, ...]

_STRIP = 1 << 15  # entries multiplied at a time: they stay in the cache
_RADIX = 32  # the largest Walsh-Hadamard factor that is applied as a dense matrix


class Sampler(Protocol):
    def __call__(self, rng: np.random.Generator, m: int, d: int, batch: Batch = ()) -> Array: ...


def iid(rng: np.random.Generator, m: int, d: int, batch: Batch = ()) -> Array:
    """Independent N(0, I) rows."""
    return rng.standard_normal((*batch, m, d))


def orthogonal(rng: np.random.Generator, m: int, d: int, batch: Batch = ()) -> Array:
    """N(0, I) rows, orthogonal within each block of d."""
    return _in_blocks(lambda k, sets: _orthogonalise(iid(rng, k, d, sets), None), m, d, batch)


def orthogonal_fixed(rng: np.random.Generator, m: int, d: int, batch: Batch = ()) -> Array:
    """Rows uniform on the sphere of radius sqrt(d), orthogonal within each block of d."""
    radius = math.sqrt(d)
    return _in_blocks(lambda k, sets: _orthogonalise(iid(rng, k, d, sets), radius), m, d, batch)


def hadamard(rng: np.random.Generator, m: int, d: int, batch: Batch = ()) -> Array:
    """Random rows of H D1 H D2 H D3, padded to a power of two and cut back to d columns."""
    size = 1 << (d - 1).bit_length()

    def block(k: int, sets: Batch) -> Array:
        chosen = rng.permuted(np.broadcast_to(np.arange(size), (*sets, size)), axis=-1)
        rows = np.zeros((*sets, k, size))
        np.put_along_axis(rows, chosen[..., :k, None], math.sqrt(size), axis=-1)
        for _ in range(3):
            rows = walsh_hadamard(rows)
            rows *= rng.choice([-1.0, 1.0], size=(*sets, 1, size))
        return np.ascontiguousarray(rows[..., :d])

    return _in_blocks(block, m, d, batch)


SAMPLERS: dict[str, Sampler] = {
    "iid": iid,
    "orthogonal": orthogonal,
    "orthogonal-fixed": orthogonal_fixed,
    "hadamard": hadamard,
    "halton": halton,
    "sobol": sobol,
}

# Their rows have covariance I but are not Gaussian, and their lengths are not chi(d).
FIXED_LENGTH = frozenset({"orthogonal-fixed", "hadamard"})


def haar_rows(rng: np.random.Generator, m: int, d: int) -> Array:
    """The first m <= d rows of a uniformly random orthogonal matrix, (m, d)."""
    if m > d:
        raise ValueError(f"there are no {m} orthogonal rows in {d} dimensions")
    return _orthogonalise(iid(rng, m, d), 1.0)


def walsh_hadamard(rows: Array) -> Array:
    """`rows @ H` in O(n log n) a row, for the orthogonal H whose order n is a power of two."""
    shape, stride = rows.shape, 1
    # H is a Kronecker product of small ones, and BLAS applies those faster than butterflies.
    while stride < shape[-1]:
        order = min(_RADIX, shape[-1] // stride)
        if stride == 1:
            rows = rows.reshape(-1, order) @ _sylvester(order)
        else:
            rows = _sylvester(order) @ rows.reshape(-1, order, stride)
        stride *= order
    return rows.reshape(shape)


@cache
def _sylvester(order: int) -> Array:
    index = np.arange(order)
    return (-1.0) ** np.bitwise_count(index[:, None] & index) / math.sqrt(order)


def _in_blocks(block: Callable[[int, Batch], Array], m: int, d: int, batch: Batch) -> Array:
    """Stack independent blocks of at most d rows."""
    if m <= d:
        return block(m, batch)
    full, rest = divmod(m, d)
    rows = block(d, (*batch, full)).reshape(*batch, full * d, d)
    return np.concatenate([rows, block(rest, batch)], axis=-2) if rest else rows


def _orthogonalise(normals: Array, length: float | None) -> Array:
    """Gram-Schmidt on Gaussian rows, which it may overwrite.

    With `length` None each row keeps its own. Those are chi(d) and, by Bartlett's decomposition,
    independent of the directions.
    """
    m, d = normals.shape[-2:]
    if d < 2 * m + 8:
        # Near m = d the Gram matrix is ill-conditioned. Without R's signs, QR is not Haar.
        q, r = np.linalg.qr(normals.mT)
        signs = np.copysign(1.0, r.diagonal(axis1=-2, axis2=-1))
        lengths = np.linalg.norm(normals, axis=-1) if length is None else length
        return np.multiply(q.mT, (signs * lengths)[..., None], out=normals)
    gram = normals @ normals.mT
    mix = np.linalg.inv(np.linalg.cholesky(gram))
    mix *= np.sqrt(gram.diagonal(axis1=-2, axis2=-1))[..., None] if length is None else length
    width = max(256, _STRIP // max(m, 1))
    for start in range(0, d, width):
        strip = normals[..., start : start + width]
        strip[...] = mix @ strip
    return normals
