"""Random Fourier features (Rahimi and Recht, 2007)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.arguments import finite


def fourier_features(X: ArrayLike, frequencies: ArrayLike, lengthscale: float = 1.0) -> Array:
    """Features whose dot products estimate the kernel exp(-‖x - y‖² / (2 lengthscale²)).

    Args:
        X: The points, (n, d), or one point, (d,).
        frequencies: `sample(m, d)`, the same for all points that are to be compared. Use no
            pairing: a frequency and its negative give the same estimate.
        lengthscale: That of the kernel. scikit-learn's `gamma` is 1 / (2 lengthscale²).

    Returns:
        The cosines and then the sines, (n, 2m) or (2m,).
    """
    points, rows = finite("X", X), finite("frequencies", frequencies)
    if rows.ndim != 2 or not rows.size or points.shape[-1:] != rows.shape[1:]:
        raise ValueError(
            f"X must have shape (n, d) and frequencies (m, d), got {points.shape} and {rows.shape}"
        )
    phases = points @ rows.T / checks.positive("lengthscale", lengthscale)
    return np.concatenate([np.cos(phases), np.sin(phases)], axis=-1) / math.sqrt(len(rows))
