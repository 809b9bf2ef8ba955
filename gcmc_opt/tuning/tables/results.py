"""The results that go with some rows: those that the user passes, or the table's own columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt.tuning.tables import cells
from gcmc_opt.tuning.tables.rows import NOT_RUN, Rows


class Results(NamedTuple):
    """The rows that have a result, and for each of those what `tell` takes."""

    rows: list[int]
    values: Any
    constraints: Any
    residuals: Any

    def only(self, kept: list[int]) -> "Results":
        """The results at these places among `rows`."""
        parts = (_taken(part, kept, len(self.rows)) for part in self[1:])
        return Results([self.rows[i] for i in kept], *parts)


def of(rows: Rows, values: Any, constraints: Any, residuals: Any, blank_fails: bool) -> Results:
    """Gather the results. `values` may name a column, and None names the column `value`.

    Args:
        blank_fails: A blank value in that column is a failure, as in `Tuner.trials`. Otherwise
            the row is left out, since its result has not come yet.
    """
    values = list(values) if hasattr(values, "__next__") else values
    if rows.passed > len(rows) and not isinstance(values, str):
        empty = sorted(set(range(rows.passed)) - set(rows.places))
        lost = _taken(values, empty, rows.passed)
        for place, value in zip(empty, lost if lost is not values else (), strict=False):
            if not cells.is_blank(value):
                raise ValueError(f"points[{place}] is empty, but its value is {value!r}")
    parts = [_taken(part, rows.places, rows.passed) for part in (values, constraints, residuals)]
    every = Results(list(range(len(rows))), *parts)
    if not isinstance(values, str) and (values is not None or residuals is not None):
        return every
    column = rows.own["value"] if values is None else values
    if len(rows) and not rows.has_column(column):
        raise ValueError(
            f"{rows.source} has no column {column!r}. Pass the values, or the name of their column"
        )
    numbers = [rows.value(i, column) for i in every.rows]
    kept = [
        i
        for i, number in enumerate(numbers)
        if number is not None or (blank_fails and rows.state(i) not in NOT_RUN)
    ]
    some = every._replace(values=[math.nan if x is None else x for x in numbers]).only(kept)
    return some if constraints is not None else some._replace(constraints=rows.constraints(kept))


def _taken(part: Any, places: list[int], n: int) -> Any:
    """The entries of `part` at `places`, if it has n. Otherwise a later check will refuse it."""
    if len(places) == n or isinstance(part, str) or not hasattr(part, "__len__") or len(part) != n:
        return part
    entries = list(np.asarray(part) if hasattr(part, "columns") else part)
    return [entries[i] for i in places]
