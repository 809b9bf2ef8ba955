"""A Tuner's trials as lists of dicts, ready for `pandas.DataFrame`."""

from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core import columns
from gcmc_opt.core.trial import COMPLETE, FAILED, Trial
from gcmc_opt.core.trials import Trials
from gcmc_opt.space.named import ALONE, Named
from gcmc_opt.tuning.tables.rows import parameter_columns


def with_results(space: Named, trials: Trials, sign: float) -> list[dict[str, Any]]:
    """The point and the outcome of each trial that has a result, in the order of the results."""
    finished = [trial for trial in _closed(trials) if trial.result]
    return [row(space, trial, {}, columns.outcome(trial, sign)) for trial in finished]


def pending(space: Named, trials: Trials) -> list[dict[str, Any]]:
    return [row(space, trial, {"trial": trial.id}, {}) for trial in _open(trials)]


def records(space: Named, trials: Trials, sign: float) -> list[dict[str, Any]]:
    rows = []
    for trial in sorted([*_closed(trials), *_open(trials)], key=lambda trial: trial.id):
        after = {**columns.outcome(trial, sign), "state": trial.state, **columns.times(trial)}
        rows.append(row(space, trial, {"trial": trial.id}, after))
    return rows


def row(
    space: Named, trial: Trial, before: dict[str, Any], after: dict[str, Any]
) -> dict[str, Any]:
    """A trial's parameters, between columns of ours."""
    names = space.names
    first, last = (
        {columns.own_column(name, names): cell for name, cell in ours.items()}
        for ours in (before, after)
    )
    return first | _point(space, trial.point) | last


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
    held = [job for job in trials.jobs.values() if job.state in (COMPLETE, FAILED)]
    return [*(trials.table.trials() if trials.table else ()), *held]


def _open(trials: Trials) -> list[Trial]:
    return [trial for trial in trials.out.values() if not trials.has_result(trial.id)]
