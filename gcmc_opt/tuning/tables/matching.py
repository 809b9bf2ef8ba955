"""Which trial a row is about: the one with its id, or else the only one near its point."""

import math
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.trial import CANCELLED
from gcmc_opt.core.trials import Trials
from gcmc_opt.space.cube import Cube
from gcmc_opt.space.named import ROUNDING
from gcmc_opt.tuning.tables.rows import Rows
from gcmc_opt.tuning.visited import Visited, key

NEAR = 0.005  # of a range: so far may a number be from the one that was asked
MOST_ROUNDING = 0.05  # and so far, if its last digit says that it was rounded


class Found(NamedTuple):
    """A row's trial, and the point at which it was really run."""

    id: int
    point: Array
    outside: str  # why that point is not in the space, or ""


def find(rows: Rows, which: list[int], trials: Trials, visited: Visited) -> list[Found]:
    """The trial of each of these rows, or an error that says why one has none. Nothing changes."""
    found = {i: _by_id(rows, i, id, trials) for i in which if (id := rows.id(i)) is not None}
    taken: set[int] = set()
    for i, each in found.items():
        if each.id in taken:
            raise ValueError(f"{rows.name(i)} is told twice: two rows have the id {each.id}")
        taken.add(each.id)
    _warn_of_slipped_ids(rows, found, trials)
    points = {i: rows.point(i) for i in which if i not in found}
    for i, (point, outside) in points.items():  # first, so that no nearby row takes their trials
        same = [t.id for t in trials.pending_at(point) if np.array_equal(t.point, point)]
        if ids := [id for id in same or trials.retired_at(key(point)) if id not in taken]:
            found[i] = Found(next(filter(trials.has_result, ids), ids[0]), point, outside)
            taken.add(found[i].id)
    for i, (point, outside) in points.items():
        if i not in found:
            id = _by_nearness(rows.name(i), point, rows.space.cube, trials, taken, outside, visited)
            found[i] = Found(id, point, outside)
            taken.add(id)
    return [found[i] for i in which]


def is_close(cube: Cube, asked: Array, used: Array) -> bool:
    """Whether a search may take the value at `used` for that at `asked`."""
    apart = np.abs(cube.rows(asked) - cube.rows(used))
    return bool((apart <= np.where(cube.choice, 0, MOST_ROUNDING)).all())


def _by_id(rows: Rows, i: int, id: int, trials: Trials) -> Found:
    if id in trials.out:
        asked = trials.out[id].point
        return Found(id, *rows.point(i, asked)) if rows.has_point(i) else Found(id, asked, "")
    if id in trials.retired[:, 1]:
        return Found(id, *rows.point(i))
    twice = "is told twice. Pass only the rows whose ids are in `pending`"
    cause = twice if 0 <= id < trials.count else "was never asked"
    if trials.table and trials.table.state(id) == CANCELLED:
        cause = "was cancelled. To bring in its result after all, use inject(points, values)"
    raise ValueError(f"{rows.name(i)}, which is trial {id}, {cause}")


def _warn_of_slipped_ids(rows: Rows, found: dict[int, Found], trials: Trials) -> None:
    for i, each in found.items():
        ids = [trial.id for trial in trials.pending_at(each.point)]
        if ids and each.id not in ids and each.id in trials.out:
            message = f"{rows.name(i)} has the id {each.id}, but the point of trial {ids[0]}"
            warnings.warn(f"{message}. Have the ids slipped?", stacklevel=4)
            return


def _by_nearness(
    name: str,
    point: Array,
    cube: Cube,
    trials: Trials,
    taken: set[int],
    outside: str,
    visited: Visited,
) -> int:
    """The one trial that is out and near `point`. Trials that have just been told compete too."""
    told = trials.table.latest() if trials.table else []
    rivals = [*((trial.id, trial.point) for trial in trials.out.values()), *told]
    X = np.reshape([numbers for _, numbers in rivals], (len(rivals), cube.d))
    apart, ranges = np.abs(X - point), np.where(cube.choice, 0, cube.high - cube.low)
    rounding = np.minimum([_last_digit(x) / 2 for x in point.tolist()], MOST_ROUNDING * ranges)
    rounded = apart <= np.maximum(rounding * (1 + 1e-9), ROUNDING * np.abs(point) * (ranges > 0))
    near = rounded | (np.abs(cube.rows(X) - cube.rows(point)) <= NEAR) & (apart <= NEAR * ranges)
    cause = "is told twice" if point in visited else "was never asked"
    for close in rounded.all(axis=1), near.all(axis=1):
        ids = [rivals[j][0] for j in np.flatnonzero(close)]
        free = [id for id in ids if id in trials.out and id not in taken]
        if free and len(np.unique(X[close], axis=0)) == 1:
            return free[0]
        if free:
            raise ValueError(
                f"{name} is near the trials {sorted(ids)[:5]}, so it could be any of them. Use "
                'ids: take the rows from `pending`, and keep their column "trial"'
            )
        if ids:
            cause = "is told twice"
            break
    raise ValueError(
        f"{name} {cause}{f' ({outside})' * bool(outside)}. If its values have been changed, use "
        'ids: take the rows from `pending`, and keep their column "trial". For points of your own, '
        "use inject(points, values)"
    )


def _last_digit(x: float) -> float:
    """The place value of the last digit of `x` that is not 0."""
    return math.inf if x == 0 else 10.0 ** int(Decimal(repr(x)).normalize().as_tuple().exponent)
