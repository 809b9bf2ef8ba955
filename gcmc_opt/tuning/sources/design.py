"""The space-filling design: the centre, and then Sobol's points."""

from collections.abc import Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.tuning.sources.base import TRIES, Proposal, Request, Source

MOST_POINTS = 8  # beside the centre


class Design(Source, record="Design"):
    """Gives the first points, and any point that no other source can."""

    name = "design"
    jumps = 0

    rows: Array  # the rest of a block of Sobol's points

    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.rows = np.full((1, d), 0.5)

    def claims(self, request: Request) -> bool:
        evidence, d = request.evidence, request.evidence.cube.d
        finished = max(request.asked, evidence.count) + len(evidence.outside) > min(
            d + 2, MOST_POINTS
        )
        return not (len(evidence.elite) and d and (finished or request.local_first))

    def share(self, request: Request) -> float:
        return 0.0

    def propose(self, request: Request) -> Iterator[Proposal]:
        cube = request.evidence.cube
        for _ in range(TRIES):
            yield Proposal(self._next(cube.d, request.rng))
        if cube.size < np.inf:  # nearly all are taken, so go through them in order
            yield from map(Proposal, cube.points())

    def _next(self, d: int, rng: np.random.Generator) -> Array:
        if not len(self.rows):
            from scipy.stats import qmc

            # With a seed of its own, since it would spawn from a generator and that is not stored.
            self.rows = qmc.Sobol(max(1, d), rng=int(rng.integers(2**63))).random(16)[:, :d]
        row, self.rows = self.rows[0], self.rows[1:]
        return np.asarray(row)
