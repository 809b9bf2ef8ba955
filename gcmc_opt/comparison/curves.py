"""The lines of a comparison's figures, each with its 95% band."""

from dataclasses import dataclass

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.comparison import aggregate, statistics, summary
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.study import Study

POINTS = 21
LEVELS = 400  # of a profile; its steps are then finer than a printed line


@dataclass(frozen=True)
class Line:
    name: str
    x: Array
    y: Array
    low: Array
    high: Array


def of_task(plan: Plan, names: list[str], x: str) -> list[Line]:
    """The IQM of the return against `steps` or `seconds`. An ended run keeps its last value."""
    lines = []
    for name in names:
        if curves := [run["curve"] for run in summary.results(plan, name) if "curve" in run]:
            end = plan.setup.steps if x == "steps" else np.median([c[x][-1] for c in curves])
            grid = np.linspace(0, end, POINTS)
            returns = np.array([summary.returns_along(curve, x, grid) for curve in curves])
            lines.append(_iqm_line(name, grid, returns.T[:, None]))
    return lines


def of_study(study: Study, names: list[str], budget: float) -> list[Line]:
    """The IQM of the normalised return on all tasks, with each task's steps scaled to `budget`."""
    shares = np.linspace(0, 1, POINTS)
    tables = {name: aggregate.progress(study, name, shares) for name in names}
    return [_iqm_line(name, budget * shares, table) for name, table in tables.items() if table.size]


def profiles(tables: dict[str, Array]) -> list[Line]:
    """The share of runs above each score, from a table of scores for each optimizer."""
    tables = {name: table for name, table in tables.items() if np.isfinite(table).any()}
    if not tables:
        return []
    scores = np.concatenate([table[np.isfinite(table)] for table in tables.values()])
    margin = 0.03 * (np.ptp(scores) or 1)
    levels = np.linspace(scores.min() - margin, scores.max() + margin, LEVELS)
    return [
        Line(name, levels, *statistics.profile(table, levels)) for name, table in tables.items()
    ]


def _iqm_line(name: str, x: Array, tables: Array) -> Line:
    """`tables` has the shape (points, tasks, seeds)."""
    low, high = np.transpose([statistics.iqm_interval(table) for table in tables])
    return Line(name, x, statistics.iqm(tables.reshape(len(x), -1)), low, high)
