"""What a search with several objectives remembers: the front, and some other results."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.tuning import pareto

MOST_FRONT = 400  # points; beyond that the front is thinned where it is most crowded
KEPT_FIRST, KEPT_LATEST = 60, 300  # of all results: the first show the whole space
GROWTH = 1e-3  # the share of its hypervolume by which the front must grow to count as better
SLACK = 64  # results between two clean-ups


def costs_of(told: Told) -> Array:
    assert told.objectives is not None
    return told.objectives


def shortfall(told: Told, limits: Array) -> Array:
    """For each row, by how much each cost is above the highest acceptable one."""
    costs = costs_of(told)
    return np.where(costs > limits, costs - np.where(limits < np.inf, limits, 0), 0)


def is_eligible(told: Told, limits: Array) -> np.ndarray:
    """Which rows may be on the front: those with values that are feasible and acceptable."""
    acceptable = (costs_of(told) <= limits).all(axis=1)
    return np.asarray((told.costs < np.inf) & (told.violations() == 0) & acceptable)


def front_of(told: Told, limits: Array) -> np.ndarray:
    """The indices of the eligible rows that no other dominates, sorted by the first cost."""
    eligible = np.flatnonzero(is_eligible(told, limits))
    return np.asarray(eligible[pareto.non_dominated(costs_of(told)[eligible])])


class Archive(Stored, record="Archive"):
    """A bounded selection of results. Rows are of the unit cube."""

    limits: Array  # the highest acceptable costs
    kept: Told  # in the order in which they came
    on_front: np.ndarray  # a mask of those
    milestone: Array  # the costs of the front when it last grew by GROWTH
    idle: int  # results since then

    def __init__(self, d: int, limits: Array) -> None:
        self.limits, self.on_front, self.idle = limits, np.zeros(0, bool), 0
        self.kept = Told(np.empty((0, d)), np.empty(0))
        self.kept.objectives = self.milestone = np.empty((0, len(limits)))

    @property
    def front(self) -> Told:
        return self.kept.take(self.on_front)

    def add(self, row: Told, outside: bool = False) -> None:
        """Take in one result. One from `outside` the space never joins the front."""
        old, new = costs_of(self.kept), costs_of(row)[0]
        joins = not outside and is_eligible(row, self.limits)[0]
        joins = bool(joins and not (old[self.on_front] <= new).all(axis=1).any())
        staying = self.on_front & ~(new <= old).all(axis=1) if joins else self.on_front
        self.kept, self.on_front = joined([self.kept, row]), np.append(staying, joins)
        self.idle += 1
        # On a continuous front every trial may join, so that alone would never end a search.
        if joins and pareto.grows(self.milestone, costs_of(self.front), GROWTH):
            self.milestone, self.idle = costs_of(self.front), 0
        if len(self.kept) > MOST_FRONT + KEPT_FIRST + KEPT_LATEST + SLACK:
            self._prune()

    def _prune(self) -> None:
        front, on_front = np.flatnonzero(self.on_front), np.zeros(len(self.kept), bool)
        if len(front) > MOST_FRONT:
            front = front[pareto.thinned(costs_of(self.front), MOST_FRONT)]
        on_front[front] = True
        keep = on_front.copy()
        keep[:KEPT_FIRST] = keep[-KEPT_LATEST:] = True
        self.kept, self.on_front = self.kept.take(keep), on_front[keep]
