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
    BlockSums,
    Estimate,
    check_controls,
    check_fit,
    control_array,
    summarise,
)
from gcmc_opt.estimators.gaussian import mean_vector, transport
from gcmc_opt.sampling.arguments import finite, values_at
from gcmc_opt.sampling.directions import FIXED_LENGTH
from gcmc_opt.sampling.pairings import check_scheme, direction_count, draw

Integrand = Callable[[Array], Any]

_BLOCKS = 16  # with this many, Student's interval is 9% wider than with a known variance
_CHUNK = 1 << 20  # about how many numbers are drawn, and how many evaluated, at a time
_MOST_SUMS = 1 << 20  # about how many numbers the sums of the blocks may hold
_FIRST_POINTS = 256  # evaluated before the size of f's values is known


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

    Memory does not grow with n, except that a block of Sobol' or Halton points is drawn whole.

    Args:
        f: Takes one point, (d,), and returns a number or an array.
        mean: (d,), or one number for every coordinate of `cov`.
        cov: One variance, (d,) variances, or a positive semi-definite matrix, (d, d).
        n: The most evaluations of f, partners included. What does not fill a block is not spent.
        sampler: As in `sample`. The rows of `"orthogonal-fixed"` and `"hadamard"` are not
            Gaussian, so those are biased unless f is at most quadratic, and they warn.
        pairing: As in `sample`.
        blocks: The number of independent blocks. The default is at least 16, where n allows.
            Fewer give `"sobol"` and `"halton"` a smaller error, but a rougher estimate of it.
            Fitting k controls needs at least k + 2.
        controls: Control variates h: like f, but returns a number or (k,).
        control_means: E h, a number or (k,).
        coefficients: c in f + c · (h - E h), as in `block_mean`. The default is to fit it.
        vectorized: Whether f and h take many points, (points, d), and return a row for each. They
            are called several times, with about a million numbers in or out each time.
        seed: An int, a `Generator` or None.

    Returns:
        The estimate.
    """
    centre = mean_vector(mean, cov)
    move = transport(centre, cov)
    expected = check_controls(controls is not None, control_means, coefficients)
    fitted = len(expected) if expected is not None and coefficients is None else 0
    plan = _plan(n, len(centre), sampler, pairing, blocks, fitted)

    def evaluate(rows: Array) -> list[Array]:
        points, h = move(rows), []
        if controls is not None and expected is not None:
            found = _evaluate("controls", controls, points, vectorized)
            h = [control_array(found, (len(points),), len(expected))]
        return [_evaluate("f", f, points, vectorized), *h]

    values, *h = _sums(plan, seed, evaluate, fitted)
    return summarise(values, h[0] if h else None, expected, coefficients)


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

    def evaluate(rows: Array) -> list[Array]:
        left = _evaluate("f", f, move_f(rows), vectorized)
        right = _evaluate("g", g, move_g(rows), vectorized)
        if left.shape != right.shape:
            raise ValueError(
                f"f and g must return the same shape, got {left.shape[1:]} and {right.shape[1:]}"
            )
        return [finite("the differences of f and g", left - right)]

    (differences,) = _sums(_plan(n, len(centre), sampler, pairing, blocks), seed, evaluate)
    return summarise(differences, None, None, None)


@dataclass(frozen=True)
class _Plan:
    """Independent blocks, each of m directions in d dimensions and any partners."""

    blocks: int
    m: int
    d: int
    sampler: str
    pairing: str | None

    def chunks(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, Array]]:
        """Yield all the rows, some at a time: the index of each one's block, (n,), and (n, d)."""
        together = max(1, _CHUNK // (self.m * self.d))
        # A large block is drawn in parts, if its sampler couples no more than d rows at once.
        coupled = {"iid": 1, "halton": self.m, "sobol": self.m}.get(self.sampler, self.d)
        part = (
            self.m if self.m * self.d <= _CHUNK else coupled * max(1, _CHUNK // (coupled * self.d))
        )
        for first in range(0, self.blocks, together):
            owners = np.arange(first, min(first + together, self.blocks))
            for done in range(0, self.m, part):
                m = min(part, self.m - done)
                rows = draw(rng, m, self.d, self.sampler, self.pairing, owners.shape)
                yield np.repeat(owners, rows.shape[1]), rows.reshape(-1, self.d)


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


def _sums(
    plan: _Plan, seed: Seed, evaluate: Callable[[Array], list[Array]], fitted: int = 0
) -> list[BlockSums]:
    """Sum each array that `evaluate` gives for rows of noise, in memory that does not grow with n.

    Where the sums of all the blocks would be too large, several blocks share one.
    """
    sums: list[BlockSums] = []
    step, groups = _FIRST_POINTS, 0
    for owners, rows in plan.chunks(checks.generator(seed)):
        while len(rows):
            arrays, done = evaluate(rows[:step]), owners[:step]
            owners, rows = owners[step:], rows[step:]
            if not sums:  # only now is the size of a value known
                width = sum(array[0].size for array in arrays)
                step = max(1, _CHUNK // width)
                groups = min(plan.blocks, max(_MOST_SUMS // width, 4 * (_BLOCKS + 4 * fitted)))
                sums = [BlockSums(groups, a.shape[1:], 2 * plan.m * plan.blocks) for a in arrays]
            for total, array in zip(sums, arrays, strict=True):
                if array.shape[1:] != total.shape:
                    raise ValueError(
                        f"the values must all have one shape, got {total.shape} and "
                        f"{array.shape[1:]}"
                    )
                total.add(done % groups, array)
    return sums


def _evaluate(name: str, f: Integrand, points: Array, vectorized: bool) -> Array:
    """Return f at n points, (n, ...). f may change what it is given, and reuse its result."""
    label = f"the values of {name}"
    values = finite(label, f(points.copy())) if vectorized else values_at(label, f, points)
    if values.shape[:1] != (len(points),):
        raise ValueError(
            f"a vectorized {name} must return one row for each of its {len(points)} points, "
            f"got shape {values.shape}"
        )
    if not values.size:
        raise ValueError(f"{name} must return at least one number, got shape {values.shape[1:]}")
    return values
