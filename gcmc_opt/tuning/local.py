"""The close work: one `GCMC` after another, with the choices held at those of its start."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.optimizers import GCMC
from gcmc_opt.tuning.evidence import Evidence, order, standing, standings

NARROW, WIDE = 0.08, 0.25  # the first steps, in the unit cube
SCOUT_STEP = 0.1
KNOWN = 100  # points that a search from the best one is given
HOPELESS = 0.03  # its values' range, over what it trails the best by
OUTCHOSEN = 1.5  # the same, where the best point has other choices
LAST_STRETCH = 40  # trials a dimension, too few for a search from anywhere
MOST_POPSIZE = 4  # times the default
LARGEST_COUNT = 1e12  # of a coordinate's values; more are as good as continuous


class Local(Stored, record="Local"):
    """`GCMC` counts stepped coordinates in steps, so that it can treat them as integers."""

    search: GCMC | None
    number: int  # of the present search, from 1
    base: Array  # the row at which it started
    recent: Told  # its last results
    wide: int  # how many have started at random
    close: bool  # whether it started at the best point
    sigma0: float | None  # these two are for hosts that let the user set them
    popsize: int | None

    def __init__(self, d: int) -> None:
        self.search, self.number, self.base, self.wide = None, 0, np.zeros(d), 0
        self.recent, self.close = Told(np.empty((0, d)), np.empty(0)), False
        self.sigma0 = self.popsize = None

    def propose(
        self, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A row of the cube, and the same as the search has it. `left` is the budget's rest."""
        search = self.search or self._begin(evidence, left, rng)
        own = search.ask(1)[0]
        return self._row(evidence, own), own

    def tell(self, evidence: Evidence, own: Array, result: Told) -> None:
        if not (search := self.search):
            return
        try:
            search.tell(
                [own], result.costs, result.constraints if result.constraints.size else None
            )
        except ValueError:  # it was out so long that the search has forgotten it
            return
        self.recent = joined([self.recent, result]).take(slice(-2 * search.popsize, None))
        if len(self.recent) == 2 * search.popsize and self._is_over(search, evidence):
            self.search = None

    def favourite(self, evidence: Evidence) -> Array | None:
        noisy = self.search and self.search.noisy and self.number in evidence.families[:3]
        return self._row(evidence, self.search.mean) if self.search and noisy else None

    def _is_over(self, search: GCMC, evidence: Evidence) -> bool:
        if search.stop() or not len(evidence.elite):
            return bool(search.stop())
        best, own = standing(evidence.best), standing(self.recent.take(order(self.recent)[:1]))
        costs = np.sort(self.recent.costs[self.recent.costs < np.inf]) / 2
        if own[0] or len(costs) < 4:
            return False
        spread, behind = costs[len(costs) // 2] - costs[0], own[1] / 2 - best[1] / 2
        # Other choices cannot be reached from here, so it need not trail by as much.
        moved = (evidence.best.rows[0] != self.base)[evidence.cube.choice].any()
        return bool(spread < (OUTCHOSEN if moved else HOPELESS) * behind)

    def _place(
        self, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> tuple[Array, float, int | None]:
        """At the best point if that is new; otherwise, and every other time, anywhere."""
        cube, best = evidence.cube, evidence.elite.rows[0]
        overtaken = evidence.families[0] != self.number and (not self.close or cube.choice.any())
        self.close = bool(not self.number or left < LAST_STRETCH * cube.d or overtaken)
        self.number += 1
        if self.close:
            return best, self.sigma0 or NARROW, self.popsize
        self.wide += 1
        pairs = 2 + int(1.5 * np.log((~cube.choice).sum()))
        popsize = 2 * int(pairs * min(MOST_POPSIZE, 1.5 ** min(self.wide - 1, 9)))
        return (
            np.where(cube.choice, best, rng.uniform(0.1, 0.9, cube.d)),
            WIDE,
            self.popsize or popsize,
        )

    def _begin(self, evidence: Evidence, left: float, rng: np.random.Generator) -> GCMC:
        cube, self.recent = evidence.cube, self.recent.take(slice(0))
        numeric, counted = ~cube.choice, (cube.step > 0) & (cube.levels < LARGEST_COUNT)
        self.base, sigma0, popsize = self._place(evidence, left, rng)
        own = np.where(counted, cube.indices(self.base), self.base)
        span = cube.indices(np.clip(self.base + np.array([[-sigma0], [sigma0]]), 0, 1))
        self.search = GCMC(
            own[numeric],
            np.where(counted, np.maximum(np.ptp(span, axis=0) / 2, 0.5), sigma0)[numeric],
            bounds=(0, np.where(counted, cube.levels - 1, 1)[numeric]),
            integer_variables=np.flatnonzero(counted[numeric]).tolist(),
            popsize=popsize,
            tolx=1e-11,
            seed=int(rng.integers(2**63)),
        )
        kept = evidence.kept
        alike = (kept.rows == self.base)[:, cube.choice].all(axis=1)
        if self.close and alike.any():
            known = kept.take(alike)
            known = known.take(np.sort(order(known)[:KNOWN]))
            X = np.where(counted, cube.indices(known.rows), known.rows)[:, numeric]
            self.search.inject(
                X, known.costs, known.constraints if known.constraints.size else None
            )
        return self.search

    def _row(self, evidence: Evidence, own: Array) -> Array:
        cube, row = evidence.cube, self.base.copy()
        row[~cube.choice] = own
        counted = (cube.step > 0) & (cube.levels < LARGEST_COUNT) & ~cube.choice
        return np.where(counted, cube.from_indices(row), row) if counted.any() else row


class Scout(Local, record="Scout"):
    """Tries other choices. Those move the best numbers, so they are judged once these follow."""

    def promise(self, evidence: Evidence) -> float:
        """From 1 down to 0, as the other choices have been tried, or have never worked."""
        hopes = _others(evidence)[1]
        return float(hopes.max() / (1 - self.number / (2 * len(hopes))))

    def _place(
        self, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> tuple[Array, float, int | None]:
        self.number, self.close = self.number - 1, True
        (changes, hopes), base = _others(evidence), evidence.elite.rows[0].copy()
        i, base[i] = changes[rng.choice(len(hopes), p=hopes / hopes.sum())]
        return evidence.cube.snapped(base), SCOUT_STEP, None

    def _is_over(self, search: GCMC, evidence: Evidence) -> bool:
        leads = (evidence.elite.rows[:1] == self.base)[:, evidence.cube.choice].all()
        barren = standings(self.recent)[0].all() and not standings(evidence.elite)[0].all()
        return bool(leads or barren) or super()._is_over(search, evidence)


def _others(evidence: Evidence) -> tuple[list[tuple[int, float]], Array]:
    """Each change of one of the best choices, and the hope that it gives a feasible value."""
    changes, hopes = [], []
    for i, each in evidence.hopes().items():
        others = np.delete(np.arange(n := len(each)), int(evidence.elite.rows[0, i] * n))
        changes += [(i, value) for value in ((others + 0.5) / n).tolist()]
        hopes.append(each[others])
    return changes, np.concatenate(hopes)
