"""Integer coordinates: they settle, their neighbours are tried, and no point is asked twice.

Once an integer's spread is too small to change it, chance changes would only drown what the other
coordinates have left to gain. So it is held still, and rows of their own try its neighbours now and
then, and once more before the search may stop.

The constants were tuned on `bbob-mixint`, on instances from 11 up.
"""

from functools import cached_property

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.matching import fingerprint
from gcmc_opt.optimizers.gcmc.search import Search

SETTLED = 0.15  # the standard deviation below which an integer is held still
RESOLVED = 0.7  # and below which samples mostly reach the nearest integers
NOISY_STD = 0.3  # under noise one row proves nothing, so integers keep at least this spread
FIRST_WAIT = 4  # generations between two rounds of the neighbours; it doubles
MOST_VISITED = 20_000
WALK = 60  # steps in which to find a point that is new
PATIENCE = 12  # where all are integers: new points without a record for each, before a stop
LEAST_PATIENCE = 100


class Lattice(Stored, record="Lattice"):
    """Points are as they are evaluated."""

    moves: Array  # the rest of this round: a coordinate and a step in each row
    wait: int  # generations until the next round
    last_wait: int
    final: int  # 1 in the round before a stop, 2 once that has found nothing
    held: np.ndarray  # for each integer
    visited: np.ndarray  # fingerprints, where all coordinates are integers
    local: bool  # where all are integers: the search has given way to a walk about the record
    best: Array | None
    record_cost: float
    since_record: int  # rows
    exhausted: bool

    def __init__(self, integers: int) -> None:
        self.moves, self.wait, self.last_wait, self.final = np.empty((0, 2)), 0, 0, 0
        self.held, self.visited = np.zeros(integers, bool), np.empty(0, np.int64)
        self.local, self.best = False, None
        self.record_cost, self.since_record, self.exhausted = np.inf, 0, False

    def neighbours(self, search: Search, count: int) -> Array:
        """The next points of the round, up to `count`."""
        lower, upper = search.space.limits(len(search.x))
        points: list[Array] = []
        mean = search.point
        while len(self.moves) and len(points) < count:
            (i, step), self.moves = self.moves[0], self.moves[1:]
            point, i = mean.copy(), int(i)
            point[i] = np.clip(point[i] + step, lower[i], upper[i])
            if point[i] != mean[i] and fingerprint(point, np.float64) not in self._seen:
                points.append(point)
        return np.array(points).reshape(-1, len(mean))

    def make_new(self, points: Array, search: Search, rng: np.random.Generator) -> Array:
        """Where all are integers, walk each point that was asked before to one that was not."""
        if not self.is_alone(search):
            return points
        lower, upper = search.space.limits(len(search.x))
        for point in points:
            for _ in range(WALK):
                if fingerprint(point, np.float64) not in self._seen:
                    break
                i, step = rng.integers(len(point)), 2 * rng.integers(2) - 1
                point[i] += step if lower[i] <= point[i] + step <= upper[i] else -step
            self.visit(point[None], search)
        return points

    def visit(self, points: Array, search: Search) -> None:
        if not self.is_alone(search):
            return
        new = sorted({fingerprint(point, np.float64) for point in points} - self._seen)
        self._seen.update(new)
        self.visited = np.append(self.visited, np.array(new, np.int64))
        lower, upper = search.space.limits(len(search.x))
        with np.errstate(over="ignore"):
            self.exhausted = bool(len(self.visited) >= np.prod(upper - lower + 1))
        if len(self.visited) > MOST_VISITED:
            self.visited = self.visited[-MOST_VISITED // 2 :]
            del self._seen

    def is_alone(self, search: Search) -> bool:
        """Whether all the coordinates are integers."""
        return len(self.held) == len(search.x)

    def is_record(self, point: Array, cost: float, rows: int) -> bool:
        """Note a generation's best row."""
        record = cost < self.record_cost
        if record:
            self.best, self.record_cost = point.copy(), cost
        self.since_record = 0 if record else self.since_record + rows
        return record

    def moved(self, integers: np.ndarray, step: Array) -> None:
        """The mean has gone to a neighbour: try twice that step next, and then all again."""
        further = [(integers[i], 2 * step[i]) for i in np.flatnonzero(step)[:1]]
        self.moves = np.concatenate([np.reshape(further, (-1, 2)), self.moves])
        self.wait = self.last_wait = self.final = 0

    def settle(self, search: Search, noisy: bool, ending: bool, rng: np.random.Generator) -> None:
        """After a generation. `ending` says that the search would otherwise stop."""
        integers, stds = search.space.integers, search.stds()
        if noisy:
            factors = np.ones(len(stds))
            factors[integers] = np.maximum(1, NOISY_STD / stds[integers])
            search.shape.rescale(factors)
            self.held[:], self.moves, self.final, self.local = False, self.moves[:0], 2, False
            return
        self.held = stds[integers] < SETTLED
        if self.is_alone(search) and self.best is not None and not self.local:
            idle = self.since_record >= self._patience and np.median(stds) < RESOLVED
            if idle or ending or self.held.all():
                self.local, self.held[:], self.since_record, ending = True, True, 0, False
                self.moves, self.wait, self.final = self.moves[:0], 0, 0
                search.move_to(self.best)
                search.shape.rescale(np.minimum(1, 0.9 * SETTLED / stds))
        search.x[integers[self.held]] = search.point[integers[self.held]]
        if len(self.moves):
            return
        self.wait -= 1
        if self.final == 1:
            self.final = 2
        elif (ending and not self.final) or (self.wait < 0 and self.held.any()):
            self.final = self.final or int(ending)
            self.wait = self.last_wait = max(FIRST_WAIT, 2 * self.last_wait)
            tried = integers if ending else integers[self.held]
            self.moves = rng.permutation([(i, step) for i in tried for step in (-1.0, 1.0)])

    def is_spent(self) -> bool:
        """Where all are integers, whether more points are unlikely to help."""
        return self.local and self.since_record >= self._patience

    @property
    def _patience(self) -> int:
        return max(LEAST_PATIENCE, PATIENCE * len(self.held))

    @cached_property
    def _seen(self) -> set[int]:
        return set(self.visited.tolist())
