"""The samplers and copulas of `gcmc_opt.sampling` again, in batched tensor operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gcmc_opt.sampling import copulas
from gcmc_opt.sampling.directions import SAMPLERS
from gcmc_opt.sampling.quasi import primes, sobol_engine

_REACH, _KNOTS = 9.0, 1 << 14  # the table of chi quantiles covers ±9 standard deviations
_GAUSS_RULE = special.roots_legendre(8)


@dataclass(frozen=True)
class Source:
    """Where random tensors come from, and on which device and in which dtype."""

    generator: torch.Generator | None
    device: torch.device
    dtype: torch.dtype

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, device=self.device, dtype=self.dtype)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, device=self.device, dtype=self.dtype)

    def constant(self, array: Any) -> Tensor:
        return torch.as_tensor(array, dtype=self.dtype, device=self.device)


def _orthogonal(source: Source, items: int, m: int, d: int, fixed: bool) -> Tensor:
    normals = source.normal(items, m, d)
    lengths = math.sqrt(d) if fixed else normals.norm(dim=-1, keepdim=True)
    if d < 4 * m + 16:  # the Gram matrix would be too ill-conditioned for float32
        q, r = torch.linalg.qr(normals.mT)
        return q.mT * torch.where(r.diagonal(dim1=-2, dim2=-1) < 0, -1, 1)[..., None] * lengths
    factor = torch.linalg.cholesky_ex(normals @ normals.mT).L
    return torch.linalg.solve_triangular(factor, normals, upper=False) * lengths


def _hadamard(source: Source, items: int, m: int, d: int) -> Tensor:
    levels = (d - 1).bit_length()
    size = 1 << levels
    chosen = source.uniform(items, size).topk(m).indices[..., None]
    rows = (chosen == torch.arange(size, device=source.device)).to(source.dtype)
    for _ in range(3):
        for _ in range(levels):
            left, right = rows.chunk(2, dim=-1)
            rows = torch.stack([left + right, left - right], dim=-1).flatten(-2)
        rows = rows * torch.where(source.uniform(items, 1, size) < 0.5, -1, 1)
    return rows[..., :d] / size


def _quasi(source: Source, items: int, m: int, d: int, sequence: str) -> Tensor:
    """Each item maps each digit x to (ax + c) mod base, with its own random a and c."""
    digits, bases = (torch.as_tensor(x, device=source.device) for x in _digits(sequence, m, d))
    points = source.uniform(items, 1, d).expand(items, m, d)
    for place in digits.flip(0):
        slope = 1 + (source.uniform(items, 1, d) * (bases - 1)).long()
        shift = (source.uniform(items, 1, d) * bases).long()
        points = ((slope * place + shift) % bases + points) / bases
    edge = torch.finfo(source.dtype).eps / 2
    return torch.special.ndtri(points.clamp(edge, 1 - edge))


@lru_cache(maxsize=8)
def _digits(sequence: str, m: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading digits of the unscrambled points, (places, m, d), and the bases, (d,)."""
    places = (m - 1).bit_length()
    place = np.arange(places)[:, None, None]
    if sequence == "sobol":
        points = sobol_engine(d, scramble=False).random_base2(places)[:m]
        return (points * 2.0 ** (place + 1)).astype(np.int64) % 2, np.full(d, 2)
    bases = np.array(primes(d))
    return (np.arange(m)[:, None] // bases ** (1.0 * place) % bases).astype(np.int64), bases


_BLOCKED: dict[str, Callable[[Source, int, int, int], Tensor]] = {
    "orthogonal": partial(_orthogonal, fixed=False),
    "orthogonal-fixed": partial(_orthogonal, fixed=True),
    "hadamard": _hadamard,
}


def directions(source: Source, items: int, m: int, d: int, sampler: str) -> Tensor:
    """An independent set of m rows for each item, (items, m, d)."""
    if sampler == "iid":
        return source.normal(items, m, d)
    if sampler in ("halton", "sobol"):
        return _quasi(source, items, m, d, sampler)
    if sampler not in _BLOCKED:
        return _by_numpy(source, items, m, d, sampler)
    blocks = -(-m // d)
    rows = _BLOCKED[sampler](source, items * blocks, min(m, d), d)
    return rows.reshape(items, blocks * min(m, d), d)[:, :m]


def _by_numpy(source: Source, items: int, m: int, d: int, sampler: str) -> Tensor:
    """For a sampler with no version in tensors: NumPy's rows, seeded from torch's generator."""
    seed = torch.randint(2**62, (), generator=source.generator, device=source.device)
    return source.constant(SAMPLERS[sampler](np.random.default_rng(int(seed)), m, d, (items,)))


def length_ratio(source: Source, rows: Tensor) -> Tensor:
    """F⁻¹(1 - F(r)) / r for the length r of each row, (..., 1), with F the CDF of chi(d)."""
    # torch has no chi quantile, so interpolate in a table whose ends are each other's partners.
    table = source.constant(_log_chi_quantiles(rows.shape[-1]))
    partners = table.flip(0)
    length = rows.norm(dim=-1, keepdim=True).log().clamp(table[0], table[-1]).contiguous()
    knot = torch.searchsorted(table, length).clamp(1, _KNOTS)
    gap = (table[knot] - table[knot - 1]).clamp(min=torch.finfo(source.dtype).tiny)
    partner = torch.lerp(partners[knot], partners[knot - 1], (table[knot] - length) / gap)
    return (partner - length).exp()


@lru_cache(maxsize=8)
def _log_chi_quantiles(d: int) -> np.ndarray:
    deviate = np.linspace(-_REACH, _REACH, _KNOTS + 1)
    tail = special.ndtr(-np.abs(deviate))
    lower, upper = special.gammaincinv(d / 2, tail), special.gammainccinv(d / 2, tail)
    return np.log(2 * np.where(deviate < 0, lower, upper)) / 2


def _independent(source: Source, n: int, q: Tensor) -> tuple[Tensor, Tensor]:
    return source.uniform(n, *q.shape), torch.zeros_like(q)


def _dirichlet(source: Source, n: int, q: Tensor) -> tuple[Tensor, Tensor]:
    weights = -torch.log1p(-source.uniform(n, *q.shape))
    q = q.clamp(min=copulas.SMALLEST)
    both = (2 * q ** (1 / (n - 1)) - 1).clamp(min=0) ** (n - 1)
    return (1 - weights / weights.sum(0)) ** (n - 1), (both / q - q) / (1 - q)


def _gaussian(source: Source, n: int, q: Tensor) -> tuple[Tensor, Tensor]:
    normals = source.normal(n, *q.shape)
    uniforms = torch.special.ndtr((normals - normals.mean(0)) * math.sqrt(n / (n - 1)))
    if n == 2:
        return uniforms, -q / (1 - q)
    # torch has no Owen's T. The covariance is also -1/(2π) ∫ exp(-h² / (1 - sin θ)) dθ over
    # [0, asin(1/(n - 1))], with h = Φ⁻¹(q), which is smooth enough for a short Gauss rule.
    q = q.clamp(min=copulas.SMALLEST)
    nodes, weights = _GAUSS_RULE
    half = math.asin(1 / (n - 1)) / 2
    rates = source.constant(-1 / (1 - np.sin(half * (nodes + 1))))
    integral = (torch.special.ndtri(q)[..., None] ** 2 * rates).exp() @ source.constant(weights)
    return uniforms, -half / (2 * math.pi) * integral / (q * (1 - q))


# Each returns uniforms u, (n, *q.shape), and the correlation of the bits [u < q].
COPULAS = {"loorf": _independent, "arms-dirichlet": _dirichlet, "arms-gaussian": _gaussian}
