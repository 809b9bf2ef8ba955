"""Sweeps: directions that are orthogonal across generations as well as within one."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.sampling.directions import haar_rows


def next_rows(rng: np.random.Generator, unused: Array, m: int) -> tuple[Array, Array]:
    """Take m <= d orthonormal rows from a sweep, and start another when it runs short.

    Args:
        rng: The source of new bases.
        unused: What is left of the sweep, (k, d). Begin with k = 0.
        m: How many rows to take.

    Returns:
        The rows, (m, d), and what is left after them.
    """
    k, d = unused.shape
    if k == 0:
        unused = haar_rows(rng, d, d)
    elif k < m:
        # The rows left over open the new basis: none is skipped, and the m stay orthogonal.
        q, r = np.linalg.qr(np.concatenate([unused, rng.standard_normal((d - k, d))]).T)
        unused = np.ascontiguousarray((q * np.copysign(1.0, r.diagonal())).T)
    return unused[:m], unused[m:]
