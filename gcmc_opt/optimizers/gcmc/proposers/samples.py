"""Mirrored pairs: they fill what the other proposers leave, and move the distribution."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core import stopping
from gcmc_opt.core.draws import SAMPLES, Draw
from gcmc_opt.optimizers.gcmc.pairs import Pairs, merged
from gcmc_opt.optimizers.gcmc.shared import SPARE, Generation, Proposer, Request, Shared

# These were tuned on step functions and on regions of failures.
PLATEAU_GROWTH = 1.3  # the factor on σ after a generation of equal values
WIDEST_PLATEAU = 1e3  # σ grows no further than this on a plateau, in units of sigma0
RETREAT_SHRINK = 0.85  # the factor on σ after a generation in which every row failed
SWING = 0.1  # while no value has been finite, log σ swings this much further each generation


class Samples(Proposer, record="Samples"):
    unasked: Pairs | None  # under `ask(n)`, the pairs of this generation not yet handed out

    def __init__(self) -> None:
        self.unasked = None

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        distribution = shared.distribution
        if request.singly:  # each pair is placed by the distribution as it then is
            pairs = self.unasked or distribution.draw(request.rng, request.pairs)
            self.unasked = pairs[1:] or None
            shared.round_is_over = self.unasked is None
            return [_placed(shared, pairs[:1])]
        m, odd = divmod(request.room, 2)
        draws = [_placed(shared, distribution.draw(request.rng, m))] if m else []
        return draws + ([_spare(shared, request.rng)] if odd else [])

    def update(self, shared: Shared, generation: Generation) -> None:
        distribution, samples = shared.distribution, generation.of(SAMPLES)
        if not samples:
            return
        costs = generation.merits()
        low = costs.min()
        if low == np.inf:
            _retreat(shared)
            return
        # Not the mean, which may itself lie where f fails.
        shared.failures = 0
        shared.last_good = shared.space.unfold(shared.space.points(generation.winner.best_row))
        shared.noise.observe(costs)
        if distribution.resting:
            return
        if low == costs.max():
            # A plateau says nothing about where to go, only that the samples are too close.
            if not shared.noise.drowns_model:
                room = WIDEST_PLATEAU / distribution.sigma
                distribution.resize(max(1, min(PLATEAU_GROWTH, room)))
            elif distribution.sigma > 1:  # under noise ties are chance, and it has grown in vain
                distribution.resize(1 / PLATEAU_GROWTH)
            return
        paired = np.concatenate([each.merits.reshape(2, -1) for each in samples], axis=1).ravel()
        ages = np.array([generation.number - each.draw.generation for each in samples])
        distribution.update(merged([each.draw.made_from for each in samples]), paired, ages)
        distribution.reflect()
        shared.noise.after_step(distribution, 2 * len(distribution.x) / len(paired))
        generation.updated = True


def _rows(shared: Shared, Y: Array) -> Array:
    return shared.space.rows(shared.space.fold(Y))


def _placed(shared: Shared, pairs: Pairs) -> Draw:
    return Draw(SAMPLES, _rows(shared, shared.distribution.candidates(pairs)), pairs)


def _spare(shared: Shared, rng: np.random.Generator) -> Draw:
    """Return the row that an odd population has left: the mean, or if that is known, one nearby."""
    at = shared.distribution
    if shared.surrogate and shared.surrogate.contains(at.point / at.unit):
        z = rng.standard_normal((1, len(at.x))) / 2
        return Draw(SPARE, _rows(shared, at.x + at.shape.expand(z, None, at.width * at.unit)))
    return Draw(SPARE, shared.mean[None])


def _retreat(shared: Shared) -> None:
    """After a generation in which every row has failed, move or resize toward finite values."""
    distribution = shared.distribution
    shared.failures += 1
    if shared.last_good is not None:
        distribution.go_halfway_to(shared.last_good)
        distribution.resize(RETREAT_SHRINK)
    else:
        # Finite values may lie further out or further in: try both, ever further.
        swing = SWING * min(shared.failures, stopping.FAILED_GENERATIONS)
        distribution.resize(math.exp(swing * (-1) ** shared.failures) / distribution.sigma)
