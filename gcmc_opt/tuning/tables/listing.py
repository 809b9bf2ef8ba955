"""A Tuner's trials as lists of dicts, ready for `pandas.DataFrame`."""

from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core import columns
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.core.trial import OUTSIDE, Trial
from gcmc_opt.core.trials import Trials
from gcmc_opt.space.named import ALONE, Named
from gcmc_opt.tuning.archive import front_of
from gcmc_opt.tuning.tables.rows import parameter_columns


class Listing:
    """Makes the lists for one Tuner."""

    def __init__(self, space: Named, trials: Trials, sign: float) -> None:
        self.space, self.trials, self.sign = space, trials, sign
        self.own = columns.own_columns(space.names, trials.objectives)
        self.values = columns.value_columns(space.names, trials.objectives)

    def with_results(self) -> list[dict[str, Any]]:
        """The point and the outcome of each trial that has a result, in the order of those."""
        return [self._outcome(trial) for trial in _closed(self.trials) if trial.result]

    def pending(self) -> list[dict[str, Any]]:
        return [self._ours(trial=t.id) | _point(self.space, t.point) for t in _open(self.trials)]

    def records(self) -> list[dict[str, Any]]:
        every = sorted([*_closed(self.trials), *_open(self.trials)], key=lambda trial: trial.id)
        return [
            self._ours(trial=t.id)
            | self._outcome(t)
            | self._ours(state=t.state, **columns.times(t))
            for t in every
        ]

    def front(self) -> list[dict[str, Any]]:
        return [self._ours(trial=t.id) | self._outcome(t) for t in front_trials(self.trials)]

    def _outcome(self, trial: Trial) -> dict[str, Any]:
        values = columns.values(trial, self.sign, self.trials.objectives)
        row = _point(self.space, trial.point) | dict(zip(self.values, values, strict=True))
        return row | self._ours(**columns.constraints(trial))

    def _ours(self, **cells: Any) -> dict[str, Any]:
        return {self.own[name]: cell for name, cell in cells.items()}


def front_trials(trials: Trials) -> list[Trial]:
    """The feasible and acceptable trials that no other dominates, sorted by the first objective."""
    assert trials.objectives is not None
    inside = [trial for trial in _closed(trials) if trial.result and trial.state != OUTSIDE]
    if not inside:
        return []
    told = joined([trial.result for trial in inside if trial.result])
    return [inside[i] for i in front_of(told, trials.objectives.limits)]


def front_results(trials: Trials) -> Told | None:
    """The results of `front_trials`, which are far quicker to get; None if there are none."""
    assert trials.objectives is not None and trials.table is not None
    parts = [trials.table.results(), *(trial.result for trial in trials.finished_jobs)]
    if not (known := [part for part in parts if part]):
        return None
    told = joined(known)
    return told.take(front_of(told, trials.objectives.limits)) or None


def csv_cells(space: Named, numbers: Array) -> list[Any]:
    """A point's entry for each of `parameter_columns`; None where a parameter is not in use."""
    entries: dict[str, Any] = {}
    arrays = {slot.name for slot in space.slots if slot.shape}
    for name, value in _point(space, numbers).items():
        if name in arrays and isinstance(value, np.ndarray):
            names = columns.entry_columns(name, value.shape)
            entries.update(zip(names, value.ravel().tolist(), strict=True))
        else:
            entries[name] = "None" if value is None else value
    return [entries.get(name) for name in parameter_columns(space)]


def _point(space: Named, numbers: Array) -> dict[str, Any]:
    point = space.point(numbers)
    return {ALONE: point} if space.alone else dict(point)


def _closed(trials: Trials) -> list[Trial]:
    """The trials that were told or cancelled, and the finished jobs that are still to be told."""
    return [*(trials.table.trials() if trials.table else ()), *trials.finished_jobs]


def _open(trials: Trials) -> list[Trial]:
    return [trial for trial in trials.out.values() if not trials.has_result(trial.id)]
