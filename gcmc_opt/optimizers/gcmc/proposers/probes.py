"""Probes: several rows at the mean, which show whether f is noisy."""

import numpy as np

from gcmc_opt.core.draws import Draw
from gcmc_opt.optimizers.gcmc.shared import (
    FEWEST_PAIRS,
    PROBE,
    Generation,
    Proposer,
    Request,
    Shared,
)


class Probes(Proposer, record="Probes"):
    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        noise, n = shared.noise, request.room
        if n < 2 or shared.failures or not noise.due(len(shared.distribution.x) // (n // 2)):
            return []
        rows = noise.rows()
        if not request.singly:
            pairs = (n - rows) // 2
            # Where all are integers, even a lone pair is two new points.
            enough = pairs >= (1 if shared.distribution.is_discrete else FEWEST_PAIRS)
            rows = n - 2 * pairs if enough else n
        noise.begin_probe()
        request.pairs_only = True
        return [Draw(PROBE, np.tile(shared.mean, (rows, 1)))]

    def before_update(self, shared: Shared, generation: Generation) -> None:
        for probe in generation.take(PROBE):
            shared.noise.measure(probe.merits, shared.distribution)
