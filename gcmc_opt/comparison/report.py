"""The tables and plots of a comparison."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gcmc_opt._support import files
from gcmc_opt.comparison import sb3, statistics, summary
from gcmc_opt.comparison.plan import Plan, describe
from gcmc_opt.comparison.summary import Row
from gcmc_opt.training.outputs import plots
from gcmc_opt.training.settings.text import csv_cell, markdown

_MEASURED = ("score", "steps_used", "seconds", "cpu_seconds", "error")


def report(out: files.PathLike) -> list[dict[str, Any]]:
    """Rebuild the tables and plots of a comparison from the runs that have finished.

    It may be called while the comparison is running.

    Args:
        out: The folder that `compare` wrote.

    Returns:
        The rows of `summary.csv`, best first, with None for a figure that cannot be had.
    """
    plan = Plan.load(files.as_path(out))
    rows = summary.summarise(plan)
    _write_csv(plan.folder / "summary.csv", rows)
    _write_csv(plan.folder / "runs.csv", _runs(plan))
    parts = [overview(plan, rows)]
    parts += ["![Return against steps](steps.png)", "![Return against time](time.png)"]
    if tuning := tuning_table(plan):
        parts += ["## Tuning", "Mean scores on the training environment, with other seeds.", tuning]
    with files.atomic_write(plan.folder / "report.md") as file:
        file.write("\n\n".join(parts).encode() + b"\n")
    for x, picture in (("steps", "steps.png"), ("seconds", "time.png")):
        plots.draw(
            plan.folder / picture,
            [curve for name in plan.entrants if (curve := curve_of(plan, name, x))],
            x=x,
            y="return (IQM, 95% interval)",
            title=plan.setup.env,
            threshold=plan.threshold,
        )
    return rows


def overview(plan: Plan, rows: list[Row]) -> str:
    """What was run, the main table and its caveats, in Markdown."""
    caveats = "\n".join(f"- {note}" for note in summary.caveats(plan, rows))
    return "\n\n".join(filter(None, [_headline(plan), table(plan, rows), caveats]))


def _headline(plan: Plan) -> str:
    setup = plan.setup
    policy = f"MLP {tuple(setup.hidden)}" if setup.hidden else setup.policy
    changes = ", ".join(filter(None, [describe(setup.env_args), *setup.wrappers]))
    arguments = f" ({changes})" if changes else ""
    scored = f" ({describe(setup.score_env_args)})" if setup.score_env_args else ""
    bases = {entrant.base for entrant in plan.entrants.values()}
    own = " (PPO has its own network)" * ("ppo" in bases)
    aided = "the ask/tell optimizers" if bases & {*sb3.NAMES} else "all"
    return markdown(
        f"{setup.env}{arguments}, {policy} policy{own}, "
        f"{'raw observations, ' * (not setup.normalize)}"
        f"{setup.steps:,} steps{f', training aids for {aided}' * setup.aids}. "
        f"A run's score is the mean return of its final policy over "
        f"{setup.episodes} fresh episodes of {setup.final_env}{scored}."
    )


def table(plan: Plan, rows: list[Row]) -> str:
    """The main table, in Markdown."""
    header = ["optimizer", "seeds", "return (IQM)", "95% interval"]
    header += [f"P(beats {markdown(summary.baseline(plan))})"]
    if plan.threshold is not None:
        header += [f"reach {plan.threshold:g}", "steps to reach", "s to reach"]
    lines = []
    for row in rows:
        failed = f" ({row['failed']} failed)" if row["failed"] else ""
        line = [markdown(row["optimizer"]), f"{row['seeds']}{failed}"]
        line += ["failed" if failed and row["iqm"] is None else number(row["iqm"])]
        line += ["–" if row["low"] is None else f"{number(row['low'])} to {number(row['high'])}"]
        line += [number(row["p_beats_baseline"], ".2f")]
        if plan.threshold is not None:
            line += [number(row["share_reached"], ".0%"), number(row["steps_to_reach"], ",.0f")]
            line += [number(row["seconds_to_reach"])]
        lines.append([*line, number(row["seconds"]), number(row["cpu_seconds"])])
    return _markdown_table([*header, "wall s", "CPU s"], lines)


def tuning_table(plan: Plan) -> str:
    """Every point of every grid, with the chosen ones in bold. Empty if nothing was tuned."""
    if not any(plan.tuning(name) for name in plan.entrants):
        return ""
    lines = []
    for name, entrant in plan.entrants.items():
        effort = f"{entrant.tuning_seeds} × {entrant.tuning_steps:,}"
        for options in sorted(plan.widened(name).settings(), key=lambda point: point["sigma0"]):
            setting, score = markdown(describe(options)), plan.tuning_score(name, options)
            line = [markdown(name), f"**{setting}**" if options == plan.chosen(name) else setting]
            shown = "failed" if score == -math.inf else number(score)
            lines.append([*line, effort, shown] if plan.tuning(name) else [*line, "not tuned", "–"])
    return _markdown_table(["optimizer", "setting", "seeds × steps", "score"], lines)


def _runs(plan: Plan) -> list[Row]:
    return [
        {"optimizer": name, "stage": stage, "setting": describe(trial.options), "seed": trial.seed}
        | {"status": "failed" if "error" in result else "done"}
        | {column: result.get(column) for column in _MEASURED}
        for name in plan.entrants
        for stage, trials in (("reported", plan.reported(name)), ("tuning", plan.tuning(name)))
        for trial in trials
        if (result := plan.result(trial))
    ]


def curve_of(plan: Plan, name: str, x: str) -> plots.Curve | None:
    curves = [run["curve"] for run in summary.results(plan, name) if "curve" in run]
    if not curves:
        return None
    # A run that has ended keeps its last value.
    end = np.median([curve[x][-1] for curve in curves])
    grid = np.linspace(0, end, max(len(curve[x]) for curve in curves))
    returns = np.array([np.interp(grid, curve[x], curve["return"]) for curve in curves]).T
    low, high = np.transpose([statistics.iqm_interval(point) for point in returns])
    return plots.Curve(name, grid, statistics.iqm(returns), (low, high))


def number(value: float | None, spec: str | None = None) -> str:
    if value is None:
        return "–"
    if value == math.inf:
        return "not reached"
    return format(value, spec or (",.0f" if abs(value) >= 99.95 else "#.3g"))


def _markdown_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    cells = [header, *lines]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)


def _write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(list(row) for row in rows[:1])
    for row in rows:
        writer.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in row.values())
    with files.atomic_write(path) as file:
        file.write(text.getvalue().encode())
