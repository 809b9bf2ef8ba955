"""Integer coordinates: they settle, their neighbours are tried, and no point is asked twice.

Once an integer's spread is too small to change it, chance changes would only drown what the other
coordinates have left to gain. So it is held still, and rows of their own try its neighbours now and
then, and once more before the search may stop.

The constants were tuned on `bbob-mixint`, on instances from 11 up.
"""

import heapq
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Draw, Told
from gcmc_opt.core.fingerprints import fingerprint
from gcmc_opt.optimizers.gcmc.distribution import Distribution
from gcmc_opt.optimizers.gcmc.shared import NEIGHBOUR, PROBE, Generation, Proposer, Request, Shared

SETTLED = 0.15  # the standard deviation below which an integer is held still
RESOLVED = 0.7  # the one below which samples mostly reach only the nearest integers
NOISY_STD = 0.3  # under noise one row proves nothing, so integers keep at least this spread
FIRST_WAIT = 4  # generations between two rounds of the neighbours; it doubles
MOST_VISITED = 20_000  # points that are remembered; beyond that, an old one may be asked again
WALK = 60  # steps of a random walk from a visited point to a new one
MOST_SEARCHED = 5000  # points of the nearest-first search that follows if the walk fails
# Where all coordinates are integers, it stops after this many rows without a record:
PATIENCE, LEAST_PATIENCE = 12, 100  # for each coordinate, and at least
USED_UP = "every point has been evaluated"
ROWS_PER_PAIR = 6  # a generation has two neighbours for each this many of its rows
SEARCHING, LAST_ROUND, DONE = "searching", "last round", "done"


