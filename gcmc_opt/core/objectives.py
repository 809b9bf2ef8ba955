"""Several objectives: their names and directions, and the values that users tell for them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import arguments
from gcmc_opt.core.draws import Told

MOST_OBJECTIVES = 6
SIGNS = {"min": 1.0, "max": -1.0, "minimize": 1.0, "maximize": -1.0}


class Objectives(Stored, record="Objectives"):
    """Turns each objective's values into costs, which are minimised, and back.

    Args:
        directions: "min" or "max", by name.
        worst: For some of those names, the worst value that the user would accept.
    """

    names: list[str]
    signs: Array  # cost = sign * value
    limits: Array  # the highest cost that is acceptable, or inf

    def __init__(self, directions: Any, worst: Any = None) -> None:
        if not isinstance(directions, Mapping) or not all(type(name) is str for name in directions):
            raise TypeError(
                'objectives must be a dict such as {"error": "min", "speed": "max"}, '
                f"got {directions!r}"
            )
        if not 2 <= len(directions) <= MOST_OBJECTIVES:
            advice = "; for one, leave it out and use maximize=" * (len(directions) < 2)
            raise ValueError(
                f"objectives needs 2 to {MOST_OBJECTIVES} entries, got {len(directions)}{advice}"
            )
        self.names = list(directions)
        self.signs = np.array(
            [SIGNS[checks.choice(f"direction of {n!r}", directions[n], SIGNS)] for n in self.names]
        )
        if not isinstance(worst, Mapping | None):
            raise TypeError(f"worst must be a dict by the objectives' names, got {worst!r}")
        self.limits = np.full(len(self.names), math.inf)
        for name, value in (worst or {}).items():
            i = self.names.index(checks.choice("objective in worst", name, self.names))
            self.limits[i] = self.signs[i] * arguments.number(f"worst[{name!r}]", value)
            if self.limits[i] == -math.inf:
                raise ValueError(f"worst[{name!r}] is {value}, which no value could meet")

    def read(self, values: Any, n: int, owner: str = "values") -> Array:
        """The (n, k) values in a sequence with an entry for each point, or in columns by name."""
        if isinstance(values, Mapping) or hasattr(values, "columns"):
            self._require(values, owner)
            columns = [checks.floats(f"{owner}[{name!r}]", values[name]) for name in self.names]
            if any(column.shape != (n,) for column in columns):
                raise ValueError(f"{owner} must be a list, with an entry for each of {n} points")
            return np.column_stack(columns)
        entries = list(values) if np.iterable(values) else [values]
        if len(entries) != n:
            raise ValueError(
                f"{owner} must hold an entry for each of the {n} points, got {len(entries)}. "
                f"An entry has the values of {self.names}"
            )
        rows = [self.read_one(entry, f"{owner}[{i}]") for i, entry in enumerate(entries)]
        return np.reshape(rows, (n, len(self.names)))

    def read_one(self, entry: Any, owner: str) -> Array:
        """One point's values, by name or in order. A plain NaN stands for a failure."""
        if set(getattr(entry, "_fields", ())) & set(self.names):  # a named tuple
            entry = entry._asdict()
        if isinstance(entry, Mapping) or any(name in _labels(entry) for name in self.names):
            self._require(entry, owner)
            entry = [entry[name] for name in self.names]
        array = arguments.results(owner, entry)
        if array.shape == () and not np.isfinite(array):
            return np.full(len(self.names), math.nan)
        if array.shape != (len(self.names),):
            raise ValueError(
                f"{owner} must have one number for each of {self.names}, got {entry!r}"
            )
        return array

    def told(self, X: Array, values: Any, constraints: Any) -> Told:
        """The results of the rows X. `costs` has the first objective, or +inf if any has failed."""
        costs = self.signs * self.read(values, len(X))
        costs[~np.isfinite(costs).all(axis=1)] = math.inf
        told = arguments.told(X, 1.0, costs[:, 0], constraints)
        told.objectives = costs
        return told

    def values(self, costs: Array) -> dict[str, float]:
        """One point's values by name, which are NaN for a failure."""
        values = np.where(costs < math.inf, self.signs * costs, math.nan)
        return dict(zip(self.names, values.tolist(), strict=True))

    def _require(self, named: Any, owner: str) -> None:
        has = list(named.keys() if hasattr(named, "keys") else named.columns)
        for name in self.names:
            if name not in has:
                raise ValueError(f"{owner} lacks the objective {name!r}; it has {has}")


def _labels(entry: Any) -> list[Any]:
    """The labels of a pandas row, and otherwise none."""
    return list(entry.keys()) if hasattr(entry, "keys") else []
