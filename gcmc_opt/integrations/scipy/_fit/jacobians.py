"""A Jacobian with its error, and the directions in which that error leaves it visible."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.noise import EPSILON

RESOLVED = 2  # times its error, from which a singular value is taken to be more than zero


class Jacobian(NamedTuple):
    """The residuals' derivatives, (m, d).

    Attributes:
        errors: (d, d). For a step that is measured in units of the columns' norms, the error of
            its forecast has the norm of `errors @ step`.
        is_final: A thorough survey close by vouches for it, and no better one is needed.
    """

    matrix: Array
    errors: Array
    is_final: bool = False

    @classmethod
    def of(cls, slopes: ArrayLike, errors: ArrayLike, is_final: bool = False) -> "Jacobian":
        """From its columns, and the relative error of each."""
        return cls(np.transpose(slopes), np.diag(errors), is_final)

    @property
    def sizes(self) -> Array:
        return np.asarray(np.linalg.norm(self.matrix, axis=0))


class Spectrum:
    """The singular values of a Jacobian with unit columns, as far as they exceed their errors.

    Attributes:
        sizes: The norms of the columns, or 1 for a column of zeros.
        errors: Of each singular value.
        hidden: As rows, the directions in which the Jacobian cannot be told from zero.
    """

    def __init__(self, J: Array, errors: Array) -> None:
        sizes = np.linalg.norm(J, axis=0)
        self.sizes = np.where(sizes > 0, sizes, 1)
        m, d = J.shape
        padded = np.vstack([J / self.sizes, np.zeros((max(d - m, 0), d))])
        U, values, Vt = np.linalg.svd(padded, full_matrices=False)
        errors = np.linalg.norm(errors @ Vt.T, axis=0) + 10 * d * EPSILON
        seen = values > RESOLVED * errors
        self.U, self.values, self.Vt = U[:m, seen], values[seen], Vt[seen]
        self.errors, self.hidden = errors[seen], Vt[~seen]
