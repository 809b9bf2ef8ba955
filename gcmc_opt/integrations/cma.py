"""Coupled samples for an unchanged `cma.CMAEvolutionStrategy`."""

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.sampling import pairings

__all__ = ["CoupledRandn"]


class CoupledRandn:
    """A value for cma's `randn` option that couples the samples of each generation.

    ```python
    es = cma.CMAEvolutionStrategy(x0, sigma0, {"randn": CoupledRandn(seed=0)})
    ```

    It works with `cma.fmin2`, bounds, restarts and pickling. Rows that are asked one at a time are
    not coupled.

    Args:
        sampler: As in `gcmc_opt.sample`.
        pairing: As in `gcmc_opt.sample`. In an odd population one row has no partner. Mirrored
            rows cancel in cma's step-size rule, which then shrinks the steps too fast under noise.
        seed: An int, a `Generator` or None. cma does not use its own `seed` option with this.
    """

    def __init__(
        self, sampler: str = "orthogonal", pairing: str | None = None, *, seed: Seed = None
    ) -> None:
        pairings.check_scheme(sampler, pairing)
        self._sampler, self._pairing = sampler, pairing
        self._rng = checks.generator(seed)

    def __call__(self, *shape: int) -> Array:
        """`randn(n, d)` gives n coupled rows, (n, d), and `randn(d)` gives one, (d,)."""
        if len(shape) == 1:
            return self(1, *shape)[0]
        if len(shape) != 2:
            raise TypeError(f"call it as randn(n, d) or randn(d), got the shape {shape}")
        n, d = checks.count("n", shape[0], minimum=0), checks.count("d", shape[1])
        if n == 0:
            return np.empty((0, d))
        m = n if self._pairing is None else (n + 1) // 2
        return pairings.sample(m, d, self._sampler, self._pairing, self._rng)[:n]

    def __repr__(self) -> str:
        return f"CoupledRandn({self._sampler!r}, {self._pairing!r})"
