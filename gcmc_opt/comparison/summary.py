"""From the finished runs on one task to a row for each optimizer."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.comparison import statistics
from gcmc_opt.comparison.plan import Plan, describe

Row = dict[str, Any]

# New ones go last, so that the columns of summary.csv keep their places.
COLUMNS = (
    *("optimizer", "setting", "seeds", "failed", "iqm", "low", "high", "p_beats_baseline"),
    *("share_reached", "steps_to_reach", "seconds", "cpu_seconds", "seconds_to_reach"),
    *("p_low", "p_high", "options"),
)


def results(plan: Plan, name: str) -> list[dict[str, Any]]:
    """The reported runs that are over, failed or not."""
    trials = plan.reported(name) if name in plan.entrants else []
    return [result for trial in trials if (result := plan.result(trial))]


def baseline(named: str | None, names: Collection[str]) -> str:
    """The optimizer that the others are held against."""
    return named or ("cma" if "cma" in names else next(iter(names)))


def summarise(plan: Plan) -> list[Row]:
    """The rows, best first. A figure that cannot be had is None."""
    return best_first([_row(plan, name) for name in plan.entrants])


def best_first(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: math.inf if row["iqm"] is None else -row["iqm"])


def ranked(runs: list[dict[str, Any]]) -> list[float]:
    """The scores, with a failed run below all others."""
    return [run.get("score", -math.inf) for run in runs]


def is_at_an_edge(plan: Plan, name: str) -> bool:
    """Whether a better σ0 than the chosen one may lie beyond the grid."""
    chosen = plan.chosen(name)
    return chosen is not None and plan.widened(name).beyond(chosen["sigma0"]) is not None


def _row(plan: Plan, name: str) -> Row:
    runs = results(plan, name)
    good = [run for run in runs if "score" in run]
    scores = [run["score"] for run in good]
    row: Row = dict.fromkeys(COLUMNS) | {
        "optimizer": name,
        "setting": describe(plan.chosen(name) or {}),
        "seeds": len(runs),
        "failed": len(runs) - len(good),
    }
    # Runs from before format 4 did not note their options.
    used = dict.fromkeys(run.get("used", f"{row['setting']} (others not noted)") for run in good)
    row["options"] = "; or ".join(used) or row["setting"]
    if good:
        row["iqm"] = float(statistics.iqm(scores))
        for clock in ("seconds", "cpu_seconds"):
            row[clock] = float(np.median([run[clock] for run in good]))
    if len(good) > 1:
        row["low"], row["high"] = statistics.iqm_interval(scores)
    against = baseline(plan.baseline, plan.entrants)
    if runs and name != against and (theirs := results(plan, against)):
        row["p_beats_baseline"] = statistics.probability_of_beating(ranked(runs), ranked(theirs))
        row["p_low"], row["p_high"] = statistics.probability_interval(ranked(runs), ranked(theirs))
    if runs and plan.threshold is not None:
        row["share_reached"] = sum(score >= plan.threshold for score in scores) / len(runs)
        for unit in ("steps", "seconds"):
            costs = [cost_to_reach(run, plan.threshold, unit) for run in runs]
            row[f"{unit}_to_reach"] = float(np.median(costs))
    return row


def cost_to_reach(run: dict[str, Any], threshold: float, unit: str) -> float:
    """The steps or seconds that a run took to reach the threshold; infinite if it did not.

    The final score says whether it did, since among many points of a curve some are lucky. The
    curve says when, and if it cannot, that was at the end.
    """
    if run.get("score", -math.inf) < threshold:
        return math.inf
    costs, returns = run["curve"][unit], run["curve"]["return"]
    return float(min(statistics.steps_to_reach(costs, returns, threshold), costs[-1]))


def returns_along(curve: dict[str, list[float]], unit: str, grid: Array) -> Array:
    """A run's returns at evenly spaced steps or seconds.

    A value stands until one spacing before the next point. A straight line across a long
    generation would show a return before any policy had earned it.
    """
    at, returns = np.array(curve[unit], dtype=float), np.array(curve["return"], dtype=float)
    held_until = np.maximum(at[:-1], at[1:] - (grid[1] - grid[0]))
    knots = np.column_stack([at, [*held_until, at[-1]]]).ravel()
    return np.interp(grid, knots, returns.repeat(2))
