"""Uniforms that cover [0, 1) evenly."""

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed


def uniforms(n: int, d: int | None = None, method: str = "stratified", seed: Seed = None) -> Array:
    """Draw n numbers, each uniform on [0, 1), with one in each interval of width 1/n.

    Args:
        n: The number of samples.
        d: The number of independent columns, if any. Stratified columns are a Latin hypercube.
        method: `"stratified"` places each number in its interval independently, and
            `"systematic"` at one shared offset.
        seed: An int, a `Generator` or None.

    Returns:
        An array of shape (n,), or (n, d), in random order.
    """
    n, columns = checks.count("n", n), 1 if d is None else checks.count("d", d)
    checks.choice("method", method, ("stratified", "systematic"))
    rng = checks.generator(seed)
    offsets = rng.random((n if method == "stratified" else 1, columns))
    points = rng.permuted((np.arange(n)[:, None] + offsets) / n, axis=0)
    points = np.minimum(points, np.nextafter(1.0, 0.0))  # rounding can reach 1
    return points[:, 0] if d is None else points
