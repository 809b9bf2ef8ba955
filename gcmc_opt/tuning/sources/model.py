"""Bayesian optimization: the point where a Gaussian process expects the greatest improvement."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.tuning.evidence import Evidence, most_informative
from gcmc_opt.tuning.process import GaussianProcess, prior_settings
from gcmc_opt.tuning.sources.base import MODEL_DIMENSION, Origin, Proposal, Request, Source

LEAST_SHARE, FADE = 0.01, 3  # its share falls by this power once its lead has ended
MOST_ROWS = 100  # in a fit
CROWDED = 0.02  # a row this close to a better one is left pending, once a local search has begun
MOST_CONSTRAINTS = 20  # that are modelled one by one
REFIT = 0.08  # by which the number of trials grows between fits of the lengths
FAR, NEAR, ROUNDS, REFINED = 150, 300, 3, 100  # candidates
KNEES = (0.15, 0.5, 0.9)  # above one of these quantiles, values count by their logarithm
FAILURE_NOISE = 0.1
CAUTION = 4  # the power of the chance that a point works, or f's forecast there would outweigh it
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
        U = np.concatenate([rng.random((FAR, cube.d)), self._near(evidence, starts, 0.4, rng)])
        scores = acquisition(U := cube.snapped(U))
        for turn in range(ROUNDS):
            top = np.argsort(-scores, kind="stable")[:8]
            starts = U[top[np.minimum(rng.geometric(0.4, REFINED), len(top)) - 1]]
            new = cube.snapped(self._near(evidence, starts, 0.15 / 2**turn, rng))
            U, scores = np.concatenate([U, new]), np.append(scores, acquisition(new))
        return np.asarray(U[np.argsort(-scores, kind="stable")])

    def _near(
        self, evidence: Evidence, starts: Array, most: float, rng: np.random.Generator
    ) -> Array:
        """Move each of `starts` in some of its coordinates, by a step of any size up to `most`."""
        n, d = starts.shape
        lengths = np.exp(self.settings[:-1] - self.settings[:-1].mean()).clip(0.2, 3)
        moved = rng.random((n, d)) < np.exp(rng.uniform(-math.log(d), 0.5, (n, 1)))
        moved[np.arange(n), rng.integers(d, size=n)] = True
        steps = most * 100 ** -rng.random((n, 1)) * lengths * rng.standard_normal((n, d))
        levels = evidence.cube.levels
        jumps = np.where(levels > 0, rng.integers(-1, 2, (n, d)) / np.maximum(levels, 1), 0)
        others = np.where(rng.random((n, d)) < 0.4, rng.random((n, d)), starts)
        return np.where(
            moved, np.where(evidence.cube.choice, others, starts + steps + jumps), starts
        )

    def _acquisition(self, evidence: Evidence, pending: Array) -> Callable[[Array], Array]:
        """The logarithm of the expected improvement, times the chance of a feasible value."""
        told, cube = _training_rows(evidence), evidence.cube
        failed = (told.costs == np.inf) & ~(
            np.isfinite(told.violations()) & (told.violations() > 0)
        )
        valued = told.take(told.costs < np.inf)
        feasible = valued.violations() == 0
        terms = [_feasibility(evidence, told, self.settings)] if told.constraints.size else []
        if failed.any():
            terms.append(_success(evidence, told.rows, failed))
        rows = np.concatenate([valued.rows, told.rows[told.costs == np.inf], pending])
        process = GaussianProcess(cube, rows, self.settings)
        y = _warped(valued.costs, process)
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
        best = forecasts[: None if feasible.all() else feasible.sum()].min()
        self.best_forecast = None
        if self.settings[-1] > math.log(NOISY):
            self.best_forecast = valued.rows[feasible][forecasts[: feasible.sum()].argmin()]

        def acquisition(U: Array) -> Array:
            k = process.kernel(U)
            std = signal * process.std(k)
            gain = _log_improvement((best - k[:, : len(y)] @ alpha) / std)
            # A sure model would still put a second point right beside one that is out.
            apart = (1 - k[:, len(rows) - len(pending) :].max(axis=1, initial=0)) / APART
            gain += 4 * np.log(apart.clip(1e-12, 1))
            return np.asarray(np.log(std) + gain + sum(term(U) for term in terms))

        return acquisition


def _training_rows(evidence: Evidence) -> Told:
    """The rows to fit. Local searches leave crowds of rows, which would push out all others."""
    least = CROWDED if evidence.searches.any() else 0.0
    return evidence.kept.take(most_informative(evidence.kept, evidence.cube, least)[:MOST_ROWS])


def _warped(costs: Array, process: GaussianProcess) -> Array:
    """Standardise costs, after the shifted logarithm under which they are likeliest.

    Penalties may span twenty powers of ten, while a plain bowl is best left alone.
    """
    excess = costs / 2 - costs.min(initial=np.inf) / 2
    if not excess.any():
        return excess
    knees = np.quantile(excess[excess > 0], KNEES, method="lower")
    logs = np.log(excess[:, None] + knees)
    Y = logs - logs.mean(axis=0)
    _, signals = process.weights(Y)
    y = Y[:, np.argmin(np.log(signals) + logs.mean(axis=0))]  # the second term is the Jacobian's
    return np.asarray(y / (y.std() or 1))


def _log_improvement(z: Array) -> Array:
    """log E max(0, z + N(0, 1)), also far out in the tail."""
    low, high = np.clip(z, -1e4, 0), np.maximum(z, 0)
    tail = np.log1p(low * math.sqrt(math.pi / 2) * special.erfcx(-low / math.sqrt(2)))
    body = np.log(np.exp(-high * high / 2) + high * math.sqrt(2 * math.pi) * special.ndtr(high))
    return np.where(z < 0, tail - z * z / 2, body)


def _feasibility(evidence: Evidence, told: Told, settings: Array) -> Callable[[Array], Array]:
    measured = told.take((told.constraints < np.inf).all(axis=1))
    G = measured.constraints[:, (measured.constraints > 0).any(axis=0)]
    if not G.size:
        return lambda U: np.zeros(len(U))
    scales = np.nanmedian(np.where(np.isfinite(G) & (G != 0), np.abs(G), np.nan), axis=0)
    G = np.arcsinh(np.clip(G / scales, -1e3, 1e100))
    G = G if G.shape[1] <= MOST_CONSTRAINTS else G.max(axis=1, keepdims=True)
    # f may ignore a coordinate that a constraint does not, so no length is longer than at first.
    lengths = np.minimum(settings, prior_settings(evidence.cube.d))
    chance = _below_zero(GaussianProcess(evidence.cube, measured.rows, lengths), G)
    return lambda U: CAUTION * chance(U)


def _success(evidence: Evidence, U: Array, failed: np.ndarray) -> Callable[[Array], Array]:
    lengths = np.append(prior_settings(evidence.cube.d)[:-1] - 0.5, math.log(FAILURE_NOISE))
    chance = _below_zero(GaussianProcess(evidence.cube, U, lengths), 2.0 * failed[:, None] - 1)
    return lambda U: CAUTION * chance(U)


def _below_zero(process: GaussianProcess, Y: Array) -> Callable[[Array], Array]:
    """The logarithm of the chance that every column of Y is below zero."""
    level = Y.mean(axis=0)
    alpha, signal = process.weights(Y - level)

    def chance(U: Array) -> Array:
        k = process.kernel(U)
        std = np.maximum(signal, 0.1) * process.std(k)[:, None]
        return np.asarray(special.log_ndtr(-(level + k @ alpha) / std).sum(axis=1))

    return chance
