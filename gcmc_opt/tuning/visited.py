"""The points that a Tuner has asked or been told, so that it does not repeat them."""

import itertools

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.fingerprints import fingerprint

MOST_POINTS = 200_000  # beyond that, the older half is forgotten


def key(numbers: Array) -> int:
    """The fingerprint by which a Tuner knows a point."""
    return fingerprint(numbers, np.float64)


class Visited(Stored, record="Visited"):
    """A bounded set of points, each given by its free numbers in the user's units."""

    evaluated: dict[int, bool]  # by fingerprint: whether the point has a result

    def __init__(self) -> None:
        self.evaluated = {}

    def __len__(self) -> int:
        return len(self.evaluated)

    def __contains__(self, numbers: Array) -> bool:
        return key(numbers) in self.evaluated

    def has_result(self, numbers: Array) -> bool:
        return self.evaluated.get(key(numbers), False)

    def without_result(self) -> int:
        return sum(not evaluated for evaluated in self.evaluated.values())

    def add(self, numbers: Array, evaluated: bool) -> None:
        self.evaluated[key(numbers)] = evaluated or self.has_result(numbers)
        if len(self.evaluated) > MOST_POINTS:
            newer = itertools.islice(self.evaluated.items(), len(self) - MOST_POINTS // 2, None)
            self.evaluated = dict(newer)

    def forget(self, numbers: Array) -> None:
        """Let a point that has no result be asked again."""
        if not self.has_result(numbers):
            self.evaluated.pop(key(numbers), None)
