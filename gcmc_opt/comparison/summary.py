"""From the finished runs of a comparison to a row for each optimizer, and its caveats."""

import math
from collections import Counter
from typing import Any

import numpy as np

from gcmc_opt.comparison import statistics
from gcmc_opt.comparison.plan import GRID, Entrant, Plan, default_grid, describe
from gcmc_opt.training.settings.text import markdown

Row = dict[str, Any]


def results(plan: Plan, name: str) -> list[dict[str, Any]]:
    """The reported runs that are over, failed or not."""
    return [result for trial in plan.reported(name) if (result := plan.result(trial))]


def baseline(plan: Plan) -> str:
    return "cma" if "cma" in plan.entrants else next(iter(plan.entrants))


def summarise(plan: Plan) -> list[Row]:
    """The rows, best first. A figure that cannot be had is None."""
    rows = [_row(plan, name) for name in plan.entrants]
    return sorted(rows, key=lambda row: math.inf if row["iqm"] is None else -row["iqm"])


def _row(plan: Plan, name: str) -> Row:
    runs = results(plan, name)
    good = [run for run in runs if "score" in run]
    scores = [run["score"] for run in good]
    row: Row = {
        "optimizer": name,
        "setting": describe(plan.chosen(name) or {}),
        "seeds": len(runs),
        "failed": len(runs) - len(good),
    } | dict.fromkeys(["iqm", "low", "high", "p_beats_baseline", "share_reached", "steps_to_reach"])
    for clock in ("seconds", "cpu_seconds"):
        row[clock] = float(np.median([run[clock] for run in good])) if good else None
    row["seconds_to_reach"] = None  # last, so that the columns of summary.csv keep their places
    if good:
        row["iqm"] = float(statistics.iqm(scores))
    if len(good) > 1:
        row["low"], row["high"] = statistics.iqm_interval(scores)
    theirs = results(plan, baseline(plan))
    if runs and theirs and name != baseline(plan):
        sides = ([run.get("score", -math.inf) for run in side] for side in (runs, theirs))
        row["p_beats_baseline"] = statistics.probability_of_beating(*sides)
    if runs and plan.threshold is not None:
        row["share_reached"] = sum(score >= plan.threshold for score in scores) / len(runs)
        for unit in ("steps", "seconds"):
            costs = [cost_to_reach(run, plan.threshold, unit) for run in runs]
            row[f"{unit}_to_reach"] = float(np.median(costs))
    return row


def cost_to_reach(run: dict[str, Any], threshold: float, unit: str) -> float:
    curve = run.get("curve", {})
    return statistics.steps_to_reach(curve.get(unit, []), curve.get("return", []), threshold)


def caveats(plan: Plan, rows: list[Row]) -> list[str]:
    """What a reader must know before ranking by the table, in Markdown."""
    notes = _overlaps([row for row in rows if row["low"] is not None])
    if few := [row for row in rows if row["seeds"] - row["failed"] < statistics.FEW_SEEDS]:
        notes.append(
            f"Too few seeds for {_names(few)}: with fewer than {statistics.FEW_SEEDS}, "
            "a bootstrap interval is much too narrow."
        )
    if short := [row for row in rows if row["seeds"] < plan.entrants[row["optimizer"]].seeds]:
        notes.append(f"Unfinished: runs are missing for {_names(short)}.")
    for row in rows:
        if errors := [run["error"] for run in results(plan, row["optimizer"]) if "error" in run]:
            notes.append(
                f"{len(errors)} of the runs of {_names([row])} failed ({markdown(errors[0])}). "
                "They count as losses and misses, and are left out of the return and the times."
            )
        if any(run.get("steps_used") == 0 for run in results(plan, row["optimizer"])):
            notes.append(
                f"The budget is less than one generation of {_names([row])}. If episodes have no "
                "end, give them one with `--env-arg max_episode_steps=N`."
            )
        if changed := _changed_libraries(results(plan, row["optimizer"])):
            notes.append(f"The runs of {_names([row])} mix versions of {', '.join(changed)}.")
    efforts = [_effort(entrant) for entrant in plan.entrants.values()]
    if any(effort != efforts[0] for effort in efforts):
        notes.append("The optimizers did not all get the same tuning.")
    if edges := [row for row in rows if is_at_an_edge(plan, row["optimizer"])]:
        notes.append(
            f"The best σ0 of {_names(edges)} lies at an end of the grid, so a better one may lie "
            "beyond it. Use `--widen`, or another `--grid`."
        )
    return [*notes, *filter(None, [staleness(plan, list(plan.entrants))])]


def is_at_an_edge(plan: Plan, name: str) -> bool:
    chosen = plan.chosen(name)
    return chosen is not None and plan.widened(name).beyond(chosen["sigma0"]) is not None


def staleness(plan: Plan, names: list[str], plain: bool = False) -> str:
    """A sentence on the runs of `names` that other code made, if there are any."""
    stale = {name: runs for name in names if (runs := plan.stale(name))}
    if not stale:
        return ""
    parts = sorted({part for runs in stale.values() for run in runs for part in run})
    owners, causes = ", ".join(stale), ", ".join(parts)
    if not plain:
        owners, causes = markdown(owners), markdown(causes)
    return (
        f"Stale: other code ({causes}) made {sum(map(len, stale.values()))} of the runs of "
        f"{owners}. `--redo-stale` makes them again."
    )


def _effort(entrant: Entrant) -> tuple[Any, ...]:
    """Empty if it is not tuned. A default grid counts in units of its own default σ0."""
    if (points := len(entrant.settings())) == 1:
        return ()
    grid = [*GRID] if entrant.grid == default_grid(entrant.sigma0) else entrant.grid
    return points, grid, entrant.popsizes, entrant.widen, entrant.tuning_seeds, entrant.tuning_steps


def _names(rows: list[Row]) -> str:
    return ", ".join(markdown(row["optimizer"]) for row in rows)


def _overlaps(rows: list[Row]) -> list[str]:
    """One sentence on the neighbours in the table whose order is open."""
    if len(rows) > 2 and max(row["low"] for row in rows) <= min(row["high"] for row in rows):
        return ["All the intervals overlap: the order is not settled."]
    groups = [[row] for row in rows[:1]]
    for row in rows[1:]:
        if any(row["high"] >= other["low"] for other in groups[-1]):
            groups[-1].append(row)
        else:
            groups.append([row])
    if not (near := [f"among {_names(group)}" for group in groups if len(group) > 1]):
        return []
    return [f"Intervals overlap {'; and '.join(near)}: there the order is not settled."]


def _changed_libraries(runs: list[dict[str, Any]]) -> list[str]:
    """A comparison that goes on after an upgrade may pool two different methods in one row."""
    used = {pair for run in runs for pair in run.get("versions", {}).items()}
    counts = Counter(library for library, _ in used)
    return sorted(markdown(library) for library, count in counts.items() if count > 1)
