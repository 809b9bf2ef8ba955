"""Where residuals are told: Gauss-Newton descents, which take turns with the pairs.

A descent has all the rows for as long as it gains. The pairs then go on from where they were, so
that a descent into a false minimum cannot mislead them, and the next descent starts from their
best row. Descents that set no record wait ever longer. Once several have ended at one minimum, or
one has left no residual, the distribution moves there to finish the work.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import APART, OLDEST, SAMPLES, Draw, Told
from gcmc_opt.optimizers.gcmc.descent import POINTS, Descent
from gcmc_opt.optimizers.gcmc.shared import Generation, Proposer, Request, Shared

FIRST_WAIT, LONGEST_WAIT = 0.25, 8.0  # rows for the others, for each that a descent has had
SAME = 1e-7  # two minima whose costs differ by this share are one
NEARLY = 1e-4  # a descent that is this close above the record is bound for it
AGREEING = 3  # descents from different points
LEVEL = 1e-10  # of the cost: samples that differ by less have nothing left to find
EXACT = 1e-22  # of the first cost
LUCK = 5  # how far chance can put the best row below a generation, in that generation's range
LAST_STEP = 1e-7  # in units of sigma0


class Fits(Proposer, record="Fits"):
    """Runs the descents, and keeps the rows that they learn from, in units of sigma0."""

    archive: list[Told]  # single rows, which are never copied, since they may be long
    descent: Descent | None
    start: Told | None  # of the next descent
    best: Told | None  # where a descent has ended
    first_cost: float
    wait: float  # rows until the next descent
    backoff: float
    agreeing: int  # descents that have ended at the record; negative once one has not
    silence: int  # generations without a result for the descent
    last_step: float  # σ for the finish, until the rows from before it have been learnt from

    def __init__(self) -> None:
        self.archive, self.descent, self.start, self.best = [], None, None, None
        self.first_cost, self.wait, self.backoff = 0.0, 0.0, FIRST_WAIT
        self.agreeing, self.silence, self.last_step = 0, 0, 0.0

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        at, n = shared.distribution, 1 if request.singly else request.room
        if not self.descent and self.start and self.wait <= 0:
            # The user's start is probably better than any sample about it.
            self.descent = Descent(self.start, None if self.best else at.point / at.unit)
        if not self.descent or len(self.descent.out) > 2 * len(at.x) + 4 * shared.popsize:
            return []
        try:
            with np.errstate(all="raise", under="ignore"):
                points = self.descent.next_points(self.archive, at, n, request.rng)
        except (np.linalg.LinAlgError, FloatingPointError):
            points = np.zeros(0)
        if not len(points):
            self._end(shared)
            return []
        return [Draw(APART, shared.space.rows(_within(shared, points * at.unit)))]

    def observe(self, shared: Shared, told: Told, known: bool) -> Told:
        if not told.residuals.size or shared.distribution.is_discrete:
            return told
        unit, descent = shared.distribution.unit, self.descent
        scaled = told.take(slice(None), shared.space.points(told.rows) / unit)
        mine: dict[int, int] = {}
        out = _within(shared, descent.out * unit) if descent else told.rows[:0]
        for j, point in enumerate(shared.space.points(told.rows) if len(out) else ()):
            if free := set(np.flatnonzero((out == point).all(axis=1))) - set(mine.values()):
                mine[j] = int(min(free))
        others = [j for j in range(len(told)) if j not in mine]
        self._remember(scaled, others)
        if descent and mine:
            descent.take(scaled.take([*mine]), [*mine.values()])
            self.silence = 0
            is_exact = descent.centre.costs[0] <= EXACT * self.first_cost
            if descent.is_over or is_exact or self._has_rejoined(descent):
                self._end(shared)
        return told.take(others) if mine else told

    def before_update(self, shared: Shared, generation: Generation) -> None:
        generation.take(APART)
        self.silence += 1
        if self.descent and self.silence > 2 * OLDEST and generation.of(SAMPLES):
            self._end(shared)  # its rows have been lost

    def update(self, shared: Shared, generation: Generation) -> None:
        if self.last_step:
            self._settle(shared)
            self.last_step = 0.0

    def stop_reasons(self, shared: Shared, reasons: dict[str, str]) -> dict[str, str]:
        """It is over once the descents agree, and the samples about their minimum show no slope."""
        if self.best is None or self.agreeing < AGREEING or not len(shared.noise.last):
            return reasons
        record = self.best.costs[0]
        if np.abs(shared.noise.last - record).max() < LEVEL * record:
            return reasons | {"converged": "several descents have ended at one minimum"}
        return reasons

    def _settle(self, shared: Shared) -> None:
        assert self.best is not None
        at = shared.distribution
        at.resize(min(1, self.last_step / at.sigma))
        at.move_to(_within(shared, self.best.rows * at.unit)[0])

    def _remember(self, told: Told, others: list[int]) -> None:
        kept = (POINTS + 1) * (told.rows.shape[1] + 1)
        good = np.flatnonzero((told.costs < np.inf) & (told.constraints < np.inf).all(axis=1))
        best = np.sort(good[np.lexsort((told.costs[good], told.violations()[good]))][:kept])
        rows = {j: told.take([j]) for j in best}
        self.archive = [*self.archive, *rows.values()][-kept:]
        self.wait -= len(others)
        if starts := [rows[j] for j in others if j in rows]:
            self.first_cost = self.first_cost or float(starts[0].costs[0])
            self.start = min([*starts, self.start or starts[0]], key=_rank)

    def _has_rejoined(self, descent: Descent) -> bool:
        """Whether a descent from elsewhere has all but reached the record, and can end there."""
        if self.best is None or descent.centre.violations()[0] or self.best.violations()[0]:
            return False
        record = self.best.costs[0]
        return bool(record < descent.centre.costs[0] <= (1 + NEARLY) * record)

    def _end(self, shared: Shared) -> None:
        assert self.descent is not None
        descent, end = self.descent, self.descent.centre
        before, cost = self.best, float(end.costs[0])
        same = before is not None and abs(before.costs[0] - cost) <= SAME * cost
        same = same or self._has_rejoined(descent)
        better = before is None or _rank(end) < _rank(before)
        self.agreeing = self.agreeing + 1 if same or before is None else -1 - abs(self.agreeing)
        self.backoff = FIRST_WAIT if better and not same else min(2 * self.backoff, LONGEST_WAIT)
        self.best = end if better else before
        self.descent, self.start = None, None
        self.wait = max(shared.popsize, self.backoff * descent.spent)
        if better and not same and not descent.converged:
            self.start, self.wait = end, 0  # it may only have been lost in noise
            self.agreeing -= 1  # for the same end will then be no news
        exact = cost <= EXACT * self.first_cost
        if (exact or self.agreeing >= AGREEING) and not end.violations()[0]:
            self.last_step, self.wait = LAST_STEP**2 if exact else LAST_STEP, np.inf
            self._settle(shared)


def has_caught_up(shared: Shared, cost: float) -> bool:
    """Whether the mean is a better answer than the best row, which has this cost.

    The descents leave the mean far behind. It is better only under noise, where the best row is
    merely the luckiest, and only once the samples do about as well as that row.
    """
    costs = shared.noise.last[shared.noise.last < np.inf]
    if not (shared.noise.drowns_model and len(costs)):
        return False
    return bool(costs.min() - cost <= LUCK * np.ptp(costs))


def _rank(row: Told) -> tuple[float, float]:
    return float(row.violations()[0]), float(row.costs[0])


def _within(shared: Shared, points: Array) -> Array:
    """A trip through the units of sigma0 may have left a bound or a whole number by rounding."""
    return shared.space.rounded(np.clip(points, *shared.space.limits(points.shape[1])))
