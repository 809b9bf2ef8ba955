"""A search over bit vectors, by gradient steps on the probability of each bit."""

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments
from gcmc_opt.core.base import Optimizer
from gcmc_opt.estimators import binary
from gcmc_opt.optimizers.shaping import centred_ranks

_WIDEST_MARGIN = 0.05


class BernoulliES(Optimizer):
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
    _scores: Array | None  # those of the asked rows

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
        p = binary.probabilities("p0", arguments.start_point("p0", p0))
        free = np.count_nonzero((p > 0) & (p < 1))
        if not free:
            raise ValueError(
                "p0 holds only 0 and 1, which fixes every bit; "
                "to start near a bit vector b, give 0.1 + 0.8 * b"
            )
        popsize = binary.sample_count("popsize", popsize, estimator)
        super().__init__(len(p), popsize, maximize, max_evaluations, target, seed)
        if learning_rate is None:
            # ARM alone stays noisy for a bit that has settled, and larger steps would unsettle it.
            learning_rate = min(popsize / 8, 4) / (4 if estimator == "arm" else 1)
        self._learning_rate = checks.positive("learning_rate", learning_rate)
        margin = min(1 / free, _WIDEST_MARGIN)
        self._lowest, self._highest = np.minimum(p, margin), np.maximum(p, 1 - margin)
        self._p, self._estimator, self._scores = p, estimator, None

    @property
    def mean(self) -> Array:
        """The probability that each bit is 1, (d,); a copy."""
        return self._p.copy()

    def _propose(self) -> Array:
        bits, self._scores = binary.draw_bits(self._rng, self._p, self._popsize, self._estimator)
        return bits

    def _update(self, costs: Array) -> None:
        scores, self._scores = self._scores, None
        assert scores is not None
        # The gradient in the logits is the natural gradient in p. It is 0 for a fixed bit.
        slope = binary.combine(scores, centred_ranks(costs))
        self._p = np.clip(self._p - self._learning_rate * slope, self._lowest, self._highest)

    def _stds(self) -> Array:
        return np.sqrt(self._p * (1 - self._p))
