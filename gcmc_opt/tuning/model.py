"""The global model: the point with the greatest expected improvement, if it works at all."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told
from gcmc_opt.tuning.evidence import Evidence, telling
from gcmc_opt.tuning.process import Process, first_settings

MOST_ROWS = 100  # in a fit
CROWDED = 0.02  # a row this close to a better one is left out, once the close work has begun
MOST_OUT = 64
MOST_CONSTRAINTS = 20  # that are modelled one by one
REFIT = 0.08  # by which the number of trials grows between fits of the lengths
FAR, NEAR, ROUNDS, REFINED = 150, 300, 3, 100  # candidates
KNEES = (0.15, 0.5, 0.9)  # above one of these quantiles, values count by their logarithm
FAILURE_NOISE = 0.1
CAUTION = 4  # the power of the chance that a point works, or f's forecast there would outweigh it
APART = 1e-3  # one less the correlation with a point that is out, below which a point loses
NOISY = 1e-3  # from this variance on, the best value is not taken at its word


class Model(Stored, record="Model"):
    settings: Array
    next_fit: float
    favourite: Array | None  # under noise, the row with the best forecast

    def __init__(self, d: int) -> None:
        self.settings, self.next_fit, self.favourite = first_settings(d), 0.0, None

    def propose(self, evidence: Evidence, out: Array, rng: np.random.Generator) -> Array:
        """Rows, the most promising first. Those that are `out` count as known."""
        cube, promise = evidence.cube, self._promise(evidence, out[-MOST_OUT:])
        leaders = evidence.elite.rows[:3]
        starts = leaders[np.minimum(rng.geometric(0.6, NEAR), len(leaders)) - 1]
        U = np.concatenate([rng.random((FAR, cube.d)), self._near(evidence, starts, 0.4, rng)])
        scores = promise(U := cube.snapped(U))
        for turn in range(ROUNDS):
            top = np.argsort(-scores, kind="stable")[:8]
            starts = U[top[np.minimum(rng.geometric(0.4, REFINED), len(top)) - 1]]
            new = cube.snapped(self._near(evidence, starts, 0.15 / 2**turn, rng))
            U, scores = np.concatenate([U, new]), np.append(scores, promise(new))
        return np.asarray(U[np.argsort(-scores, kind="stable")])

    def _near(
        self, evidence: Evidence, starts: Array, most: float, rng: np.random.Generator
    ) -> Array:
        """Steps of every size, in some of the coordinates."""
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

    def _promise(self, evidence: Evidence, out: Array) -> Callable[[Array], Array]:
        """The logarithm of the expected improvement, times the chance of a feasible value."""
        told, cube = _chosen(evidence), evidence.cube
        failed = (told.costs == np.inf) & ~(
            np.isfinite(told.violations()) & (told.violations() > 0)
        )
        valued = told.take(told.costs < np.inf)
        feasible = valued.violations() == 0
        terms = [_feasibility(evidence, told, self.settings)] if told.constraints.size else []
        if failed.any():
            terms.append(_success(evidence, told.rows, failed))
        rows = np.concatenate([valued.rows, told.rows[told.costs == np.inf], out])
        process = Process(cube, rows, self.settings)
        y = _warped(valued.costs, process)
        if evidence.count >= self.next_fit and y.any():
            self.settings = Process(cube, valued.rows, self.settings).fit(y)
            self.next_fit = (1 + REFIT) * evidence.count
            process = Process(cube, rows, self.settings)
        if not (feasible.any() and y.any()):  # then look where nothing is known
            return lambda U: np.log(process.doubt(process.kernel(U))) + sum(t(U) for t in terms)
        alpha, signal = process.weights(y)
        forecasts = (
            process.kernel(np.concatenate([valued.rows[feasible], out]))[:, : len(y)] @ alpha
        )
        best = forecasts[: None if feasible.all() else feasible.sum()].min()
        self.favourite = None
        if self.settings[-1] > math.log(NOISY):
            self.favourite = valued.rows[feasible][forecasts[: feasible.sum()].argmin()]

        def promise(U: Array) -> Array:
            k = process.kernel(U)
            doubt = signal * process.doubt(k)
            gain = _log_improvement((best - k[:, : len(y)] @ alpha) / doubt)
            # A sure model would still put a second point right beside one that is out.
            apart = (1 - k[:, len(rows) - len(out) :].max(axis=1, initial=0)) / APART
            gain += 4 * np.log(apart.clip(1e-12, 1))
            return np.asarray(np.log(doubt) + gain + sum(term(U) for term in terms))

        return promise


def _chosen(evidence: Evidence) -> Told:
    """The close work leaves crowds of rows, which would push all else out of the fit."""
    least = CROWDED if evidence.families.any() else 0.0
    return evidence.kept.take(telling(evidence.kept, evidence.cube, least)[:MOST_ROWS])


def _warped(costs: Array, process: Process) -> Array:
    """Standardised, with the poor values drawn in as far as makes them likeliest.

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
    lengths = np.minimum(settings, first_settings(evidence.cube.d))
    chance = _below_zero(Process(evidence.cube, measured.rows, lengths), G)
    return lambda U: CAUTION * chance(U)


def _success(evidence: Evidence, U: Array, failed: np.ndarray) -> Callable[[Array], Array]:
    lengths = np.append(first_settings(evidence.cube.d)[:-1] - 0.5, math.log(FAILURE_NOISE))
    chance = _below_zero(Process(evidence.cube, U, lengths), 2.0 * failed[:, None] - 1)
    return lambda U: CAUTION * chance(U)


def _below_zero(process: Process, Y: Array) -> Callable[[Array], Array]:
    """The logarithm of the chance that every column of Y is below zero."""
    level = Y.mean(axis=0)
    alpha, signal = process.weights(Y - level)

    def chance(U: Array) -> Array:
        k = process.kernel(U)
        doubt = np.maximum(signal, 0.1) * process.doubt(k)[:, None]
        return np.asarray(special.log_ndtr(-(level + k @ alpha) / doubt).sum(axis=1))

    return chance
