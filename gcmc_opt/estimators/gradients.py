"""Estimates of the gradient of E f(x + σe), from values of f alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.sampling.arguments import scalar_values, vector
from gcmc_opt.sampling.pairings import check_scheme, draw


class _Design(NamedTuple):
    pairing: str | None
    centre: bool  # whether f(x) itself is evaluated, and taken off the other values


_DESIGNS = {
    "vanilla": _Design(None, False),
    "forward": _Design(None, True),
    "antithetic": _Design("antithetic", False),
    "antithetic-coupled": _Design("inverse-length", True),
}
ESTIMATORS = tuple(_DESIGNS)


def evaluations(m: int, estimator: str) -> int:
    """How many values of f an estimate from m directions takes."""
    pairing, centre = _DESIGNS[estimator]
    return (2 * m if pairing else m) + centre


def perturbations(rng: np.random.Generator, m: int, d: int, sampler: str, estimator: str) -> Array:
    """The rows e at which to evaluate f(x + σe): m directions, any partners, any zero row."""
    pairing, centre = _DESIGNS[estimator]
    return draw(rng, m, d, sampler, pairing, zeros=centre)


def combine(estimator: str, rows: Array, values: Array, sigma: float | Array) -> Array:
    """The estimate, (d,), from `perturbations` and f's values there.

    `sigma` is a number or one for each coordinate. For `"antithetic"` only the first m rows are
    read, so the partners need not be kept.
    """
    if estimator == "antithetic":
        m = len(values) // 2
        return (values[:m] - values[m:]) @ rows[:m] / (2 * m * sigma)
    if _DESIGNS[estimator].centre:
        values = values[:-1] - values[-1]
    return values @ rows[: len(values)] / (len(values) * sigma)


def gaussian_gradient(
    f: Callable[[Array], float],
    x: ArrayLike,
    sigma: float,
    m: int,
    sampler: str = "orthogonal",
    estimator: str = "antithetic",
    seed: Seed = None,
) -> Array:
    """Estimate the gradient of the smoothed function E f(x + σe), with e ~ N(0, I).

    Args:
        f: Takes one point, (d,), and returns a number.
        x: Where to take the gradient, (d,).
        sigma: The width of the smoothing.
        m: The number of directions.
        sampler: As in `sample`.
        estimator: `"vanilla"` (m evaluations), `"forward"` (m + 1), `"antithetic"` (2m) or
            `"antithetic-coupled"` (2m + 1).
        seed: An int, a `Generator` or None.

    Returns:
        The estimate, (d,).
    """
    x, sigma, m = vector("x", x), checks.positive("sigma", sigma), checks.count("m", m)
    check_scheme(sampler, None)
    checks.choice("estimator", estimator, ESTIMATORS)
    rows = perturbations(checks.generator(seed), m, len(x), sampler, estimator)
    return combine(estimator, rows, scalar_values(f, x + sigma * rows), sigma)
