"""Where f fails beyond a wall, the model takes that wall as a constraint."""

import numpy as np
import scipy

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.gcmc.local_model import FIRST_CAUTION, ConstraintModels
from gcmc_opt.optimizers.gcmc.model import Quadratic

# Tuned on BBOB with failures, on instances from 11 up.
POINTS = (16, 8, 5)  # how many of the nearest points a plane is tried on, for each dimension
FEWEST_FAILURES = 2
LEAST_MARGIN = 1e-4


def between(Z: Array, failed: np.ndarray) -> ConstraintModels | None:
    """Return the plane with the widest margin between the failures and the rest, or None.

    Failures that come at random have none. The points are whitened, the nearest first.
    """
    # A wall that curves is flat only among the nearest.
    for count in np.unique(np.minimum(len(Z), (Z.shape[1] + 1) * np.array(POINTS)))[::-1]:
        if found := _plane(Z[:count], failed[:count]):
            return found
    return None


def _plane(Z: Array, failed: np.ndarray) -> ConstraintModels | None:
    d = Z.shape[1]
    if failed.sum() < FEWEST_FAILURES or failed.all():
        return None
    A = np.column_stack([Z, np.ones(len(Z))])
    A *= np.where(failed, 1, -1)[:, None] / np.linalg.norm(A, axis=1)[:, None]
    # The point of the rows' convex hull that is nearest to zero, after Lawson and Hanson.
    try:
        weights, _ = scipy.optimize.nnls(np.vstack([A.T, np.ones(len(A))]), np.eye(d + 2)[-1])
    except RuntimeError:
        return None
    plane = weights @ A / weights.sum()
    if np.linalg.norm(plane[:-1]) < LEAST_MARGIN:
        return None
    plane /= np.linalg.norm(plane[:-1])
    flat = Quadratic(plane[:-1], np.zeros((d, d)))
    return ConstraintModels(np.zeros(1, int), plane[-1:], [flat], FIRST_CAUTION)
