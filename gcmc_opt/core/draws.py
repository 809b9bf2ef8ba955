"""Rows on their way out, and values on their way in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

SAMPLES = "samples"  # the kind of draw that fills a generation; an optimizer may have others
APART = "apart"  # fills one too, but belongs to a search of its own beside the samples
INJECTED = "injected"
STALE = "stale"  # has no say in the next step, as when it was asked before a restart

OLDEST = 3  # generations after which a draw is too stale to take part in one; tuned on BBOB


class Told(Stored, record="Told"):
    """Rows with all that their evaluations returned. Once it is whole, nothing changes it."""

    rows: Array  # (n, d)
    costs: Array  # (n,); lower is better, a failure is +inf, and NaN is not yet told
    constraints: Array  # (n, k); k may be 0, and a failure is +inf
    residuals: Array  # (n, m); likewise
    objectives: Array | None = None  # the costs of several, of which `costs` has the first

    def __init__(
        self,
        rows: Array,
        costs: Array,
        constraints: Array | None = None,
        residuals: Array | None = None,
        objectives: Array | None = None,
    ) -> None:
        none = np.empty((len(rows), 0))
        self.rows, self.costs, self.objectives = rows, costs, objectives
        self.constraints = none if constraints is None else constraints
        self.residuals = none if residuals is None else residuals

    def __len__(self) -> int:
        return len(self.costs)

    def take(self, index: Any, rows: Array | None = None) -> "Told":
        """Some of the rows; or their results, as those of other `rows`."""
        rows = self.rows[index] if rows is None else rows
        several = None if self.objectives is None else self.objectives[index]
        parts = self.costs[index], self.constraints[index], self.residuals[index]
        return Told(rows, *parts, several)

    def without_residuals(self) -> "Told":
        return Told(self.rows, self.costs, self.constraints, None, self.objectives)

    def violations(self) -> Array:
        """How far each row is from feasible: the sum of its constraints above zero."""
        with np.errstate(over="ignore"):
            return np.maximum(self.constraints, 0).sum(axis=1)


def widened(columns: Array, width: int) -> Array:
    """Rows that failed before any other had shown how many numbers there are have none."""
    return columns if columns.shape[1] >= width else np.full((len(columns), width), np.inf)


def joined(parts: Sequence[Told]) -> Told:
    def stacked(blocks: list[Array]) -> Array:
        width = max(block.shape[1] for block in blocks)
        return np.concatenate([widened(block, width) for block in blocks])

    if len(parts) == 1:
        return parts[0]
    several = None
    if any(part.objectives is not None for part in parts):
        several = stacked([_objectives(part) for part in parts])
    return Told(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.costs for part in parts]),
        stacked([part.constraints for part in parts]),
        stacked([part.residuals for part in parts]),
        several,
    )


def _objectives(told: Told) -> Array:
    return np.empty((len(told), 0)) if told.objectives is None else told.objectives


class Draw(Stored, record="Draw"):
    """Rows that are of use together: a generation, a mirrored pair, or a single row."""

    kind: str
    told: Told
    source: Stored | Array | None  # what the optimizer made them from
    ids: list[int]  # of the trials of its first rows, which have been handed out one by one
    generation: int  # the counts of the search when the first row was handed out
    evaluations: int

    def __init__(self, kind: str, rows: Array, source: Stored | Array | None = None) -> None:
        self.kind, self.told, self.source = kind, Told(rows, np.full(len(rows), np.nan)), source
        self.ids, self.generation, self.evaluations = [], 0, 0

    @property
    def rows(self) -> Array:
        return self.told.rows

    @property
    def costs(self) -> Array:
        return self.told.costs

    @property
    def made_from(self) -> Any:
        """`source`, for the optimizer that knows its type."""
        return self.source

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.costs)

    def fill(self, index: Any, results: Told) -> None:
        self.told.costs[index] = results.costs
        for name in ("constraints", "residuals"):
            if width := (new := getattr(results, name)).shape[1]:
                setattr(self.told, name, columns := widened(getattr(self.told, name), width))
                columns[index] = new
