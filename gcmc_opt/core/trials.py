"""The one record of which points are out, and what each returned.

Memory is bounded. A trial that stays out for long is retired: only its id and a fingerprint of its
point remain, so that a late value is still recognised. The oldest of those go too. Finished trials
are listed only where the owner has given the record a `Table`.
"""

import copy
import math
import time
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import arguments
from gcmc_opt.core.best import Best
from gcmc_opt.core.draws import Told
from gcmc_opt.core.fingerprints import fingerprint
from gcmc_opt.core.objectives import Objectives
from gcmc_opt.core.table import Table
from gcmc_opt.core.trial import (
    CANCELLED,
    COMPLETE,
    FAILED,
    INJECTED,
    OUTSIDE,
    PENDING,
    SKIPPED,
    Trial,
    state_of,
)

MOST_RETIRED = 50_000  # this grows with the largest ask(n)
RECENTLY_TOLD = 128  # points that are known for certain if they are told again


class Trials(Stored, record="Trials"):
    """Gives each point an id as it goes out, takes its result, and keeps the counts and the best.

    A point is a row of numbers. The rows of an optimizer's plain `ask()` go out as one *batch*,
    with ids in a row and no `Trial` for each, since there may be a million of them.
    """

    count: int  # of the ids that have been given
    queued: Array  # the user's own points, which are the next to go out
    batch: Array
    batch_start: int  # the id of its first row
    out: dict[int, Trial]  # by id, the oldest first
    retired: np.ndarray  # a fingerprint and an id in each row
    recently_told: np.ndarray  # exact fingerprints
    jobs: dict[int, Trial]  # that `optimize` has taken on; a result waits here until it is told
    generation: list[int]  # the jobs that are to be told together
    table: Table | None
    best: Best
    evaluations: int
    iterations: int
    constraints: int | None  # how many each point has; None before the first value
    residuals: int | None
    objectives: Objectives | None = None  # if there are several
    last_ask: int | None  # its n; None for a plain ask()
    largest_ask: int

    def __init__(self, d: int, table: Table | None = None) -> None:
        self.count = self.batch_start = self.evaluations = self.iterations = self.largest_ask = 0
        self.queued, self.batch = np.empty((0, d)), np.empty((0, d))
        self.out, self.jobs, self.generation = {}, {}, []
        self.retired, self.recently_told = np.empty((0, 2), np.int64), np.empty(0, np.int64)
        self.table, self.best = table, Best()
        self.constraints = self.residuals = self.objectives = self.last_ask = None

    @property
    def dimension(self) -> int:
        return int(self.queued.shape[1])

    @property
    def batch_ids(self) -> range:
        return range(self.batch_start, self.batch_start + len(self.batch))

    @property
    def finished_jobs(self) -> list[Trial]:
        """The jobs at which f was called, and whose results wait to be told."""
        return [job for job in self.jobs.values() if job.state in (COMPLETE, FAILED)]

    @property
    def not_evaluated(self) -> int:
        """How many trials were injected, skipped or cancelled."""
        return self.count - self.evaluations - len(self.out) - len(self.batch) - len(self.retired)

    def enqueue(self, X: Array) -> None:
        self.queued = np.concatenate([self.queued, X])

    def dequeue(self, n: int) -> Array:
        """Take up to n of the user's own points."""
        taken, self.queued = self.queued[:n], self.queued[n:]
        return taken

    def hand_out(self, point: Array, origin: Stored | None = None) -> Trial:
        """Record that `point` has gone out, as a new trial."""
        index, trial = self._index, Trial(self.count, point, origin, self._now())
        self.count += 1
        self.out[trial.id] = trial
        index.setdefault(fingerprint(point), []).append(trial)
        return trial

    def hand_out_batch(self, rows: Array) -> None:
        self.batch, self.batch_start = rows, self.count
        self.count += len(rows)

    def pending_at(self, point: Array) -> list[Trial]:
        """The trials that are out with this point, as far as float32 can tell; the oldest first."""
        return self._index.get(fingerprint(point), [])

    def retired_at(self, key: int) -> list[int]:
        """The ids of the retired trials that have this fingerprint."""
        return list(self.retired[self.retired[:, 0] == key, 1].tolist())

    def has_result(self, id: int) -> bool:
        """Whether a job has finished this trial, so that its result waits to be told."""
        return id in self.jobs and self.jobs[id].state != PENDING

    def retire(self, ids: Iterable[int], dtype: type = np.float32) -> None:
        """Keep of these trials only their ids, and the fingerprints of their points in `dtype`."""
        entries = [(fingerprint(self._take_out(id).point, dtype), id) for id in ids]
        retired = np.concatenate([self.retired, np.array(entries, np.int64).reshape(-1, 2)])
        self.retired = retired[-max(MOST_RETIRED, 4 * self.largest_ask) :]

    def settle_widths(self, told: Told) -> None:
        """Refuse results with other numbers of constraints or residuals than the first ones had."""
        widths = arguments.settle_widths(told, self.constraints, self.residuals)
        self.constraints, self.residuals = widths

    def enter(self, ids: Sequence[int], told: Told, outside: bool = False) -> None:
        """Record the results of trials that are out. A whole batch comes first among them.

        Args:
            outside: The points lie outside the space, so that none can be the best.
        """
        counted = np.ones(len(told), bool)
        if self.jobs:
            counted[:] = [id not in self.jobs or self.jobs[id].state != SKIPPED for id in ids]
        best, evaluations = copy.copy(self.best), self.evaluations + int(counted.sum())
        if not outside and (i := best.consider(told)) is not None:
            best.evaluation = self.evaluations + int(counted[: i + 1].sum())
        first = len(self.batch) if ids[0] in self.batch_ids else 0
        singles = [self._known(ids[i], told.rows[i]) for i in range(first, len(ids))]
        keys = [fingerprint(row, np.float64) for row in told.rows[first:]]
        recent = (
            np.append(self.recently_told, keys)[-RECENTLY_TOLD:] if keys else self.recently_told
        )

        def commit() -> None:
            self.best, self.evaluations, self.recently_told = best, evaluations, recent
            if first:
                self.batch = np.empty((0, self.dimension))
            for i, trial in enumerate(singles, first):
                self._close(trial.id)
                if self.table and counted[i]:
                    state = OUTSIDE if outside else state_of(told.take([i]))
                    self.table.add(trial, state, told.take([i]), self._now())
            self.release(ids)

        try:
            commit()
        except BaseException:  # the results are paid for, and it does no harm to commit twice
            self.recover()
            commit()
            raise

    def enter_known(self, told: Told, outside: bool = False) -> int | None:
        """Record results that the user has brought, and return the index of a new best one."""
        if (best := None if outside else self.best.consider(told)) is not None:
            self.best.evaluation = self.evaluations
        first, self.count = self.count, self.count + len(told)
        for i in range(len(told)) if self.table else ():
            assert self.table is not None
            state = OUTSIDE if outside else INJECTED
            self.table.add(Trial(first + i, told.rows[i]), state, told.take([i]))
        return best

    def cancel(self, id: int, point: Array) -> None:
        """Record that a trial that is out will never be told."""
        trial = self._known(id, point)
        self._close(id)
        self.release([id])
        if self.table:
            self.table.add(trial, CANCELLED, Told(point[None], np.full(1, np.inf)), self._now())

    def release(self, ids: Iterable[int]) -> None:
        """Take these trials off the list of jobs."""
        if self.jobs:
            gone = set(ids)
            self.generation = [id for id in self.generation if id not in gone]
            for id in gone:
                self.jobs.pop(id, None)

    def was_just_told(self, point: Array) -> bool:
        return fingerprint(point, np.float64) in self.recently_told

    def recover(self) -> None:
        """Drop what is derived from the rest, since an exception may have left it half changed."""
        vars(self).pop("_index", None)

    def _known(self, id: int, point: Array) -> Trial:
        """The fullest record of a trial that is out."""
        return self.jobs[id] if self.has_result(id) else self.out.get(id) or Trial(id, point)

    def _close(self, id: int) -> None:
        if id in self.out:
            self._take_out(id)
        else:
            self.retired = self.retired[self.retired[:, 1] != id]

    def _take_out(self, id: int) -> Trial:
        index, trial = self._index, self.out.pop(id)
        index[key := fingerprint(trial.point)].remove(trial)
        if not index[key]:
            del index[key]
        return trial

    def _now(self) -> float:
        # Without times, equal searches give equal checkpoints.
        return time.time() if self.table and self.table.timed else math.nan

    @cached_property
    def _index(self) -> dict[int, list[Trial]]:
        index: dict[int, list[Trial]] = {}
        for trial in self.out.values():
            index.setdefault(fingerprint(trial.point), []).append(trial)
        return index
