"""Short local searches with one of the best point's choices changed."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers import GCMC
from gcmc_opt.tuning.evidence import Evidence, rank_keys
from gcmc_opt.tuning.sources.base import Request
from gcmc_opt.tuning.sources.local import LocalSearch

SHARE = 2.0
LEAST_ROOM = 6  # trials for each dimension that must be left in the budget
FIRST_STEP = 0.1


class ChoiceSearch(LocalSearch, record="ChoiceSearch"):
    """Another choice usually moves the best numbers, so it is judged once they have followed.

    Its searches are numbered from -1 down, which keeps them apart from those of `LocalSearch`.
    """

    name = "choice search"

    def claims(self, request: Request) -> bool:
        return False

    def share(self, request: Request) -> float:
        cube = request.evidence.cube
        if not cube.choice.any() or cube.choice.all() or request.left <= LEAST_ROOM * cube.d:
            return 0.0
        # It fades as the other choices have been tried, or have never worked.
        weights = _alternatives(request.evidence)[1]
        return SHARE * request.late * float(weights.max() / (1 - self.number / (2 * len(weights))))

    def estimate(self, evidence: Evidence) -> Array | None:
        return None

    def _next_start(self, request: Request) -> tuple[Array, float, int | None]:
        evidence = request.evidence
        self.number, self.from_best = self.number - 1, True
        (changes, weights), start = _alternatives(evidence), evidence.elite.rows[0].copy()
        i, start[i] = changes[request.rng.choice(len(weights), p=weights / weights.sum())]
        return evidence.cube.snapped(start), FIRST_STEP, None

    def _is_over(self, search: GCMC, evidence: Evidence) -> bool:
        leads = (evidence.elite.rows[:1] == self.start)[:, evidence.cube.choice].all()
        infeasible = rank_keys(self.recent)[0].all() and not rank_keys(evidence.elite)[0].all()
        return bool(leads or infeasible) or super()._is_over(search, evidence)


def _alternatives(evidence: Evidence) -> tuple[list[tuple[int, float]], Array]:
    """Each change of one of the best point's choices, and the success rate of its new value."""
    changes, weights = [], []
    for i, rates in evidence.success_rates().items():
        others = np.delete(np.arange(n := len(rates)), int(evidence.elite.rows[0, i] * n))
        changes += [(i, value) for value in ((others + 0.5) / n).tolist()]
        weights.append(rates[others])
    return changes, np.concatenate(weights)
