"""What the sources of points may know: the best rows, the latest, and the most informative."""

import numpy as np
from scipy.spatial import distance

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.space.cube import Cube

KEPT_BEST, KEPT_LATEST = 120, 120
KEPT_OUTSIDE = 60
FARTHEST = 1.0  # ranges beyond the space, from where a result says nothing about it
ELITE = 8  # and one more for each dimension, up to MOST_ELITE
MOST_ELITE = 38
RATE_POWER = 2.5  # the higher, the less often a value that has failed is tried again
NEARBY = 0.2  # of each range: how near a success must be for a failure to count against a value
RANK_POWER = 1.0  # how much a row's rank counts beside its distance from a better one


def rank_keys(told: Told) -> tuple[Array, Array]:
    """The violations and costs by which rows sort: the feasible, the infeasible, the failed."""
    violations = told.violations()
    return np.where((told.costs == np.inf) & (violations == 0), np.inf, violations), told.costs


def order(told: Told) -> np.ndarray:
    """The indices of the rows, the best first."""
    return np.lexsort(rank_keys(told)[::-1])


def rank_key(row: Told) -> tuple[float, float]:
    violations, costs = rank_keys(row)
    return float(violations[0]), float(costs[0])


def most_informative(told: Told, cube: Cube, least: float = 0.0) -> np.ndarray:
    """The indices of the rows, with good rows that lie far from any better one first.

    Rows within `least` of a better one are left out.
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
    """A bounded selection of the results so far. Rows are of the unit cube."""

    cube: Cube
    kept: Told  # in the order in which they came
    elite: Told  # the best first
    searches: np.ndarray  # which local search found each of the elite, or 0; each has one place
    count: int
    outside: Told  # results beyond the space or off its grid, for the Gaussian process alone
    has_residuals: bool  # whether results come with them; they are not kept here

    def __init__(self, cube: Cube) -> None:
        self.cube, self.count, self.searches = cube, 0, np.zeros(0, int)
        self.kept = self.elite = self.outside = Told(np.empty((0, cube.d)), np.empty(0))
        self.has_residuals = False

    @property
    def best(self) -> Told:
        return self.elite.take([0])

    def filled(self, U: Array) -> Array:
        """Rows in which each unused coordinate is that of the best result that uses it.

        A move that then changes a choice enters the new branch at its best known place.
        """
        if not self.cube.branches:
            return U
        rows = self.kept.rows[order(self.kept)]
        best = rows[self.cube.active(rows).argmax(axis=0), np.arange(self.cube.d)]
        return np.where(self.cube.active(U), U, best)

    def success_rates(self) -> dict[int, Array]:
        """For each choice, how often each value was feasible, relative to the most reliable one.

        A failure counts against a value only as far as another value has worked nearby.
        """
        cube, U, rates = self.cube, self.kept.rows, {}
        choices, works = np.flatnonzero(cube.choice).tolist(), rank_keys(self.kept)[0] == 0
        if not choices or works.all() or not works.any():
            return {i: np.ones(int(cube.high[i]) + 1) for i in choices}
        numeric = U[:, ~cube.choice]
        apart = distance.cdist(numeric[~works], numeric[works], "sqeuclidean")
        differ = U[~works][:, None, cube.choice] != U[works][:, cube.choice]
        closeness = np.exp(-apart / (NEARBY**2 * max(1, numeric.shape[1])))
        closeness /= np.maximum(1, differ.sum(axis=2))  # the changed choices share the blame
        for k, i in enumerate(choices):
            n, counted = int(cube.high[i]) + 1, (U[:, i] > 0) * 1.0
            counted[~works] *= (closeness * differ[..., k]).max(axis=1)
            had = (U[:, i] * n).astype(int)
            shares = (np.bincount(had, counted * works, n) + 1) / (np.bincount(had, counted, n) + 1)
            rates[i] = (shares / shares.max()) ** RATE_POWER
        return rates

    def add_outside(self, row: Told) -> None:
        """Take in one result from beyond the space. Of many, the nearest are kept."""
        outside = joined([row.without_residuals(), self.outside])
        beyond = (np.abs(outside.rows - 0.5) - 0.5).max(axis=1, initial=0)
        nearest = np.lexsort([*rank_keys(outside)[::-1], beyond])[:KEPT_OUTSIDE]
        self.outside = outside.take(nearest[beyond[nearest] <= FARTHEST])

    def add(self, row: Told, search: int) -> None:
        """Take in one result, which the local search with this number found, or none if 0."""
        self.count += 1
        self.has_residuals |= bool(row.residuals.size)
        row = row.without_residuals()
        self.kept = kept = joined([self.kept, row])
        if len(kept) > KEPT_BEST + KEPT_LATEST + 16:
            latest = np.arange(len(kept))[-KEPT_LATEST:]
            self.kept = kept.take(np.union1d(most_informative(kept, self.cube)[:KEPT_BEST], latest))
        size = min(ELITE + self.cube.d, MOST_ELITE)
        full = len(self.elite) == size
        if rank_key(row) < (rank_key(self.elite.take([-1])) if full else (np.inf, np.inf)):
            elite, searches = joined([row, self.elite]), np.append(search, self.searches)
            ranked = order(elite)
            if search:
                ranked = np.delete(ranked, np.flatnonzero(searches[ranked] == search)[1:])
            self.elite, self.searches = elite.take(ranked[:size]), searches[ranked[:size]]


def gain(before: Told, row: Told) -> float:
    """By how much `row` beats the best of the elite `before`, as a share of that one's lead."""
    if not len(before):
        return 0.0
    old, new = rank_key(before.take([0])), rank_key(row)
    if new >= old:
        return 0.0
    if old[0]:
        return 1 - new[0] / old[0]
    feasible = before.costs[rank_keys(before)[0] == 0]
    lead = float(feasible[min(len(feasible) - 1, 3)]) / 2 - new[1] / 2
    return (old[1] / 2 - new[1] / 2) / lead if lead > 0 else 1.0