class Neighbours(Proposer, record="Neighbours"):
    """Proposes the mean with one integer changed. Its points are folded and rounded."""

    moves: Array  # the rest of this round: a coordinate and a step in each row
    wait: int  # generations until the next round
    last_wait: int
    phase: str  # DONE once the round before a stop has found nothing
    # These are for a space in which all coordinates are integers.
    visited: np.ndarray  # fingerprints
    best: Array | None
    record_cost: float
    since_record: int  # rows since the best one
    unanswered: np.ndarray  # fingerprints of the visited points that have no value yet
    exhausted: bool  # every point of the space has been visited

    def __init__(self) -> None:
        self.moves, self.wait, self.last_wait, self.phase = np.empty((0, 2)), 0, 0, SEARCHING
        self.visited = self.unanswered = np.empty(0, np.int64)
        self.best = None
        self.record_cost, self.since_record, self.exhausted = np.inf, 0, False

    @classmethod
    def create(cls, shared: Shared, previous: Self | None) -> Self | None:
        if not len(shared.space.integers):
            return None
        proposer = cls()
        if previous:
            proposer.visited = previous.visited
        return proposer

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        """Take a third of the room, or in the last round before a stop, all but one pair."""
        if request.pairs_only or (request.singly and not shared.round_is_over):
            return []
        if request.singly:
            shared.round_is_over = False
        room, mean = request.room, shared.distribution.point
        some = room % 2 + 2 * (room // ROWS_PER_PAIR) if self.phase == SEARCHING else room - 2
        lower, upper = shared.space.limits(len(mean))
        points: list[Array] = []
        while len(self.moves) and len(points) < min(room, max(1, some)):
            (i, step), self.moves = self.moves[0], self.moves[1:]
            point, i = mean.copy(), int(i)
            point[i] = np.clip(point[i] + step, lower[i], upper[i])
            if point[i] != mean[i] and not self._has_seen(point):
                points.append(point)
        return [Draw(NEIGHBOUR, shared.space.rows(np.array(points)))] if points else []

    def repair(self, shared: Shared, request: Request, draws: list[Draw]) -> None:
        """Where all are integers, walk each point that was asked before to one that was not."""
        if not shared.distribution.is_discrete or shared.noise.drowns_model:
            return
        for draw in (draw for draw in draws if draw.kind != PROBE):
            points = shared.space.points(draw.rows)
            for point in points:
                self._walk(point, *shared.space.limits(len(point)), request.rng)
                self.unanswered = np.append(self.unanswered, self._visit(shared, point[None]))
            draw.told.rows = shared.space.rows(points)

    def observe(self, shared: Shared, told: Told, known: bool) -> Told:
        if shared.distribution.is_discrete:
            self._visit(shared, points := shared.space.points(told.rows))
            told_now = [fingerprint(point, np.float64) for point in points]
            self.unanswered = np.setdiff1d(self.unanswered[-MOST_VISITED:], told_now)
        return told

    def update(self, shared: Shared, generation: Generation) -> None:
        if shared.noise.drowns_model:
            return
        distribution, winner = shared.distribution, generation.winner
        point, cost = shared.space.points(winner.best_row), float(winner.merits.min())
        cost = cost if winner.draw.costs.min() < np.inf else np.inf  # it was ranked by violation
        won = winner.draw.kind == NEIGHBOUR and cost < np.inf
        if distribution.is_discrete:  # then a value is not blurred by continuous coordinates
            self.since_record += sum(len(each.merits) for each in generation.draws)
            won = cost < self.record_cost and (won or distribution.resting)
            if cost < self.record_cost:
                self.best, self.record_cost, self.since_record = point.copy(), cost, 0
        if won:  # try twice that step next, and then all again
            integers = shared.space.integers
            step = (point - distribution.point)[integers]
            further = [(integers[i], 2 * step[i]) for i in np.flatnonzero(step)[:1]]
            self.moves = np.concatenate([np.reshape(further, (-1, 2)), self.moves])
            self.wait, self.last_wait, self.phase = 0, 0, SEARCHING
            distribution.move_to(point)

    def after_update(
        self, shared: Shared, rng: np.random.Generator, would_stop: Callable[[], bool]
    ) -> None:
        """Hold the integers that have settled, and begin a round of neighbours if one is due."""
        distribution, integers = shared.distribution, shared.space.integers
        stds, resting = distribution.stds(), distribution.resting
        ending = would_stop() or self._has_stalled(distribution)
        if shared.noise.drowns_model:
            factors = np.ones(len(stds))
            factors[integers] = np.maximum(1, NOISY_STD / stds[integers])
            distribution.rescale(factors)
            distribution.hold(np.zeros(len(integers), bool), resting=False)
            self.moves, self.phase = self.moves[:0], DONE
            return
        held = stds[integers] < SETTLED
        if distribution.is_discrete and self.best is not None and not resting:
            idle = self.since_record >= _patience(distribution) and np.median(stds) < RESOLVED
            if idle or ending or held.all():  # the search gives way to a walk about the record
                resting, held[:], self.since_record, ending = True, True, 0, False
                self.moves, self.wait, self.phase = self.moves[:0], 0, SEARCHING
                distribution.move_to(self.best)
                distribution.rescale(np.minimum(1, 0.9 * SETTLED / stds))
        distribution.hold(held, resting)
        if len(self.moves):
            return
        self.wait -= 1
        last = ending and self.phase == SEARCHING
        if self.phase == LAST_ROUND:
            self.phase = DONE
        elif last or (self.wait < 0 and held.any()):
            self.phase = LAST_ROUND if last else self.phase
            self.wait = self.last_wait = max(FIRST_WAIT, 2 * self.last_wait)
            tried = integers if ending else integers[held]
            self.moves = rng.permutation([(i, step) for i in tried for step in (-1.0, 1.0)])

    def stop_reasons(self, shared: Shared, reasons: dict[str, str]) -> dict[str, str]:
        """Veto convergence until a last round of neighbours has found nothing better."""
        if self.exhausted and not len(self.unanswered) and not shared.noise.found:
            return {"converged": USED_UP}
        if self.phase != DONE:
            return {name: reasons[name] for name in ("diverging", "failed") if name in reasons}
        if self._has_stalled(shared.distribution):
            return reasons | {"converged": "no better point lies near the best"}
        return reasons

    def _walk(self, point: Array, lower: Array, upper: Array, rng: np.random.Generator) -> None:
        """Move `point`, in place, to a nearby one that has not been visited, if there is one."""
        for _ in range(WALK):
            if not self._has_seen(point):
                return
            i, step = rng.integers(len(point)), 2 * rng.integers(2) - 1
            point[i] += step if lower[i] <= point[i] + step <= upper[i] else -step
        # In few dimensions a walk stays among the old points, so the way out is searched for.
        queue = [(0.0, tuple(point))]
        queued = {tuple(point)}
        while queue and not self.exhausted and len(queued) < MOST_SEARCHED:
            there = np.array(heapq.heappop(queue)[1])
            if not self._has_seen(there):
                point[:] = there
                return
            for other in (*(there + np.eye(len(point))), *(there - np.eye(len(point)))):
                if tuple(other) not in queued and ((lower <= other) & (other <= upper)).all():
                    queued.add(tuple(other))
                    heapq.heappush(queue, (float(np.linalg.norm(other - point)), tuple(other)))

    def _visit(self, shared: Shared, points: Array) -> np.ndarray:
        """Mark `points` as visited, and return the fingerprints of those that were not."""
        new = sorted({fingerprint(point, np.float64) for point in points} - self._seen)
        self._seen.update(new)
        self.visited = np.append(self.visited, np.array(new, np.int64))
        lower, upper = shared.space.limits(points.shape[1])
        with np.errstate(over="ignore"):
            self.exhausted = bool(len(self.visited) >= np.prod(upper - lower + 1))
        if len(self.visited) > MOST_VISITED:
            self.visited = self.visited[-MOST_VISITED // 2 :]
            del self._seen
        return np.array(new, np.int64)

    def _has_seen(self, point: Array) -> bool:
        return fingerprint(point, np.float64) in self._seen

    def _has_stalled(self, distribution: Distribution) -> bool:
        """Whether the local search about the best point has gone too long without a record."""
        return distribution.resting and self.since_record >= _patience(distribution)

    @cached_property
    def _seen(self) -> set[int]:
        return set(self.visited.tolist())


def _patience(distribution: Distribution) -> int:
    return max(LEAST_PATIENCE, PATIENCE * len(distribution.x))
