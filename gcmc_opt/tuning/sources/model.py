"""Bayesian optimization: the point where a Gaussian process expects the greatest improvement."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.tuning.acquisition import feasibility, log_improvement, near, success, warped
from gcmc_opt.tuning.evidence import Evidence, most_informative
from gcmc_opt.tuning.process import GaussianProcess, prior_settings
from gcmc_opt.tuning.sources.base import MODEL_DIMENSION, Origin, Proposal, Request, Source

LEAST_SHARE, FADE = 0.01, 3  # its share falls by this power once its lead has ended
MOST_ROWS = 100  # in a fit
CROWDED = 0.02  # a row this close to a better one is left pending, once a local search has begun
REFIT = 0.08  # by which the number of trials grows between fits of the lengths
FAR, NEAR, ROUNDS, REFINED = 150, 300, 3, 100  # candidates
APART = 1e-3  # one less the correlation with a point that is pending, below which a point loses
NOISY = 1e-3  # from this variance on, the best value is not taken at its word


class ExpectedImprovement(Source, record="ExpectedImprovement"):
    """Weighs the expected improvement by the chance that a point works and is feasible."""

    name = "model"

    settings: Array  # of the Gaussian process, as last fitted
    next_fit: float  # the count of results at which they are fitted again
    best_forecast: Array | None  # under noise, the evaluated row with the best posterior mean

    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.settings, self.next_fit, self.best_forecast = prior_settings(max(1, d)), 0.0, None

    def share(self, request: Request) -> float:
        if request.evidence.cube.d > MODEL_DIMENSION:
            return 0.0
        return max(LEAST_SHARE, 1 / (1 + request.progress**FADE))

    def propose(self, request: Request) -> Iterator[Proposal]:
        rows = self._ranked(request.evidence, request.pending(), request.rng)
        return (Proposal(row, Origin(self.name)) for row in rows)

    def estimate(self, evidence: Evidence) -> Array | None:
        return self.best_forecast

    def _ranked(self, evidence: Evidence, pending: Array, rng: np.random.Generator) -> Array:
        """Candidates, the most promising first. The `pending` rows count as known."""
        cube, acquisition = evidence.cube, self._acquisition(evidence, pending)
        leaders = evidence.elite.rows[:3]
        starts = leaders[np.minimum(rng.geometric(0.6, NEAR), len(leaders)) - 1]
        U = np.concatenate([rng.random((FAR, cube.d)), near(cube, self.settings, starts, 0.4, rng)])
        scores = acquisition(U := cube.snapped(U))
        for turn in range(ROUNDS):
            top = np.argsort(-scores, kind="stable")[:8]
            starts = U[top[np.minimum(rng.geometric(0.4, REFINED), len(top)) - 1]]
            new = cube.snapped(near(cube, self.settings, starts, 0.15 / 2**turn, rng))
            U, scores = np.concatenate([U, new]), np.append(scores, acquisition(new))
        return np.asarray(U[np.argsort(-scores, kind="stable")])

    def _acquisition(self, evidence: Evidence, pending: Array) -> Callable[[Array], Array]:
        """The logarithm of the expected improvement, times the chance of a feasible value."""
        own, cube = _training_rows(evidence), evidence.cube
        told = joined([own, evidence.outside])
        failed = (told.costs == np.inf) & ~(
            np.isfinite(told.violations()) & (told.violations() > 0)
        )
        valued = told.take(told.costs < np.inf)
        inside = np.arange(len(valued)) < (own.costs < np.inf).sum()
        feasible = (valued.violations() == 0) & inside
        terms = [feasibility(cube, told, self.settings)] if told.constraints.size else []
        if failed.any():
            terms.append(success(cube, told.rows, failed))
        rows = np.concatenate([valued.rows, told.rows[told.costs == np.inf], pending])
        process = GaussianProcess(cube, rows, self.settings)
        y = warped(valued.costs, process)
        if evidence.count >= self.next_fit and y.any():
            self.settings = GaussianProcess(cube, valued.rows, self.settings).fit(y)
            self.next_fit = (1 + REFIT) * evidence.count
            process = GaussianProcess(cube, rows, self.settings)
        if not (feasible.any() and y.any()):  # then look where nothing is known
            return lambda U: np.log(process.std(process.kernel(U))) + sum(t(U) for t in terms)
        alpha, signal = process.weights(y)
        forecasts = (
            process.kernel(np.concatenate([valued.rows[feasible], pending]))[:, : len(y)] @ alpha
        )
        best = forecasts[: None if feasible[inside].all() else feasible.sum()].min()
        self.best_forecast = None
        if self.settings[-1] > math.log(NOISY):
            self.best_forecast = valued.rows[feasible][forecasts[: feasible.sum()].argmin()]

        def acquisition(U: Array) -> Array:
            k = process.kernel(U)
            std = signal * process.std(k)
            gain = log_improvement((best - k[:, : len(y)] @ alpha) / std)
            # A sure model would still put a second point right beside one that is out.
            apart = (1 - k[:, len(rows) - len(pending) :].max(axis=1, initial=0)) / APART
            gain += 4 * np.log(apart.clip(1e-12, 1))
            return np.asarray(np.log(std) + gain + sum(term(U) for term in terms))

        return acquisition


def _training_rows(evidence: Evidence) -> Told:
    """The rows to fit. Local searches leave crowds of rows, which would push out all others."""
    least = CROWDED if evidence.searches.any() else 0.0
    return evidence.kept.take(most_informative(evidence.kept, evidence.cube, least)[:MOST_ROWS])
