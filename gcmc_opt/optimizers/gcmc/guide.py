"""Placeholder."""

from gcmc_opt.optimizers.stored import Stored


class Guide(Stored):
    guess: None

    def __init__(self, d):
        self.guess = None

    def update(self, search, pairs, Y, costs, rng):
        search.update(pairs, costs[: 2 * len(pairs.U)])
