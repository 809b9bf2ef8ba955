"""The expected improvement of one objective, and the search for the rows where it is greatest."""

from collections.abc import Callable

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.acquisition import feasibility, log_improvement, success, warped
from gcmc_opt.tuning.process import GaussianProcess

APART = 1e-3  # one less the correlation with a point that is pending, below which a point loses
REFINED = 100  # candidates in each round of refinement


class Improvement:
    """Scores rows by the log of their expected improvement, times the chance of a feasible value.

    Args:
        told: The results to learn from.
        to_beat: Which of them the improvement is measured against.
        pending: Rows that await a result, and count as known.
        settings: Those of the Gaussian process.
        refit: Fit the settings anew. `fitted` then says whether the values allowed that.
        pessimism: What is expected far from all rows, from 0 for their mean to 1 for the worst.
    """

    def __init__(
        self,
        cube: Cube,
        told: Told,
        to_beat: np.ndarray,
        pending: Array,
        settings: Array,
        refit: bool,
        pessimism: float = 0.0,
    ) -> None:
        has_value, violations = told.costs < np.inf, told.violations()
        failed = ~has_value & ~(np.isfinite(violations) & (violations > 0))
        valued, to_beat = told.take(has_value), to_beat[has_value]
        feasible = (valued.violations() == 0) & to_beat
        self._terms = [feasibility(cube, told, settings)] if told.constraints.size else []
        if failed.any():
            self._terms.append(success(cube, told.rows, failed))
        rows = np.concatenate([valued.rows, told.rows[~has_value], pending])
        process = GaussianProcess(cube, rows, settings)
        y = warped(valued.costs, process)
        y = y - pessimism * y.max(initial=0)
        self.fitted = refit and bool(y.any())
        if self.fitted:
            settings = GaussianProcess(cube, valued.rows, settings).fit(y)
            process = GaussianProcess(cube, rows, settings)
        self.settings, self._process, self._first_pending = settings, process, len(told)
        self._best: float | None = None
        if feasible.any() and y.any():
            self._alpha, self._signal = process.weights(y)
            k = process.kernel(np.concatenate([valued.rows[feasible], pending]))
            forecasts = k[:, : len(y)] @ self._alpha
            self._best = forecasts[: None if feasible[to_beat].all() else feasible.sum()].min()

    def __call__(self, U: Array) -> Array:
        k, chance = self._process.kernel(U), sum(term(U) for term in self._terms)
        if self._best is None:  # then look where nothing is known
            return np.asarray(np.log(self._process.std(k)) + chance)
        std = self._signal * self._process.std(k)
        gain = log_improvement((self._best - k[:, : len(self._alpha)] @ self._alpha) / std)
        # A sure model would still put a second point right beside one that is out.
        apart = (1 - k[:, self._first_pending :].max(axis=1, initial=0)) / APART
        gain += 4 * np.log(apart.clip(1e-12, 1))
        return np.asarray(np.log(std) + gain + chance)


def ranked(
    score: Callable[[Array], Array],
    U: Array,
    move: Callable[[Array, float], Array],
    rounds: int,
    rng: np.random.Generator,
) -> Array:
    """The candidates `U` and others near the best of them, with the highest score first.

    Args:
        move: Gives rows near some rows, by steps up to some length.
    """
    scores = score(U)
    for turn in range(rounds):
        top = np.argsort(-scores, kind="stable")[:8]
        new = move(U[top[np.minimum(rng.geometric(0.4, REFINED), len(top)) - 1]], 0.15 / 2**turn)
        U, scores = np.concatenate([U, new]), np.append(scores, score(new))
    return np.asarray(U[np.argsort(-scores, kind="stable")])
