"""Under noise, the row that a Gaussian process holds to be best, in place of the luckiest.

The search's own process expects no noise, so it can follow every lucky value. Here a second one,
which expects noise about a smooth function, is set against it and used if the results favour it.
"""

import functools
import itertools
import math

import numpy as np
from scipy.spatial import distance

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.acquisition import near, warped
from gcmc_opt.tuning.evidence import Evidence
from gcmc_opt.tuning.improvement import ranked
from gcmc_opt.tuning.process import GaussianProcess, prior_settings

FEWEST, MOST_ROWS = 10, 100  # in a fit of the length scales
REFIT = 0.1  # by which the number of results grows between such fits
SMOOTH, NOISE = 3.0, 0.02  # the noisy process's priors: times the usual lengths, and a variance
ODDS = 3.0  # the logarithm of those by which it must win
LEAST_NOISE = 1e-3  # of the values' variance; below this the best value is taken at its word
AGREEING, CLOSE = 4, 0.1  # so many best values within this share of the noise disprove it
PAIRS, ALIKE = 7, 0.3  # as do most of so many nearest pairs; noise does that once in fifty runs
TRENDS = (0, 3, 30, 300)  # the variances of a quadratic trend that are tried, beside the signal's
NOISES = np.geomspace(1e-4, 30, 24)  # and those of the noise
# Above a knee, times the median excess over the least cost, costs count by their logarithm. The
# low knee must win by a margin for each row, since it also stretches the luckiest values.
KNEES, MARGINS = (1e3, 2.0), (0.0, 0.2)
CAUTION = 1.0  # posterior standard deviations that are added to a forecast


def under_noise(evidence: Evidence) -> Array | None:
    """The row with the best forecast, or None if the values show no noise."""
    cube, kept = evidence.cube, evidence.kept
    valued = kept.take(kept.costs < np.inf)
    feasible = valued.violations() == 0
    if len(valued) < FEWEST or not feasible.any() or not cube.d:
        return None
    n = int(FEWEST * (1 + REFIT) ** math.floor(math.log(len(valued) / FEWEST, 1 + REFIT)))
    sample = valued.take(slice(max(0, n - MOST_ROWS), n))
    settings = _noisy_settings(cube, sample.rows.tobytes(), sample.costs.tobytes())
    if settings is None:
        return None
    forecast = Forecast(GaussianProcess(cube, valued.rows, settings), valued.costs)
    if _is_only_rough(valued, forecast.noise):
        return None
    rng = np.random.default_rng(0)  # reading the result must not change the search

    def move(starts: Array, most: float) -> Array:
        return cube.snapped(np.where(cube.choice, starts, near(cube, settings, starts, most, rng)))

    # Where some points fail or are infeasible, only one that has been tried is safe.
    rounds = 3 if feasible.sum() == len(kept) else 0
    return np.asarray(ranked(forecast.score, valued.rows[feasible], move, rounds, rng)[0])


def _is_only_rough(valued: Told, noise: float) -> bool:
    """Whether the best costs, or those of the nearest rows, agree too well for such noise."""
    costs = valued.costs / 2
    best = np.unique(costs[valued.violations() == 0])[:AGREEING]
    if len(best) == AGREEING and best[-1] - best[0] < CLOSE * noise / 2:
        return True
    apart = distance.squareform(distance.pdist(valued.rows))
    apart[np.triu_indices(len(apart))] = np.inf
    later = np.argsort(apart.min(axis=1), kind="stable")[:PAIRS]
    differences = np.abs(costs[later] - costs[apart[later].argmin(axis=1)])
    return bool(np.sort(differences)[PAIRS // 2] < ALIKE * noise / 2)


class Forecast:
    """A process plus a quadratic trend, with the likeliest trend, noise and scale of the costs.

    Through the trend, far rows help to place a minimum that the noise hides from near ones.

    Attributes:
        noise: Its standard deviation at the lowest costs.
    """

    def __init__(self, process: GaussianProcess, costs: Array) -> None:
        self._process, self._features = process, self._quadratic(process.cube, process.U)
        excess = costs / 2 - costs.min() / 2
        median = float(np.median(excess[excess > 0]))
        with np.errstate(divide="ignore"):
            knees = math.log(median) + np.log(KNEES)
            logs = np.logaddexp(np.log(excess[:, None]), knees)
        handicaps = logs.mean(axis=0) + MARGINS  # the first term is the Jacobian's
        Y, K, least = logs - logs.mean(axis=0), process.kernel(process.U), np.inf
        for trend in TRENDS:
            spectrum, Q = np.linalg.eigh(K + trend * self._features @ self._features.T)
            for noise, (j, z) in itertools.product(NOISES, enumerate(Y.T @ Q)):
                variances = spectrum.clip(0) + noise
                signal = math.sqrt(max(np.mean(z * z / variances), 1e-300))
                misfit = math.log(signal) + np.log(variances).mean() / 2 + handicaps[j]
                if misfit < least:
                    least, self._trend, self._whitening = misfit, trend, Q / np.sqrt(variances)
                    self._whitened = z / np.sqrt(variances) / signal
                    self.noise = 2 * signal * math.sqrt(noise) * median * KNEES[j]

    def score(self, U: Array) -> Array:
        """The higher, the lower the cautious forecast at a row."""
        F = self._quadratic(self._process.cube, U)
        v = (self._process.kernel(U) + self._trend * F @ self._features.T) @ self._whitening
        variance = 1 + self._trend * (F * F).sum(axis=1) - (v * v).sum(axis=1)
        return np.asarray(-v @ self._whitened - CAUTION * np.sqrt(variance.clip(0)))

    @staticmethod
    def _quadratic(cube: Cube, U: Array) -> Array:
        X = 2 * U[:, ~cube.choice] - 1
        return np.column_stack([np.ones(len(U)), X, X * X])


@functools.lru_cache(maxsize=4)  # since a loop may read the result after every trial
def _noisy_settings(cube: Cube, row_bytes: bytes, cost_bytes: bytes) -> Array | None:
    """The settings of the process that expects noise, if it explains the costs better."""
    costs = np.frombuffer(cost_bytes)
    U, exact = np.frombuffer(row_bytes).reshape(len(costs), -1), prior_settings(cube.d)
    if not np.ptp(costs / 2):
        return None
    noisy = np.append(exact[:-1] + math.log(SMOOTH), math.log(NOISE))
    y = warped(costs, process := GaussianProcess(cube, U, noisy))
    process.fit(y, prior=noisy)
    variance = process.weights(y)[1] ** 2 * math.exp(process.settings[-1])
    if variance < LEAST_NOISE:
        return None
    rival = GaussianProcess(cube, U, exact)
    rival.fit(y, most_noise=exact[-1])
    return process.settings if process.misfit + ODDS < rival.misfit else None
