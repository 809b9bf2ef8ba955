"""Means and standard errors from independent blocks of coupled samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.arguments import finite, vector


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate.

    Attributes:
        value: The estimate: a number, or an array in the shape of f's values.
        standard_error: That of `value`, from the spread between independent blocks.
        degrees_of_freedom: Those of `standard_error`.
        samples: How many samples were used.
        coefficients: Those of the k control variates, (k, ...), or None without any.
    """

    value: float | Array
    standard_error: float | Array
    degrees_of_freedom: int
    samples: int
    coefficients: Array | None = None

    def interval(self, level: float = 0.95) -> tuple[float | Array, float | Array]:
        """The lower and upper ends of Student's confidence interval."""
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level!r}")
        half = float(stdtrit(self.degrees_of_freedom, (1 + level) / 2)) * self.standard_error
        return self.value - half, self.value + half


def block_mean(
    values: ArrayLike,
    controls: ArrayLike | None = None,
    control_means: ArrayLike | None = None,
    coefficients: ArrayLike | None = None,
) -> Estimate:
    """The mean of values that you sampled yourself, with any control variates.

    With controls h it is the mean of f + c · (h - E h).

    Args:
        values: f at the samples, (blocks, size), or (blocks, size, ...) if f returns arrays.
            Samples may be coupled within a block, but blocks must be independent. Shape (n,)
            means n independent samples.
        controls: h at the same samples: (blocks, size) or (n,), with a last axis of length k for
            several.
        control_means: E h, a number or (k,).
        coefficients: c, a number or (k,), or (k, ...) if f returns arrays. By default it is
            fitted to the blocks' means, which adds a bias of order 1/blocks.

    Returns:
        The estimate.
    """
    f = finite("values", values)
    if f.ndim == 0 or len(f) < 2 or not f.size:
        raise ValueError(f"a standard error needs at least 2 blocks of values, got shape {f.shape}")
    layout, shape, blocks = f.shape[:2], f.shape[2:], len(f)
    means = f.reshape(blocks, -1, math.prod(shape)).mean(axis=1)
    fitted, leverage, c = 0, 0.0, None
    expected = check_controls(controls is not None, control_means, coefficients)
    if expected is not None:
        k = len(expected)
        h = control_array(controls, layout, k).reshape(blocks, -1, k)
        gaps = h.mean(axis=1) - expected
        if coefficients is None:
            check_fit(blocks, k)
            c, fitted, leverage = _fit(means, gaps, np.abs(h).max(axis=(0, 1)))
        else:
            c = np.atleast_1d(finite("coefficients", coefficients))
            if c.shape[1:] not in ((), shape):
                raise ValueError(f"coefficients must have shape {(k, *shape)}, got {c.shape}")
            c = c.reshape(k, -1) * np.ones(means.shape[1])
        means = means + gaps @ c
        c = c.reshape(k, *shape)
    value = means.mean(axis=0).reshape(shape)
    error = (means.std(axis=0, ddof=1 + fitted) * math.sqrt(1 / blocks + leverage)).reshape(shape)
    freedom, samples = blocks - 1 - fitted, math.prod(layout)
    if shape:
        return Estimate(value, error, freedom, samples, c)
    return Estimate(float(value), float(error), freedom, samples, c)


def check_controls(
    given: bool, control_means: ArrayLike | None, coefficients: ArrayLike | None
) -> Array | None:
    """E h as a vector, or None without controls."""
    if not given:
        if control_means is not None or coefficients is not None:
            raise ValueError("control_means and coefficients need controls")
        return None
    if control_means is None:
        raise ValueError("controls need control_means, their exact expectations")
    expected = vector("control_means", control_means)
    if coefficients is not None:
        found = len(np.atleast_1d(finite("coefficients", coefficients)))
        if found != len(expected):
            raise ValueError(f"there are {found} coefficients for {len(expected)} control_means")
    return expected


def control_array(controls: ArrayLike | None, layout: tuple[int, ...], k: int) -> Array:
    """The values of k controls at samples of shape `layout`, as (*layout, k)."""
    h = finite("controls", controls)
    if h.shape != (*layout, k) and (h.shape, k) != (layout, 1):
        raise ValueError(
            f"with {k} control_means, controls must have shape {(*layout, k)}, got {h.shape}"
        )
    return h.reshape(*layout, k)


def check_fit(blocks: int, k: int) -> None:
    """Refuse a fit that would leave nothing to estimate the error from."""
    if blocks < k + 2:
        raise ValueError(
            f"fitting {k} control variates needs at least {k + 2} blocks, got {blocks}; "
            "use more blocks, or give the coefficients"
        )


def _fit(means: Array, gaps: Array, sizes: Array) -> tuple[Array, int, float]:
    """Least squares: the coefficients, how many were fitted, and what they add to the variance."""
    sizes = np.where(sizes > 0, sizes, 1.0)
    scaled = gaps / sizes
    offset = scaled.mean(axis=0)
    u, s, vt = np.linalg.svd(scaled - offset, full_matrices=False)
    # A coupling may integrate a control exactly. What is left is rounding: do not fit to it.
    keep = s > 1e-13 * math.sqrt(len(gaps))
    whiten = vt[keep].T / s[keep]
    c = -whiten @ (u[:, keep].T @ (means - means.mean(axis=0)))
    return c / sizes[:, None], int(keep.sum()), float(((offset @ whiten) ** 2).sum())
