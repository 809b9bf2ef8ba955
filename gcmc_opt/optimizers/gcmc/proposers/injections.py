"""Rows that the user has injected: one that is the best of its generation becomes the mean."""

import numpy as np

from gcmc_opt.core.draws import INJECTED
from gcmc_opt.core.stopping import median
from gcmc_opt.optimizers.gcmc.shared import Generation, Proposer, Shared

LUCK = 2.0  # under noise it must beat the best sample by this times that one's lead on the median


class Injections(Proposer, record="Injections"):
    def update(self, shared: Shared, generation: Generation) -> None:
        if not generation.of(INJECTED) or (winner := generation.winner).draw.kind != INJECTED:
            return
        bar, noise = np.inf, shared.noise
        if noise.drowns_model:
            low = float(noise.last.min())
            bar = low - LUCK * (median(noise.last) - low)
        if winner.merits.min() < bar:
            shared.distribution.move_to(shared.space.points(winner.best_row))
            shared.last_good = shared.distribution.x
