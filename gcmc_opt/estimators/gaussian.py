"""From N(0, I) to a Gaussian with any mean and covariance."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.arguments import finite, vector

_SLACK = 1e-6  # in a correlation: enough for a singular matrix that was rounded to float32
_ROUNDING = 1e-13  # of the largest entry: a covariance above this is no error of arithmetic


def mean_vector(mean: ArrayLike, cov: ArrayLike) -> Array:
    """The mean, (d,). One number stands for every coordinate of `cov`."""
    point, shape = finite("mean", mean), finite("cov", cov).shape
    return vector("mean", point if point.ndim else np.full(shape[:1], point))


def transport(mean: Array, cov: ArrayLike, name: str = "cov") -> Callable[[Array], Array]:
    """The map that takes rows from N(0, I) to N(mean, cov).

    It is continuous in `cov`, also where that is singular, as common random numbers need.
    """
    d, matrix = len(mean), finite(name, cov)
    if matrix.shape not in ((), (d,), (d, d)):
        raise ValueError(
            f"{name} must be one variance, {d} variances or a {d} x {d} matrix to match the mean, "
            f"got shape {matrix.shape}"
        )
    if matrix.ndim == 2:
        factor = _factor(matrix, name)
        return lambda rows: mean + rows @ factor
    if matrix.min() < 0:
        raise ValueError(f"{name} is not positive semi-definite: a variance is {matrix.min():g}")
    return lambda rows: mean + rows * np.sqrt(matrix)


def _factor(cov: Array, name: str) -> Array:
    """F with FᵀF = cov."""
    # Work on correlations, so that a coordinate in large units neither hides a fault in the others
    # nor costs them digits. If that fails, the tiniest variances may be mere rounding errors.
    for floor in (1e-100, 1e-9):
        scale = np.sqrt(np.maximum(cov.diagonal(), floor * np.abs(cov).max() or 1.0))
        unit = cov / scale / scale[:, None]
        skew = np.abs(unit - unit.T)
        values, vectors = np.linalg.eigh(unit)
        if skew.max() <= _SLACK and values[0] >= -_SLACK * max(values[-1], 1.0):
            if floor > 1e-100:
                _check_small_variances(cov, name)
            return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T * scale
    if skew.max() > _SLACK:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} is not symmetric: [{i}, {j}] is {cov[i, j]:g} but [{j}, {i}] is {cov[j, i]:g}"
        )
    raise ValueError(
        f"{name} is not positive semi-definite: its least eigenvalue is "
        f"{np.linalg.eigvalsh(cov)[0]:g}"
    )


def _check_small_variances(cov: Array, name: str) -> None:
    """For a matrix that is semi-definite only if its smallest variances are rounding errors."""
    if (cov.diagonal() <= 0).any():  # that is no choice of units
        return
    stds = np.sqrt(cov.diagonal())
    correlations = np.abs(cov / stds / stds[:, None])
    for i, j in np.argwhere((correlations > 1.01) & (np.abs(cov) > _ROUNDING * cov.max()))[:1]:
        raise ValueError(
            f"{name} is not positive semi-definite: coordinates {i} and {j} have a correlation "
            f"of {cov[i, j] / stds[i] / stds[j]:g}"
        )
    warnings.warn(
        f"the correlations of {name} are not positive semi-definite. Its smallest variances, such "
        f"as {cov.diagonal().min():g}, are taken for rounding errors and may not be reproduced",
        stacklevel=5,
    )
