"""Rows on their way out, and values on their way in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored

SAMPLES = "samples"  # the kind of draw that fills a generation; an optimizer may have others
INJECTED = "injected"
STALE = "stale"  # has no say in the next step, as when it was asked before a restart


class Told(NamedTuple):
    """Rows with what is known of them."""

    rows: Array  # (n, d)
    costs: Array  # (n,); lower is better, and a failure is +inf
    constraints: Array  # (n, k); k may be 0, and a failure is +inf

    def take(self, index: Any) -> "Told":
        return Told(self.rows[index], self.costs[index], self.constraints[index])

    def violations(self) -> Array:
        """How far each row is from feasible: the sum of its constraints above zero."""
        with np.errstate(over="ignore"):
            return np.maximum(self.constraints, 0).sum(axis=1)


def joined(parts: Sequence[Told]) -> Told:
    return parts[0] if len(parts) == 1 else Told(*map(np.concatenate, zip(*parts, strict=True)))


def costs_of(draws: Sequence["Draw"]) -> Array:
    return draws[0].costs if len(draws) == 1 else np.concatenate([draw.costs for draw in draws])


class Draw(Stored, record="Draw"):
    """Rows that are of use together: a generation, a mirrored pair, or a single row."""

    kind: str
    rows: Array
    source: Any  # what the optimizer made them from
    costs: Array  # NaN until told
    constraints: Array | None
    handed: int  # how many of the rows have been handed out
    generation: int  # the counts of the search when the first one was
    evaluations: int

    def __init__(self, kind: str, rows: Array, source: Any = None) -> None:
        self.kind, self.rows, self.source = kind, rows, source
        self.costs, self.constraints = np.full(len(rows), np.nan), None
        self.handed = self.generation = self.evaluations = 0

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.costs)

    @property
    def told(self) -> Told:
        assert self.constraints is not None
        return Told(self.rows, self.costs, self.constraints)

    def fill(self, index: Any, costs: Array | float, constraints: Array) -> None:
        if self.constraints is None or self.constraints.shape[1] != constraints.shape[-1]:
            self.constraints = np.zeros((len(self.rows), constraints.shape[-1]))
        self.costs[index], self.constraints[index] = costs, constraints
