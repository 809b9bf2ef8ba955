"""A local quadratic model of the costs: the second-order expansion of a Gaussian process.

In this kernel form a fit to n points costs O(n³) whatever d is, and it works from the first
generation on, with far fewer points than coefficients: it takes the simplest quadratic that fits.
Points are in whitened coordinates z, in which a generation lies on the unit sphere.
The constants were tuned on BBOB's instances from 11 up.
"""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.shaping import unit_range

# The prior's standard deviations for the constant, the slopes, and the simple forms of Hessian:
LEVEL = 100.0
SLOPE = 10.0
ROUND = 2.0  # a multiple of the identity
FORMER = 3.5  # a multiple of the last fit's, which so carries what older points have taught
SEPARABLE = 1.3  # diagonal in the user's coordinates
# Its variances for any other Hessian, for what is not quadratic, and for noise:
GENERAL = 0.05
ROUGH = 17.0
NOISE = 6e-7
NEAR, FADING = 0.75, 3.5  # far points count less: the noise grows as (1 + r² / NEAR)^FADING
REACH = 2.8  # the length scale of the rough part, a Matérn-5/2 kernel

SQUARE_SHIFTS = np.array([0.03, 0.1, 0.3, 1, 3])
LOG_SHIFTS = np.array([0.1, 0.3, 1, 3, 10])
PLAIN_BONUS = 0.015  # in log-likelihood a point: near a tie, leave the costs as they are


class Quadratic(Stored, record="Quadratic"):
    """g·z + z·Hz / 2."""

    g: Array
    H: Array

    def __init__(self, g: Array, H: Array) -> None:
        self.g, self.H = g, H

    def __call__(self, Z: Array) -> Array:
        return ((Z @ self.H / 2 + self.g) * Z).sum(axis=-1)

    def minimum(self, radius: float) -> Array:
        """Return the minimiser within `radius`, by Moré and Sorensen's method."""
        curvatures, axes = np.linalg.eigh(self.H)
        slopes = self.g @ axes
        shift = max(0.0, float((np.abs(slopes) / radius - curvatures).max()))
        for _ in range(12):
            stiffness = np.maximum(curvatures + shift, np.abs(slopes) / radius + 1e-100)
            z = slopes / stiffness
            length = math.sqrt(z @ z)
            if length <= 1.01 * radius:
                break
            shift += (length / radius - 1) * length**2 / (z @ (z / stiffness))
        return -axes @ z


def fit(Z: Array, costs: Array, axes: Array, former: Array) -> Quadratic:
    """Return a quadratic model of the costs, or of a monotone transformation of them.

    Args:
        Z: The points, (n, d).
        costs: Their finite costs, (n,).
        axes: Its row i takes a point to a multiple of the user's coordinate i, (d, d).
        former: The last model's Hessian in these coordinates, or zeros, (d, d).
    """
    kernel = _Kernel(Z, axes, former)
    return kernel.expansion(_likeliest_weights(kernel.K, unit_range(costs)))


def fit_values(Z: Array, Y: Array, axes: Array, former: Array) -> tuple[Array, list[Quadratic]]:
    """Return the value at z = 0 and a model of each column of Y, (n, k), in its own units.

    A plane is fitted first, since many constraints are one, and then it is found exactly.
    """
    n, d = Z.shape
    kernel, planes = _Kernel(Z, axes, former), np.zeros((d + 1, Y.shape[1]))
    design = np.column_stack([np.ones(n), Z])
    weights = 1 / (1 + kernel.r2[:, None])
    planes[0] = Y[0]
    planes += np.linalg.lstsq(weights * design, weights * (Y - Y[0]), rcond=1e-9)[0]
    alphas = np.linalg.solve(kernel.K, Y - design @ planes)
    quadratics = [kernel.expansion(alpha) for alpha in alphas.T]
    for quadratic, slope in zip(quadratics, planes[1:].T, strict=True):
        quadratic.g += slope
    return planes[0] + (LEVEL**2 + _rough(np.sqrt(kernel.r2) / REACH)) @ alphas, quadratics


class _Kernel:
    """The prior covariance K of the values at the points Z. The arguments are those of `fit`."""

    def __init__(self, Z: Array, axes: Array, former: Array) -> None:
        n, d = Z.shape
        gram = Z @ Z.T
        r2 = gram.diagonal().copy()
        former = former * (FORMER / (np.linalg.norm(former) / math.sqrt(d) or 1.0))
        bends = ((Z @ former) * Z).sum(axis=1)
        simple = np.column_stack([SLOPE * Z, SEPARABLE * (Z @ axes.T) ** 2, ROUND * r2, bends])

        K = simple @ simple.T + LEVEL**2 + GENERAL * gram**2
        K += _rough(np.sqrt(np.maximum(r2[:, None] + r2 - 2 * gram, 0)) / REACH)
        K.flat[:: n + 1] += NOISE * (1 + r2 / NEAR) ** FADING + 1e-13 * K.diagonal()
        self.Z, self.axes, self.former = Z, axes, former
        self.r2, self.simple, self.K = r2, simple, K

    def expansion(self, alpha: Array) -> Quadratic:
        """Return the gradient and Hessian at 0 of the posterior mean, given alpha = K⁻¹y."""
        Z, axes, d = self.Z, self.axes, self.Z.shape[1]
        c = alpha @ self.simple
        e = np.sqrt(self.r2) / REACH
        w = ROUGH / (3 * REACH**2) * alpha * np.exp(-e)
        H = (Z.T * (2 * GENERAL * alpha + w / REACH**2)) @ Z
        H += (axes.T * (2 * SEPARABLE * c[d:-2])) @ axes + 2 * c[-1] * self.former
        H.flat[:: d + 1] += 2 * ROUND * c[-2] - w @ (1 + e)
        return Quadratic(SLOPE * c[:d] + (w * (1 + e)) @ Z, H)


def _rough(apart: Array) -> Array:
    """The Matérn-5/2 kernel, for distances in units of REACH."""
    return (ROUGH + apart * (ROUGH + ROUGH / 3 * apart)) * np.exp(-apart)


def _likeliest_weights(K: Array, costs: Array) -> Array:
    """K⁻¹y, with y the likeliest of the costs, some squares of them and some logarithms.

    A cone is a quadratic once it is squared, and a logarithm tames a steep wall.
    """
    n = len(costs)
    u = costs[:, None] / max(np.partition(costs, n // 2)[n // 2], 1e-30)
    Y = np.hstack([u, u * (u + 2 * SQUARE_SHIFTS), np.log1p(u / LOG_SHIFTS)])
    slopes = np.hstack([np.ones_like(u), 2 * (u + SQUARE_SHIFTS), 1 / (u + LOG_SHIFTS)])
    alphas = np.linalg.solve(K, Y)
    likelihood = np.log(slopes).mean(axis=0) - np.log(np.abs((alphas * Y).sum(axis=0)) + 1e-300) / 2
    likelihood[0] += PLAIN_BONUS
    return alphas[:, likelihood.argmax()]
