"""Bayesian optimization: the point where a Gaussian process expects the greatest improvement."""

from collections.abc import Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import joined
from gcmc_opt.tuning import favourite
from gcmc_opt.tuning.acquisition import near
from gcmc_opt.tuning.evidence import Evidence, most_informative
from gcmc_opt.tuning.improvement import Improvement, ranked
from gcmc_opt.tuning.process import prior_settings
from gcmc_opt.tuning.sources.base import Origin, Proposal, Request, Source, can_model

LEAST_SHARE, FADE = 0.01, 3  # its share falls by this power once its lead has ended
MOST_ROWS = 100  # in a fit
CROWDED = 0.02  # a row this close to a better one is left out, once a local search has begun
REFIT = 0.08  # by which the number of trials grows between fits of the lengths
FAR, NEAR, ROUNDS = 150, 300, 3  # candidates
PESSIMISM = 0.5  # with choices, whose many untried corners would otherwise take every turn


class ExpectedImprovement(Source, record="ExpectedImprovement"):
    """Models the whole space, and looks all over it."""

    name = "model"

    settings: Array  # of the Gaussian process, as last fitted
    next_fit: float  # the count of results at which they are fitted again

    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.settings, self.next_fit = prior_settings(max(1, d)), 0.0

    def share(self, request: Request) -> float:
        if not can_model(request.evidence.cube):
            return 0.0
        return max(LEAST_SHARE, request.unsettled / (1 + request.progress**FADE))

    def propose(self, request: Request) -> Iterator[Proposal]:
        evidence, cube, rng = request.evidence, request.evidence.cube, request.rng

        def move(starts: Array, most: float) -> Array:
            return cube.snapped(near(cube, self.settings, evidence.filled(starts), most, rng))

        score, leaders = self._improvement(evidence, request.pending()), evidence.elite.rows[:3]
        starts = leaders[np.minimum(rng.geometric(0.6, NEAR), len(leaders)) - 1]
        U = np.concatenate([cube.snapped(rng.random((FAR, cube.d))), move(starts, 0.4)])
        return (Proposal(row, Origin(self.name)) for row in ranked(score, U, move, ROUNDS, rng))

    def estimate(self, evidence: Evidence) -> Array | None:
        return favourite.under_noise(evidence) if can_model(evidence.cube) else None

    def _improvement(self, evidence: Evidence, pending: Array) -> Improvement:
        # Local searches leave crowds of rows, which would push out all others.
        cube, least = evidence.cube, CROWDED if evidence.searches.any() else 0.0
        own = evidence.kept.take(most_informative(evidence.kept, cube, least)[:MOST_ROWS])
        told = joined([own, evidence.outside])
        inside, refit = np.arange(len(told)) < len(own), evidence.count >= self.next_fit
        pessimism = PESSIMISM * bool(cube.choice.any())
        score = Improvement(cube, told, inside, pending, self.settings, refit, pessimism)
        if score.fitted:
            self.settings, self.next_fit = score.settings, (1 + REFIT) * evidence.count
        return score
