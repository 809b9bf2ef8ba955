"""The values of choices that the best point lacks, and how much each deserves another trial.

The best branch is often the worst on average, so a value's mean plays no part here. Each is owed
some trials for each of its own parameters, and after those it is judged by how far its best trails,
beside how far its good results still lie apart.
"""

from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.evidence import Evidence, order, rank_keys

DUE = 2  # feasible trials before a value is judged, and as many again for each own coordinate
STEEPNESS = 2  # the power by which a value loses weight as it trails
LEAST_WEIGHT = 0.02  # so that a plateau ends no value for good
TIRING = 1.5  # after this many times its due, a value's weight has halved
MOST_GOOD = 10  # results whose spread is measured


class Rivals(NamedTuple):
    """Each rival's coordinate, its place there, and its weight; 1 is that of an untried value."""

    coordinates: np.ndarray
    places: Array
    weights: Array


def rivals(evidence: Evidence, success_rates: dict[int, Array]) -> Rivals:
    """Every value of a choice that the best point lacks, also within branches that it lacks."""
    cube, kept = evidence.cube, evidence.kept.take(order(evidence.kept))
    costs = np.where(rank_keys(kept)[0] == 0, kept.costs / 2, np.inf)
    parts = []
    for i, rates in success_rates.items():
        n, due = len(rates), np.full(len(rates), DUE)
        for branch in cube.branches:
            if branch.choice == i:
                due[branch.values] += DUE * len(branch.coordinates)
        had = np.where(kept.rows[:, i] > 0, kept.rows[:, i] * n, n).astype(int)  # n if not in use
        weights = rates / (1 + np.bincount(had, minlength=n)[:n] / (TIRING * due))
        feasible = np.bincount(had, costs < np.inf, n)[:n]
        for value in np.flatnonzero(feasible >= due):
            weights[value] *= _promise(costs[(had == value) & (costs < np.inf)], costs[0])
        others = np.flatnonzero(np.arange(n) != had[0])
        parts.append((np.full(len(others), i), (others + 0.5) / n, weights[others]))
    return Rivals(*map(np.concatenate, zip(*parts, strict=True)))


def path(
    cube: Cube, i: int, place: float, like: Array, rng: np.random.Generator
) -> dict[int, float]:
    """The places of the choices by which a row has this rival; those of `like` where they serve."""
    places = {i: place}
    for branch in reversed(cube.branches):
        if places.keys() & branch.coordinates:
            serving = (np.array(branch.values) + 0.5) / (cube.high[branch.choice] + 1)
            had = like[branch.choice]
            places[branch.choice] = had if had in serving else rng.choice(serving)
    return places


def _promise(costs: Array, best: float) -> float:
    """From 1 for a value whose sorted `costs` lie far apart, to little if they agree and trail."""
    lag, spread = costs[0] - best, costs[min(max(1, len(costs) // 3), MOST_GOOD)] - costs[0]
    return max(LEAST_WEIGHT, float(spread / (spread + lag)) ** STEEPNESS if spread else 0)
