"""One start of `GCMC`: the recipe with its model, its noise probes and its way past failures."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import stopping
from gcmc_opt.optimizers.gcmc.guide import Guide
from gcmc_opt.optimizers.gcmc.noise import NoiseWatch
from gcmc_opt.optimizers.gcmc.search import Pairs, Search


class Start(Stored):
    """Proposes generations in the search's own coordinates, which know no bounds."""

    search: Search
    guide: Guide | None
    noise: NoiseWatch
    widest: Array | None
    stds: Array
    pairs: Pairs | None  # of the generation that is out; None if that is a probe
    haven: Array | None  # the mean of the last generation that had a finite value
    failures: int

    def __init__(self, search: Search, guide: Guide | None, widest: Array | None) -> None:
        self.search, self.guide, self.widest = search, guide, widest
        self.noise = NoiseWatch()
        self.stds = search.settle(widest)
        self.pairs, self.haven, self.failures = None, None, 0

    def propose(self, rng: np.random.Generator, popsize: int) -> Array:
        m = popsize // 2
        probing = self.noise.due(len(self.search.x) // m) and not self.failures
        self.pairs = None if probing else self.search.draw(rng, m)
        return self._rows(popsize)

    def update(self, rng: np.random.Generator, costs: Array) -> None:
        search, pairs = self.search, self.pairs
        best = int(costs.argmin())
        if pairs is None:
            self.noise.probe(costs, search)
        elif costs[best] == np.inf:
            self._retreat()
        else:
            self.failures, self.haven = 0, search.x
            self.noise.observe(costs)
            if self.guide and self.noise.loud:
                self.guide.guess = None
            if costs[best] == costs.max():
                # A plateau says nothing about where to go, only that the samples are too close.
                search.sigma = max(search.sigma, min(1.3 * search.sigma, 1e3))
            elif self.guide and not self.noise.loud:
                self.guide.update(search, pairs, self._rows(len(costs)), costs, rng)
            else:
                search.update(pairs, costs[: 2 * len(pairs.U)])
        self.pairs = None
        self.stds = search.settle(self.widest)

    def reasons(self) -> dict[str, str]:
        search = self.search
        if (self.stds / search.unit).max() > stopping.GROWTH_LIMIT:
            return {"diverging": f"the steps grew past {stopping.GROWTH_LIMIT:g} times sigma0"}
        least = stopping.STEP_TOLERANCE * np.minimum(search.unit, 1)
        if not self.failures and (self.stds < np.maximum(least, 1e-15 * np.abs(search.x))).all():
            return {"converged": "the steps are too small to matter"}
        return {}

    def _rows(self, popsize: int) -> Array:
        Y = np.empty((popsize, len(self.search.x)))
        if self.pairs is None:
            Y[:] = self.search.x
            return Y
        paired = 2 * len(self.pairs.U)
        self.search.candidates(self.pairs, out=Y[:paired])
        guess = self.guide.guess if self.guide else None
        Y[paired:] = self.search.x if guess is None else guess
        return Y

    def _retreat(self) -> None:
        """After a generation that failed whole."""
        self.failures += 1
        if self.guide:
            self.guide.guess = None
        if self.haven is not None:
            self.search.x = self.search.x / 2 + self.haven / 2
            self.search.sigma *= 0.85
        else:
            # Finite values may lie further out or further in: try both, ever further.
            self.search.sigma = math.exp(0.1 * min(self.failures, 100) * (-1) ** self.failures)
