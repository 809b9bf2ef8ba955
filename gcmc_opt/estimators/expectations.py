"""Expectations under a Gaussian, from independent blocks of coupled samples."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.estimators.blocks import (
    Estimate,
    block_mean,
    check_controls,
    check_fit,
    control_array,
)
from gcmc_opt.estimators.gaussian import mean_vector, transport
from gcmc_opt.sampling.arguments import finite
from gcmc_opt.sampling.directions import FIXED_LENGTH
from gcmc_opt.sampling.pairings import check_scheme, direction_count, draw

Integrand = Callable[[Array], Any]

_BLOCKS = 16  # with this many, Student's interval is 9% wider than with a known variance
_CHUNK = 1 << 20  # the numbers drawn at a time, unless one block has more


def expectation(
    f: Integrand,
    mean: ArrayLike,
    cov: ArrayLike,
    n: int,
    sampler: str = "orthogonal",
    pairing: str | None = None,
    *,
    blocks: int | None = None,
    controls: Integrand | None = None,
    control_means: ArrayLike | None = None,
    coefficients: ArrayLike | None = None,
    vectorized: bool = False,
    seed: Seed = None,
) -> Estimate:
    """Estimate E f(x) for x ~ N(mean, cov), with a standard error that allows for the coupling.

    Args:
        f: Takes one point, (d,), and returns a number or an array.
        mean: (d,), or one number for every coordinate of `cov`.
        cov: One variance, (d,) variances, or a positive semi-definite matrix, (d, d).
        n: The most evaluations of f, partners included. What does not fill a block is not spent.
        sampler: As in `sample`. The rows of `"orthogonal-fixed"` and `"hadamard"` are not
            Gaussian, so those are biased unless f is at most quadratic, and they warn.
        pairing: As in `sample`.
        blocks: The number of independent blocks. The default is at least 16, where n allows.
        controls: Control variates h: like f, but returns a number or (k,).
        control_means: E h, a number or (k,).
        coefficients: c in f + c · (h - E h), as in `block_mean`. The default is to fit it.
        vectorized: Whether f and h take many points, (points, d), and return a row for each.
        seed: An int, a `Generator` or None.

    Returns:
        The estimate.
    """
    centre = mean_vector(mean, cov)
    move = transport(centre, cov)
    expected = check_controls(controls is not None, control_means, coefficients)
    fitted = len(expected) if expected is not None and coefficients is None else 0
    plan = _plan(n, len(centre), sampler, pairing, blocks, fitted)
    values, helpers = [], []
    for rows in plan.chunks(checks.generator(seed)):
        points = move(rows)
        if controls is not None and expected is not None:
            found = _evaluate("controls", controls, points, vectorized)
            helpers.append(control_array(found, points.shape[:2], len(expected)))
        values.append(_evaluate("f", f, points, vectorized))
    h = np.concatenate(helpers) if helpers else None
    return block_mean(np.concatenate(values), h, control_means, coefficients)


def expected_difference(
    f: Integrand,
    g: Integrand,
    mean: ArrayLike,
    cov: ArrayLike,
    n: int,
    sampler: str = "orthogonal",
    pairing: str | None = None,
    *,
    mean_g: ArrayLike | None = None,
    cov_g: ArrayLike | None = None,
    blocks: int | None = None,
    vectorized: bool = False,
    seed: Seed = None,
) -> Estimate:
    """Estimate E f(x) - E g(y) with common random numbers: x and y come from the same noise.

    Args:
        f: As in `expectation`, for x ~ N(mean, cov).
        g: The same, for y ~ N(mean_g, cov_g).
        mean: As in `expectation`.
        cov: As in `expectation`.
        n: The most evaluations of each of f and g.
        sampler: As in `expectation`.
        pairing: As in `expectation`.
        mean_g: The default is `mean`.
        cov_g: The default is `cov`.
        blocks: As in `expectation`.
        vectorized: As in `expectation`.
        seed: An int, a `Generator` or None.

    Returns:
        The estimate of the difference.
    """
    centre = mean_vector(mean, cov)
    centre_g = centre if mean_g is None else finite("mean_g", mean_g)
    if centre_g.shape not in ((), centre.shape):
        raise ValueError(
            f"mean_g must have mean's length {len(centre)}, got shape {centre_g.shape}"
        )
    move_f = transport(centre, cov)
    move_g = transport(np.full(len(centre), centre_g), cov if cov_g is None else cov_g, "cov_g")
    gaps = []
    for rows in _plan(n, len(centre), sampler, pairing, blocks).chunks(checks.generator(seed)):
        left = _evaluate("f", f, move_f(rows), vectorized)
        right = _evaluate("g", g, move_g(rows), vectorized)
        if left.shape != right.shape:
            raise ValueError(
                f"f and g must return the same shape, got {left.shape[2:]} and {right.shape[2:]}"
            )
        gaps.append(left - right)
    return block_mean(np.concatenate(gaps))


@dataclass(frozen=True)
class _Plan:
    blocks: int
    m: int
    d: int
    sampler: str
    pairing: str | None

    def chunks(self, rng: np.random.Generator) -> Iterator[Array]:
        """All the blocks, a few at a time: (blocks, size, d)."""
        most = max(1, _CHUNK // (self.m * self.d))
        for done in range(0, self.blocks, most):
            batch = (min(most, self.blocks - done),)
            yield draw(rng, self.m, self.d, self.sampler, self.pairing, batch)


def _plan(
    n: int, d: int, sampler: str, pairing: str | None, blocks: int | None, fitted: int = 0
) -> _Plan:
    """Split n samples into equal blocks, enough for an error after `fitted` coefficients."""
    check_scheme(sampler, pairing)
    directions = direction_count("n", n, pairing)
    least = 2 if blocks is None else checks.count("blocks", blocks, minimum=2)
    if directions < least:
        raise ValueError(
            f"n must be at least {least * (2 if pairing else 1)} to fill {least} independent "
            f"blocks, from which the standard error comes; got {n}"
        )
    if blocks is None:
        # Each fitted coefficient costs about 1/blocks of the variance.
        room = max(1, directions // (_BLOCKS + 4 * fitted))
        largest = {"iid": 1, "halton": room, "sobol": 1 << (room.bit_length() - 1)}
        m = largest.get(sampler, min(d, room))
        count = directions // m
    else:
        count, m = least, directions // least
    check_fit(count, fitted)
    if sampler in FIXED_LENGTH:
        warnings.warn(
            f"{sampler!r} rows are not Gaussian, so unless f is at most quadratic the estimate has "
            "a bias that its standard error leaves out; 'orthogonal' has none",
            stacklevel=3,
        )
    return _Plan(count, m, d, sampler, pairing)


def _evaluate(name: str, f: Integrand, points: Array, vectorized: bool) -> Array:
    """f at points (blocks, size, d), as (blocks, size, ...). It may change what it is given."""
    flat, label = points.reshape(-1, points.shape[-1]).copy(), f"the values of {name}"
    # Each value is copied at once, since f may reuse one buffer.
    values = finite(label, f(flat) if vectorized else [checks.floats(label, f(x)) for x in flat])
    if values.shape[:1] != (len(flat),):
        raise ValueError(
            f"a vectorized {name} must return one row for each of its {len(flat)} points, "
            f"got shape {values.shape}"
        )
    return values.reshape(*points.shape[:2], *values.shape[1:])
