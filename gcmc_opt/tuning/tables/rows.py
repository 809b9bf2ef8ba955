"""The points, ids and results in a list of dicts, a `DataFrame` or a CSV file."""

import functools
import itertools
import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.columns import OURS, entry_columns, own_columns, value_columns
from gcmc_opt.core.objectives import Objectives
from gcmc_opt.core.trial import CANCELLED, FAILED, PENDING
from gcmc_opt.space.named import ALONE, Named, Slot
from gcmc_opt.tuning.tables import cells, files
from gcmc_opt.tuning.tables.files import plain

FAILURES = (FAILED, "fail", "failure", "nan")  # as a value or a state
NOT_RUN = (PENDING, CANCELLED)


class NotInSpace(ValueError):
    """A row is well formed, but no point of the space can stand for it."""


class Rows:
    """What the user has passed as points. Empty rows are left out.

    Attributes:
        places: For each row, its index among those that were passed.
        passed: How many were passed.
    """

    def __init__(self, space: Named, points: Any, objectives: Objectives | None) -> None:
        self.space, self.own = space, own_columns(space.names, objectives)
        self.value_columns = value_columns(space.names, objectives)
        self.parameters = dict.fromkeys([*space.names, *parameter_columns(space)])
        read = [self.own[name] for name in ("trial", "constraints", "state")]
        self.known = dict.fromkeys([*read, *self.value_columns]) | self.parameters
        self.source = "points"
        given = self._dicts(points)
        self.passed, self._renamed = len(given), self._renaming(given)
        rows = [{self._renamed[name]: cell for name, cell in row.items()} for row in given]
        self.places = [i for i, row in enumerate(rows) if not self._is_empty(row)]
        self.rows = [rows[i] for i in self.places]
        self.mark = cells.decimal_mark(
            cell for row in self.rows for name, cell in row.items() if name in self.known
        )

    def __len__(self) -> int:
        return len(self.rows)

    def name(self, i: int) -> str:
        """How messages call row i."""
        place = self.places[i]
        return (
            f"points[{place}]" if self.source == "points" else f"row {place + 1} of {self.source}"
        )

    def id(self, i: int) -> int | None:
        """The row's trial, if it names one."""
        with self._blaming(i):
            id = cells.number(self.own["trial"], self.rows[i].get(self.own["trial"]), self.mark)
            if not (math.isnan(id) or id.is_integer()):
                raise ValueError(f"{self.own['trial']!r} holds {id}, which is not a trial's id")
        return None if math.isnan(id) else int(id)

    def has_point(self, i: int) -> bool:
        """Whether the row has a column for any parameter, or one such as "temp (C)" for `temp`."""
        if any(name in self.parameters for name in self.rows[i]):
            return True
        words = "|".join(re.escape(plain(name)) for name in self.space.names)
        others = (plain(str(name)) for name in self.rows[i] if name not in self.known)
        return any(re.match(rf"({words})(?![^\W\d_])", name) for name in others)

    def point(self, i: int, asked: Array | None = None) -> tuple[Array, str]:
        """The row's free numbers and why they lie outside the space, as `Named.read` gives them.

        Args:
            asked: The numbers of its trial, which decide a choice that the row leaves in doubt.
        """
        row, doubts = self.rows[i], []

        def was(slot: Slot) -> int | None:
            with suppress(KeyError, ValueError):  # the row is in another branch
                if asked is not None:
                    return int(slot.numbers(self._as_dict(self.space.point(asked))[slot.name])[0])
            return None

        def numbers_of(slot: Slot) -> Array:
            if slot.values is None:
                return self._numbers(row, slot)
            places = cells.choices(self._cell(row, slot.name), slot.values, self.mark, was(slot))
            if not places:
                raise NotInSpace(
                    f"{slot.name!r} must be one of {slot.values!r}, got {row[slot.name]!r}"
                )
            if len(places) > 1:
                doubts.append((slot.name, [slot.values[place] for place in places]))
            return np.array([float(places[0])])

        with self._blaming(i):
            found = self.space.read(numbers_of)
            for name, values in doubts:
                raise ValueError(f"{name!r} holds {row[name]!r}, which could be any of {values!r}")
        return found

    def points_inside(self) -> Array:
        """The free numbers of every row, each of which must be a point of the space."""
        points = [self.point(i) for i in range(len(self))]
        for i, (_, outside) in enumerate(points):
            if outside:
                raise ValueError(f"{self.name(i)}: {outside}")
        return np.reshape([free for free, _ in points], (len(self), self.space.cube.d))

    def usable_points(self, rows: list[int]) -> tuple[dict[int, tuple[Array, str]], list[str]]:
        """What `point` gives, by the place among `rows`; and why it gives nothing for the others.

        If it gives nothing for any of them, that is an error.
        """
        points, causes = {}, []
        for place, i in enumerate(rows):
            try:
                points[place] = self.point(i)
            except NotInSpace as error:
                causes.append(str(error))
        if causes and not points:
            raise ValueError(causes[0])
        return points, causes

    def has_results(self) -> bool:
        """Whether a column of values is there, and not wholly blank."""
        every = (self.value(i, name) for i in range(len(self)) for name in self.value_columns)
        return any(value is not None for value in every)

    def unread_numbers(self) -> list[Any]:
        """The columns that are not read, although the first row has a number in them."""
        ours = (*self.known, *self.own.values(), *OURS, "", "Unnamed: 0", "index")
        first = self.rows[0] if self.rows else {}
        return [n for n, c in first.items() if n not in ours and math.isfinite(cells.amount(c, ""))]

    def has_column(self, name: str) -> bool:
        return self._find(name) in self._renamed.values()

    def state(self, i: int) -> str:
        """The row's state in lower case, or "" if it has none."""
        state = self.rows[i].get(self.own["state"])
        return plain(state) if isinstance(state, str) else ""

    def value(self, i: int, column: str) -> float | None:
        """The number in the row's `column`: NaN for a failure, and None if it is blank."""
        cell = self.rows[i].get(self._find(column))
        if isinstance(cell, str) and plain(cell) in FAILURES:
            return math.nan
        with self._blaming(i):
            value = cells.number(column, cell, self.mark)
        return None if math.isnan(value) and self.state(i) not in FAILURES else value

    def constraints(self, i: int, columns: list[str] | None) -> list[float] | None:
        """The row's constraints, with NaN for a blank; or None if it has no column for them.

        Args:
            columns: Those that hold one constraint each, if the user has named them.
        """
        row, name = self.rows[i], self.own["constraints"]
        if columns is None and name in row:
            with self._blaming(i):
                blank = cells.is_blank(row[name])
                return [math.nan] if blank else [*cells.array(name, row[name], self.mark, None)]
        entries = (f"{name}[{j}]" for j in itertools.count())
        columns = columns or [*itertools.takewhile(row.__contains__, entries)]
        with self._blaming(i):
            return [cells.number(c, row.get(self._find(c)), self.mark) for c in columns] or None

    def _dicts(self, points: Any) -> list[Mapping[Any, Any]]:
        if isinstance(points, os.PathLike) or (
            isinstance(points, str) and points.lower().endswith(files.SUFFIXES)
        ):
            self.source = os.fspath(points)
            return list(files.read_rows(Path(points).expanduser(), self.known))
        if hasattr(points, "to_dicts"):  # polars
            return list(points.to_dicts())
        if hasattr(points, "columns") and hasattr(points, "to_dict"):  # pandas
            return _from_pandas(points)
        if isinstance(points, Mapping | str) or not np.iterable(points):
            raise TypeError(f"points must be a list; give one point as [point], got {points!r}")
        return [self._as_dict(point) for point in points]

    def _as_dict(self, point: Any) -> Mapping[Any, Any]:
        if hasattr(point, "to_dict") and not self.space.alone:  # a row of a DataFrame
            point = point.to_dict()
        if self.space.alone:
            slot = self.space.slots[0]
            is_row = isinstance(point, Mapping) and not cells.choices(point, slot.values or [], "")
            return point if is_row else {ALONE: point}
        if isinstance(point, numbers.Integral):
            return {self.own["trial"]: point}
        if not isinstance(point, Mapping):
            names = self.space.names
            raise ValueError(f"a point must be a dict with the keys {names}, got {point!r}")
        return point

    def _renaming(self, rows: list[Mapping[Any, Any]]) -> dict[Any, Any]:
        """For each column, our name for it, if it differs from that only in case or blanks."""
        given = dict.fromkeys(name for row in rows for name in row)
        renamed = {name: name for name in given}
        if given.keys() <= self.known.keys():
            return renamed
        ours: dict[str, list[str]] = {}
        for name in self.known:
            if name not in given:
                ours.setdefault(plain(name), []).append(name)
        for name in given:
            if name not in self.known and len(like := ours.get(plain(str(name)), [])) == 1:
                if like[0] in renamed.values():
                    raise ValueError(f"{self.source} has two columns that could be {like[0]!r}")
                renamed[name] = like[0]
        return renamed

    def _find(self, column: str) -> Any:
        """The rows' name for a column that the user names, whatever its case."""
        if column in self._renamed or column in self.known:
            return self._renamed.get(column, column)
        names = self._renamed.values()
        return next((name for name in names if plain(str(name)) == plain(column)), column)

    def _is_empty(self, row: Mapping[Any, Any]) -> bool:
        blanks = (
            slot.values and any(map(cells.is_blank, slot.values)) for slot in self.space.slots
        )
        return bool(row) and all(map(cells.is_blank, row.values())) and not all(blanks)

    def _cell(self, row: Mapping[Any, Any], name: str) -> Any:
        if name in row:
            return row[name]
        advice = ""
        if any(plain(name) in plain(str(key)) and set(str(key)) & set(";\t|,") for key in row):
            advice = ". It was read with the wrong separator; pass the file's path instead"
        raise ValueError(
            f"{name!r} is missing. A point has the keys {self.space.names}, and this one has "
            f"{list(row)}{advice}"
        )

    def _numbers(self, row: Mapping[Any, Any], slot: Slot) -> Array:
        entries = entry_columns(slot.name, shape := tuple(slot.shape))
        if slot.name not in row and entries[0] in row:
            for name in map(str, row.keys() - self.parameters):
                if re.fullmatch(re.escape(slot.name) + r"\[[\d, ]+\]", name):
                    raise ValueError(f"{name!r} is not an entry of {slot.name!r}, of shape {shape}")
            found = np.array([cells.number(e, self._cell(row, e), self.mark) for e in entries])
        elif cells.is_blank(cell := self._cell(row, slot.name)):
            found = np.array([math.nan])
        else:
            found = cells.array(slot.name, cell, self.mark, shape)
        if np.isnan(found).any():
            raise ValueError(f"{slot.name!r} is blank or NaN")
        return found

    @contextmanager
    def _blaming(self, i: int) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            raise type(error)(f"{self.name(i)}: {error}") from None


@functools.lru_cache(maxsize=4)
def parameter_columns(space: Named) -> tuple[str, ...]:
    """A column for each choice and for each number of the space."""
    every = (name for slot in space.slots for name in entry_columns(slot.name, tuple(slot.shape)))
    return tuple(dict.fromkeys(every))


def _from_pandas(frame: Any) -> list[Mapping[Any, Any]]:
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"points has two columns called {twice!r}")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return list((frame.reset_index(levels) if levels else frame).to_dict("records"))
