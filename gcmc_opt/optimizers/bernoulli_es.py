"""A search over bit vectors, by gradient steps on the probability of each bit."""

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments, stopping
from gcmc_opt.core.base import Optimizer
from gcmc_opt.core.best import winning_injection
from gcmc_opt.core.cma_names import explained
from gcmc_opt.core.draws import SAMPLES, Draw
from gcmc_opt.estimators import binary
from gcmc_opt.optimizers import assignments
from gcmc_opt.optimizers.attributes import AttributeHints
from gcmc_opt.optimizers.shaping import centred_ranks

_WIDEST_MARGIN = 0.05
_LARGE_CHANGE = 0.1  # of a probability, by an assignment to `mean`
_PULL = 0.5  # the share of the way that the probabilities move toward an injected row that is best


class BernoulliES(AttributeHints, Optimizer, record="BernoulliES"):
    """Searches bit vectors: `ask` returns rows of 0.0 and 1.0, and `mean` their probabilities.

    ```python
    opt = BernoulliES(np.full(30, 0.5), maximize=True, target=30, seed=0)
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, X.sum(axis=1))
    opt.result.xbest
    ```

    It steps on the ranks of the values, so their scale does not matter. Probabilities stay
    min(1/d, 0.05) away from 0 and 1, or as near as they began, so that a wrong bit can still flip.

    At p = 1/2 the two rows of an `"arm"` or `"disarm"` pair are complements, and so are those of
    ARMS at a `popsize` of 2. If f is the same on both, as for a graph cut, nothing moves: start
    elsewhere, or keep the defaults.

    Args:
        p0: The probability that each bit is 1 at the start, (d,). Exactly 0 or 1 fixes a bit.
        popsize: The number of rows in a generation: at least 2, and even for `"arm"` and
            `"disarm"`.
        estimator: `"loorf"`, `"arm"`, `"disarm"`, `"arms-dirichlet"` or `"arms-gaussian"`.
        learning_rate: The factor from gradient to step. The default is `popsize` / 8, and at
            most 4; for `"arm"` a quarter of that. Lower it for a noisy f or a long run.
        maximize: Seek high values.
        max_evaluations: Stop before a generation would pass this many.
        target: Stop at a value this good.
        seed: An int, a `Generator` or None.
    """

    _p: Array
    _lowest: Array
    _highest: Array
    _estimator: str
    _learning_rate: float

    @explained
    def __init__(
        self,
        p0: ArrayLike,
        *,
        popsize: int = 8,
        estimator: str = "arms-dirichlet",
        learning_rate: float | None = None,
        maximize: bool = False,
        max_evaluations: int | None = None,
        target: float | None = None,
        seed: Seed = None,
    ) -> None:
        p = _probabilities("p0", arguments.start_point("p0", p0))
        popsize = binary.sample_count("popsize", popsize, estimator)
        super().__init__(len(p), popsize, maximize, max_evaluations, target, seed)
        if learning_rate is None:
            # ARM alone stays noisy for a bit that has settled, and larger steps would unsettle it.
            learning_rate = min(popsize / 8, 4) / (4 if estimator == "arm" else 1)
        self._learning_rate = checks.positive("learning_rate", learning_rate)
        self._estimator = estimator
        self._start_from(p)

    @property
    def mean(self) -> Array:
        """The probability that each bit is 1, (d,); a copy.

        Assign all of them to move the search. Exactly 0 or 1 then fixes a bit, as in `p0`.
        """
        return self._p.copy()

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        p = _probabilities("mean", assignments.new_mean(value, len(self._p)))
        before = self._p
        self._start_from(p)
        # A bit that is newly fixed has no spread, and old rows must not move it.
        if assignments.is_far(p - before, np.minimum(self._stds(), _LARGE_CHANGE)):
            self._discard_draws()
            self._generations.whole.clear()
            self._progress = stopping.Progress(len(self._p), self._popsize)

    def _start_from(self, p: Array) -> None:
        margin = min(1 / np.count_nonzero((p > 0) & (p < 1)), _WIDEST_MARGIN)
        self._p, self._lowest, self._highest = p, np.minimum(p, margin), np.maximum(p, 1 - margin)

    def _propose(self, n: int) -> list[Draw]:
        drawn = max(2, n + n % 2 * (self._estimator in binary.PAIRED))
        bits, scores = binary.draw_bits(self._rng, self._p, drawn, self._estimator)
        return [Draw(SAMPLES, bits[:n], scores[:n])]

    def _draw(self) -> list[Draw]:
        (block,) = self._propose(self._popsize)
        return [Draw(SAMPLES, block.rows[[i]], block.made_from[[i]]) for i in range(self._popsize)]

    def _update(self, draws: list[Draw]) -> None:
        self._progress.observe(np.concatenate([draw.costs for draw in draws]))
        if samples := [draw for draw in draws if draw.kind == SAMPLES]:
            scores = np.concatenate([draw.made_from for draw in samples])
            ranks = centred_ranks(np.concatenate([draw.costs for draw in samples]))
            # The gradient in the logits is the natural gradient in p. It is 0 for a fixed bit.
            slope = binary.combine(scores, ranks) * min(1, self._popsize / len(ranks))
            self._move(-self._learning_rate * slope)
        if (row := winning_injection(draws)) is not None:
            self._move(_PULL * (row - self._p))

    def _admit(self, X: Array) -> None:
        fixed = (self._p == 0) | (self._p == 1)
        for i, j in np.argwhere((X != 0) & (X != 1))[:1]:
            raise ValueError(f"X must hold only 0 and 1, but X[{i}, {j}] is {X[i, j]}")
        for i, j in np.argwhere(fixed & (self._p != X))[:1]:
            raise ValueError(f"X[{i}, {j}] is {X[i, j]:g}, but p0 fixes that bit at {self._p[j]:g}")

    def _move(self, step: Array) -> None:
        self._p = np.clip(self._p + step, self._lowest, self._highest)

    def _stds(self) -> Array:
        return np.sqrt(self._p * (1 - self._p))


def _probabilities(name: str, value: Array) -> Array:
    p = binary.probabilities(name, value)
    if not ((p > 0) & (p < 1)).any():
        raise ValueError(
            f"{name} holds only 0 and 1, which fixes every bit; "
            "to start near a bit vector b, give 0.1 + 0.8 * b"
        )
    return p
