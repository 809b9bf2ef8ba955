"""Figures over all tasks of a comparison, on normalised scores (Agarwal et al., 2021)."""

from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.comparison import scales, statistics, summary
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.summary import Row

COLUMNS = (
    *("optimizer", "tasks", "seeds", "failed", "iqm", "low", "high"),
    *("p_beats_baseline", "p_low", "p_high"),
)


def rows_of(subject: Plan | Study) -> list[Row]:
    """The rows of `summary.csv`, of one task or over several."""
    return summary.summarise(subject) if isinstance(subject, Plan) else summarise(subject)


def summarise(study: Study) -> list[Row]:
    """A row for each optimizer, best first. One that lacks a task has no figures."""
    return summary.best_first([_row(study, name) for name in study.names])


def runs(study: Study, name: str) -> list[list[dict[str, Any]]]:
    """As many runs on each task as the one with the fewest has, so that all weigh the same."""
    found = [summary.results(plan, name) for plan in study.plans.values()]
    return [on_task[: min(map(len, found))] for on_task in found]


def scores(study: Study, name: str) -> Array:
    """The normalised final scores, (tasks, seeds)."""
    table = [[run.get("score", np.nan) for run in on_task] for on_task in runs(study, name)]
    return _normalised(study, np.array(table, dtype=float), "final")


def progress(study: Study, name: str, shares: Array) -> Array:
    """The normalised returns at these shares of each task's budget, (shares, tasks, seeds)."""
    table = [
        [_along(run, shares * plan.setup.steps) for run in on_task]
        for plan, on_task in zip(study.plans.values(), runs(study, name), strict=True)
    ]
    by_share = np.reshape(table, (len(table), -1, len(shares))).transpose(2, 0, 1)
    return _normalised(study, by_share, "scoring")


def _along(run: dict[str, Any], steps: Array) -> Array:
    if "curve" not in run:
        return np.full(len(steps), np.nan)
    return summary.returns_along(run["curve"], "steps", steps)


def _normalised(study: Study, returns: Array, role: str) -> Array:
    """For returns of the shape (..., tasks, seeds), in which a failed run is NaN.

    To leave it out would reward an optimizer for failing where it does badly. It gets 0, or the
    worst of its row if that is less.
    """
    rows = [
        scales.of(plan, role)(returns[..., i, :]) for i, plan in enumerate(study.plans.values())
    ]
    table = np.stack(rows, axis=-2)
    worst = np.min(table, axis=-1, keepdims=True, initial=0, where=np.isfinite(table))
    return np.where(np.isfinite(table), table, worst)


def _row(study: Study, name: str) -> Row:
    table, every = scores(study, name), [summary.results(p, name) for p in study.plans.values()]
    row: Row = dict.fromkeys(COLUMNS) | {
        "optimizer": name,
        "tasks": sum(map(bool, every)),
        "seeds": table.shape[1],
        "failed": sum("error" in run for on_task in every for run in on_task),
    }
    if table.size:
        row["iqm"] = float(statistics.iqm(table.ravel()))
    if row["seeds"] > 1:
        row["low"], row["high"] = statistics.iqm_interval(table)
    against = summary.baseline(study.baseline, study.names)
    ours, theirs = (np.array([*map(summary.ranked, runs(study, n))]) for n in (name, against))
    if name != against and ours.size and theirs.size:
        row["p_beats_baseline"] = statistics.probability_of_beating(ours, theirs)
        row["p_low"], row["p_high"] = statistics.probability_interval(ours, theirs)
    return row
