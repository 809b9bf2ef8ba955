"""What the sources of points may know: the best rows, the latest, and the most telling."""

import numpy as np
from scipy.spatial import distance

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.space.cube import Cube

KEPT_BEST, KEPT_LATEST = 120, 120
ELITE = 8  # and one more for each dimension, up to MOST_ELITE
MOST_ELITE = 38
HOPE_POWER = 2.5
RANK_POWER = 1.0  # how much a row's rank counts beside its distance from a better one


def standings(told: Told) -> tuple[Array, Array]:
    """Rows sort by these two: feasible ones with a value, the infeasible, and then failures."""
    violations = told.violations()
    return np.where((told.costs == np.inf) & (violations == 0), np.inf, violations), told.costs


def order(told: Told) -> np.ndarray:
    return np.lexsort(standings(told)[::-1])


def standing(row: Told) -> tuple[float, float]:
    violations, costs = standings(row)
    return float(violations[0]), float(costs[0])


def telling(told: Told, cube: Cube, least: float = 0.0) -> np.ndarray:
    """Rows by how much they say of the whole space: good ones, far from any that is better.

    Those within `least` of a better one are left out.
    """
    ranked = order(told)
    U = told.rows[ranked]
    apart = distance.cdist(U[:, ~cube.choice], U[:, ~cube.choice])
    if cube.choice.any():
        apart += distance.cdist(U[:, cube.choice], U[:, cube.choice], "hamming")
    nearest = np.where(np.tri(len(U), k=-1, dtype=bool), apart, np.inf).min(axis=1, initial=np.inf)
    places = np.argsort(-nearest / np.arange(1, len(U) + 1) ** RANK_POWER, kind="stable")
    return np.asarray(ranked[places[nearest[places] >= least]])


class Evidence(Stored, record="Evidence"):
    """Rows are of the unit cube. Its size is bounded."""

    cube: Cube
    kept: Told  # in the order in which they came
    elite: Told  # the best first
    families: np.ndarray  # of the elite: each local search has one place in it; 0 is for no search
    count: int

    def __init__(self, cube: Cube) -> None:
        self.cube, self.count, self.families = cube, 0, np.zeros(0, int)
        self.kept = self.elite = Told(np.empty((0, cube.d)), np.empty(0))

    @property
    def best(self) -> Told:
        return self.elite.take([0])

    def hopes(self) -> dict[int, Array]:
        """For each choice, how often each of its values has worked, beside its best value."""
        if not self.cube.choice.any():
            return {}
        works, hopes = standings(self.kept)[0] == 0, {}
        for i in np.flatnonzero(self.cube.choice).tolist():
            n = int(self.cube.levels[i])
            had = (self.kept.rows[:, i] * n).astype(int)
            shares = (np.bincount(had, works, n) + 1) / (np.bincount(had, minlength=n) + 1)
            hopes[i] = (shares / shares.max()) ** HOPE_POWER
        return hopes

    def add(self, row: Told, family: int) -> None:
        self.count += 1
        self.kept = kept = joined([self.kept, row])
        if len(kept) > KEPT_BEST + KEPT_LATEST + 16:
            latest = np.arange(len(kept))[-KEPT_LATEST:]
            self.kept = kept.take(np.union1d(telling(kept, self.cube)[:KEPT_BEST], latest))
        size = min(ELITE + self.cube.d, MOST_ELITE)
        full = len(self.elite) == size
        if standing(row) < (standing(self.elite.take([-1])) if full else (np.inf, np.inf)):
            elite, families = joined([row, self.elite]), np.append(family, self.families)
            ranked = order(elite)
            if family:
                ranked = np.delete(ranked, np.flatnonzero(families[ranked] == family)[1:])
            self.elite, self.families = elite.take(ranked[:size]), families[ranked[:size]]


def gain(before: Told, row: Told) -> float:
    """By how much `row` beats the best of the elite `before`, as a share of that one's lead."""
    if not len(before):
        return 0.0
    old, new = standing(before.take([0])), standing(row)
    if new >= old:
        return 0.0
    if old[0]:
        return 1 - new[0] / old[0]
    feasible = before.costs[standings(before)[0] == 0]
    lead = float(feasible[min(len(feasible) - 1, 3)]) / 2 - new[1] / 2
    return (old[1] / 2 - new[1] / 2) / lead if lead > 0 else 1.0
