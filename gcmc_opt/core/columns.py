"""The columns and cells of a table of trials, for `trials.csv` and the Tuner's lists."""

import math
import re
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import numpy as np

from gcmc_opt.core.descriptions import label
from gcmc_opt.core.objectives import Objectives
from gcmc_opt.core.trial import Trial

OURS = ("trial", "constraints", "feasible", "state", "started", "finished", "seconds")
GUARD = "'"  # before a cell, it tells a spreadsheet that the rest is text
_MISREAD = re.compile(r"\s*[=+\-@']|[\t\r\n]|\s*[.,]?\d[\d.,/: eE%+\-]*$")  # formulas and numbers


def own_column(name: str, parameters: Collection[str]) -> str:
    """The name of one of our columns. A parameter of that name keeps it, and ours gains a `_`."""
    while name in parameters:
        name += "_"
    return name


def entry_columns(name: str, shape: tuple[int, ...]) -> list[str]:
    """A column for each number of an array, such as `W[0, 1]`; or `name` for one number."""
    return [f"{name}{list(index)}" if index else name for index in np.ndindex(*shape)]


def own_columns(parameters: Collection[str], objectives: Objectives | None) -> dict[str, str]:
    """The column for each of `OURS`. They give way to the parameters and to the objectives."""
    taken = [*parameters, *value_columns(parameters, objectives)] if objectives else parameters
    return {name: own_column(name, taken) for name in OURS}


def value_columns(parameters: Collection[str], objectives: Objectives | None) -> list[str]:
    """The column `value`, or with several objectives a column for each."""
    columns: list[str] = []
    for name in objectives.names if objectives else ["value"]:
        columns.append(own_column(name, [*parameters, *columns]))
    return columns


def values(trial: Trial, sign: float, objectives: Objectives | None) -> list[float]:
    """A trial's entries for the `value_columns`. They are NaN unless it has succeeded."""
    result = trial.result
    if result is None or result.costs[0] == math.inf:
        return [math.nan] * (len(objectives.names) if objectives else 1)
    if objectives and result.objectives is not None:
        return list((objectives.signs * result.objectives[0]).tolist())
    return [sign * float(result.costs[0])]


def constraints(trial: Trial) -> dict[str, Any]:
    """A trial's `constraints` and whether it is `feasible`, if it has any."""
    if trial.result is None or not (G := trial.result.constraints[0]).size:
        return {}
    return {"constraints": G.tolist(), "feasible": bool((G <= 0).all())}


def times(trial: Trial) -> dict[str, Any]:
    """When a trial was `started` and `finished`, as ISO text in UTC, and the `seconds` between."""
    moments = {"started": _iso(trial.started), "finished": _iso(trial.finished)}
    return moments | {"seconds": round(trial.finished - trial.started, 6)}


def cell(value: Any) -> str:
    """`value` as the text of a CSV cell, which a spreadsheet takes neither for a formula nor, if
    it is text, for a number or a date."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float | np.number):
        return str(value)
    text = value if isinstance(value, str) else label(value)
    return GUARD + text if _MISREAD.match(text) else text


def _iso(seconds: float) -> str | None:
    if math.isnan(seconds):
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
