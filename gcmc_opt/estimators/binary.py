"""Gradients of E f(b) in the logits of b ~ Bernoulli(p).

Every estimator here is Σ (f(b_i) - mean f) s_i, for bits b_i and scores s_i that are drawn before
f is seen. ARM and DisARM are due to Yin and Zhou (2019) and Dong, Mnih and Tucker (2020), LOORF to
Kool, van Hoof and Welling (2019), and ARMS to Dimitriev and Zhou (2021).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.sampling import copulas
from gcmc_opt.sampling.arguments import scalar_values, vector

ESTIMATORS = ("loorf", "arm", "disarm", "arms-dirichlet", "arms-gaussian")
PAIRED = ("arm", "disarm")

_COPULAS: dict[str, tuple[Callable[..., Array], Callable[..., Any]]] = {
    "loorf": (copulas.independent, lambda q, n: 0.0),
    "arms-dirichlet": (copulas.dirichlet, copulas.dirichlet_correlation),
    "arms-gaussian": (copulas.gaussian, copulas.gaussian_correlation),
}


def bernoulli_gradient(
    f: Callable[[Array], float],
    p: ArrayLike,
    n: int,
    estimator: str = "arms-dirichlet",
    seed: Seed = None,
) -> Array:
    """Estimate, without bias, the gradient of E f(b) in the logits of b ~ Bernoulli(p).

    - `"loorf"` is Σ (f(bᵢ) - mean f)(bᵢ - p) / (n - 1), on independent samples.
    - `"arm"` is the mean of (f(b) - f(b'))(1/2 - u), on pairs b = [u < p] and b' = [1 - u < p].
    - `"disarm"` is the mean of (f(b) - f(b'))(b - b') max(p, 1 - p) / 2, on the same pairs.
    - ARMS draws its bits from a Dirichlet or a Gaussian copula, and divides `"loorf"` by 1 - ρ,
      for the correlation ρ of two of them. At n = 2 it equals `"disarm"`.

    Args:
        f: Takes one bit vector, (d,) floats that are 0 or 1, and returns a number.
        p: The probability that each bit is 1, (d,). It may be exactly 0 or 1.
        n: The number of evaluations of f: at least 2, and even for `"arm"` and `"disarm"`.
        estimator: `"loorf"`, `"arm"`, `"disarm"`, `"arms-dirichlet"` or `"arms-gaussian"`.
        seed: An int, a `Generator` or None.

    Returns:
        The estimate, (d,). Divide it by p (1 - p) for the gradient in p.
    """
    p, n = probabilities("p", p), sample_count("n", n, estimator)
    bits, scores = draw_bits(checks.generator(seed), p, n, estimator)
    return combine(scores, scalar_values(f, bits))


def probabilities(name: str, value: Any) -> Array:
    """A vector of numbers in [0, 1]."""
    p = vector(name, value)
    for i in np.flatnonzero((p < 0) | (p > 1)):
        raise ValueError(f"{name} must hold probabilities in [0, 1], but {name}[{i}] is {p[i]}")
    return p


def sample_count(name: str, n: Any, estimator: str) -> int:
    """A number of samples that `estimator` can use."""
    checks.choice("estimator", estimator, ESTIMATORS)
    n = checks.count(name, n, minimum=2)
    if n % 2 and estimator in PAIRED:
        raise ValueError(f"{estimator!r} samples in pairs, so {name} must be even, got {n}")
    return n


def draw_bits(rng: np.random.Generator, p: Array, n: int, estimator: str) -> tuple[Array, Array]:
    """The bits and their scores, each (n, *p.shape)."""
    # Sample the rarer outcome of each bit. That treats 0 and 1 alike, and picks whichever of the
    # Dirichlet copula and its inversion has the more negative correlation.
    flip = p > 0.5
    q = np.where(flip, 1 - p, p)
    if estimator in PAIRED:
        u = rng.random((n // 2, *p.shape))
        rare = np.concatenate([u < q, 1 - u < q])
        first, second = np.split(1.0 * rare, 2)
        half = (1 - 2 * u) * (q > 0) if estimator == "arm" else (first - second) * (1 - q)
        scores = np.concatenate([half, -half]) / n
    else:
        copula, correlation = _COPULAS[estimator]
        rare = copula(rng, n, p.shape) < q
        scores = (rare - q) / ((n - 1) * (1 - correlation(q, n)))
    return (rare ^ flip).astype(np.float64), np.where(flip, -scores, scores)


def combine(scores: Array, values: Array) -> Array:
    """The estimate, (..., d), from scores (n, ..., d) and f's values (n, ...)."""
    return np.einsum("i...,i...j->...j", values - values.mean(axis=0), scores)
