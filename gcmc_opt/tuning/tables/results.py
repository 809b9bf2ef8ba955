"""The results that go with some rows: those that the user passes, or the table's own columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt.core.trial import CANCELLED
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
    """Gather the results. `values` and `constraints` may name columns, and None names our own.

    Args:
        blank_fails: A blank in such a column is a failure, as in `Tuner.trials`. Otherwise the row
            is left out, since its result has not come yet.
    """
    values = list(values) if hasattr(values, "__next__") else values
    value_names = _names(values, rows)
    values = None if value_names else values
    _refuse_lost_values(rows, values)
    parts = [_taken(part, rows.places, rows.passed) for part in (values, constraints, residuals)]
    every, waiting = Results(list(range(len(rows))), *parts), set()
    if value_names or (values is None and residuals is None):
        table = _values(rows, value_names or rows.value_columns)
        for i, row in enumerate(table):
            failed = any(x is not None and math.isnan(x) for x in row)
            if None in row and not failed and (rows.state(i) in NOT_RUN or not blank_fails):
                waiting.add(i)
            elif rows.state(i) == CANCELLED:
                raise ValueError(f"{rows.name(i)} has a value, but its state is cancelled")
        numbers = [[math.nan if x is None else x for x in row] for row in table]
        every = every._replace(values=[row if len(row) > 1 else row[0] for row in numbers])
    names = [constraints] if isinstance(constraints, str) else constraints
    named = isinstance(names, list | tuple) and bool(names) and isinstance(names[0], str)
    if named or constraints is None:
        G = _constraints(rows, list(names) if named else None)
        G = None if G is None or (blank_fails and np.isnan(G).all()) else G
        every = every._replace(constraints=G)
        if G is not None and not blank_fails and np.shape(every.values)[:1] == (len(rows),):
            blank = np.flatnonzero(np.isnan(G).any(axis=1)).tolist()
            waiting |= {i for i in blank if not _has_failed(list(every.values)[i])}
    return every.only([i for i in every.rows if i not in waiting])


def _names(values: Any, rows: Rows) -> list[str]:
    """The columns that `values` names: one, or with several objectives a list of them."""
    if isinstance(values, str):
        return [values]
    is_list = len(rows.value_columns) > 1 and isinstance(values, list | tuple)
    return list(values) if is_list and all(isinstance(each, str) for each in values) else []


def _values(rows: Rows, columns: list[str]) -> list[list[float | None]]:
    """For each row, what `Rows.value` gives for each objective."""
    if len(columns) != len(rows.value_columns):
        raise ValueError(f"values must name a column for each of {rows.value_columns}, in a list")
    which = "their column" if len(columns) == 1 else "their columns in a list"
    _require(rows, columns, f". Pass the values, or name {which}")
    return [[rows.value(i, name) for name in columns] for i in range(len(rows))]


def _constraints(rows: Rows, columns: list[str] | None) -> np.ndarray | None:
    """The constraints in the table, with NaN for a blank; None if it has none."""
    _require(rows, columns or [], "")
    found = [rows.constraints(i, columns) or [math.nan] for i in range(len(rows))]
    filled = [i for i, row in enumerate(found) if not np.isnan(row).all()]
    if not filled and not (rows.has_column(rows.own["constraints"]) or columns):
        return None
    width = len(found[filled[0]]) if filled else 1
    for i in filled:
        if len(found[i]) != width:
            raise ValueError(f"{rows.name(i)} has {len(found[i])} constraints, and not {width}")
    return np.array([row if len(row) == width else [math.nan] * width for row in found])


def _require(rows: Rows, columns: list[str], advice: str) -> None:
    for column in columns:
        if len(rows) and not rows.has_column(column):
            raise ValueError(f"{rows.source} has no column {column!r}{advice}")


def _has_failed(value: Any) -> bool:
    entries = value.values() if isinstance(value, dict) else np.ravel(value)
    return any(isinstance(x, float | np.floating) and not math.isfinite(x) for x in entries)


def _refuse_lost_values(rows: Rows, values: Any) -> None:
    """An empty row is left out, which must not cost a value."""
    empty = sorted(set(range(rows.passed)) - set(rows.places))
    if empty and (lost := _taken(values, empty, rows.passed)) is not values:
        for place, value in zip(empty, lost, strict=True):
            if not all(map(cells.is_blank, np.ravel(value))):
                raise ValueError(f"points[{place}] is empty, but its value is {value!r}")


def _taken(part: Any, places: list[int], n: int) -> Any:
    """The entries of `part` at `places`, if it has n. Otherwise a later check will refuse it."""
    if len(places) == n or isinstance(part, str) or not hasattr(part, "__len__") or len(part) != n:
        return part
    entries = list(np.asarray(part) if hasattr(part, "columns") else part)
    return [entries[i] for i in places]
