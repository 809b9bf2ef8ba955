"""The Jacobian of the residuals from scattered points, and where it is least certain.

Each residual is taken as a plane plus a random quadratic, and what is left grows with the cube of
the distance. Points are in radii from a centre whose residuals are known.
"""

import numpy as np

from gcmc_opt._support.checks import Array

ROUNDING = 1e-13


def weights(Z: Array, bend: float) -> Array:
    """W, (d, n), such that W @ (the residuals' changes at Z) is the transposed Jacobian.

    `bend` is how large the curvature is expected to be beside the slope, over one radius.
    """
    gram = Z @ Z.T
    K = gram + (bend * gram) ** 2
    K.flat[:: len(Z) + 1] += bend**4 * gram.diagonal() ** 3 + ROUNDING * K.diagonal()
    size = np.sqrt(K.diagonal())[:, None]
    return np.asarray(np.linalg.solve(K / size / size.T, Z / size) / size).T


def least_known(Z: Array, bend: float, rng: np.random.Generator) -> tuple[Array, float]:
    """The unit direction in which the slope is least certain, and its standard deviation there."""
    d = Z.shape[1]
    covariance = np.eye(d) - (weights(Z, bend) @ Z if len(Z) else 0)
    variances, axes = np.linalg.eigh(covariance)
    # Among equals any mixture will do, so a first design is random and orthogonal.
    direction = axes @ (
        rng.standard_normal(d) * (variances >= variances[-1] - 1e-3 * abs(variances[-1]))
    )
    return direction / np.linalg.norm(direction), float(np.sqrt(abs(variances[-1])))
