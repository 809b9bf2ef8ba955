"""The tables of a report: in Markdown to read, in LaTeX to print, and as rows for CSV files."""

import math
from collections.abc import Iterable, Sequence

from gcmc_opt.comparison import latex, scales, summary
from gcmc_opt.comparison.plan import Plan, describe
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.summary import Row
from gcmc_opt.training.settings.text import markdown

_MEASURED = ("score", "steps_used", "seconds", "cpu_seconds", "error")
RUN_COLUMNS = ("optimizer", "stage", "setting", "seed", "status", *_MEASURED)
CURVE_COLUMNS = ("env", "optimizer", "seed", "steps", "seconds", "return")


def number(value: float | None, spec: str | None = None) -> str:
    if value is None:
        return "–"
    if value == math.inf:
        return "not reached"
    return format(value, spec or (",.0f" if abs(value) >= 99.95 else "#.3g"))


def of_task(plan: Plan, rows: list[Row]) -> str:
    """The main table of one task."""
    header = ["optimizer", "seeds", "return (IQM)", "95% interval", markdown(_beats(plan))]
    if plan.threshold is not None:
        header += [f"reach {plan.threshold:g}", "steps to reach", "s to reach"]
    lines = []
    for row in rows:
        line = _leading_cells(row)
        if plan.threshold is not None:
            line += [*_reach(row), number(row["seconds_to_reach"])]
        lines.append([*line, number(row["seconds"]), number(row["cpu_seconds"])])
    return _markdown([*header, "wall s", "CPU s"], lines)


def of_study(study: Study, rows: list[Row]) -> str:
    """The main table over all tasks."""
    header = ["optimizer", "seeds", "score (IQM)", "95% interval", markdown(_beats(study))]
    return _markdown(header, map(_leading_cells, rows))


def by_task(study: Study) -> str:
    header, lines = _by_task(study)
    return _markdown([*map(markdown, header)], ([markdown(x[0]), *x[1:]] for x in lines))


def of_scales(study: Study) -> str:
    lines = []
    for label, plan in study.plans.items():
        scale = scales.of(plan)
        ends = (
            f"{scale.lowest:.6g} ({scale.lowest_is})",
            f"{scale.highest:.6g} ({scale.highest_is})",
        )
        lines.append([markdown(label), f"{plan.setup.steps:,}", *ends])
    return _markdown(["task", "steps", "return that scores 0", "return that scores 1"], lines)


def of_options(rows: list[Row]) -> str:
    lines = ([markdown(row["optimizer"]), markdown(row["options"]) or "–"] for row in rows)
    return _markdown(["optimizer", "options"], lines)


def of_tuning(plan: Plan) -> str:
    """Every point of every grid, with the chosen ones in bold. Empty if nothing was tuned."""
    if not any(plan.tuning(name) for name in plan.entrants):
        return ""
    lines = []
    for name, entrant in plan.entrants.items():
        effort = f"{entrant.tuning_seeds} × {entrant.tuning_steps:,}"
        chosen, is_tuned = plan.chosen(name), bool(plan.tuning(name))
        for options in sorted(plan.widened(name).settings(), key=lambda point: point["sigma0"]):
            setting, score = markdown(describe(options)), plan.tuning_score(name, options)
            line = [markdown(name), f"**{setting}**" if options == chosen else setting]
            shown = "failed" if score == -math.inf else number(score)
            lines.append([*line, effort, shown] if is_tuned else [*line, "not tuned", "–"])
    return _markdown(["optimizer", "setting", "seeds × steps", "score"], lines)


def for_print(subject: Plan | Study, rows: list[Row], caption: str) -> str:
    """The main table in LaTeX. It leaves out the times, which depend on the machine."""
    threshold = subject.threshold if isinstance(subject, Plan) else None
    measure = "return" if isinstance(subject, Plan) else "score"
    header = ["optimizer", "seeds", f"{measure} (IQM)", _beats(subject)]
    header += [] if threshold is None else [f"reach {threshold:g}", "steps to reach"]
    lines = [
        [row["optimizer"], _seeds(row), _iqm(row), _chance(row)]
        + ([] if threshold is None else _reach(row))
        for row in rows
    ]
    return latex.tabular(header, lines, caption)


def by_task_for_print(study: Study) -> str:
    """Each interval goes under its estimate, to keep the table narrow."""
    (header, lines), rows = _by_task(study), []
    for label, *cells in lines:
        middles, _, intervals = zip(*(cell.partition(" ") for cell in cells), strict=True)
        rows += [[label, *middles], ["", *intervals]]
    return latex.tabular(header, rows, "Returns on each task: IQM over seeds (95% interval).")


def runs(plan: Plan) -> list[Row]:
    return [
        {"optimizer": name, "stage": stage, "setting": describe(trial.options), "seed": trial.seed}
        | {"status": "failed" if "error" in result else "done"}
        | {column: result.get(column) for column in _MEASURED}
        for name in plan.entrants
        for stage, trials in (("reported", plan.reported(name)), ("tuning", plan.tuning(name)))
        for trial in trials
        if (result := plan.result(trial))
    ]


def points(plan: Plan, label: str) -> list[Row]:
    """Every point of the curve of every reported run."""
    return [
        dict(zip(CURVE_COLUMNS, (label, name, run["seed"], at, float(s), float(y)), strict=True))
        for name in plan.entrants
        for run in summary.results(plan, name)
        if "curve" in run
        for at, s, y in zip(*(run["curve"][column] for column in CURVE_COLUMNS[3:]), strict=True)
    ]


def _by_task(study: Study) -> tuple[list[str], list[list[str]]]:
    lines = []
    for label, plan in study.plans.items():
        cells = {
            row["optimizer"]: _iqm(row) + f" ({row['failed']} failed)" * bool(row["failed"])
            for row in summary.summarise(plan)
        }
        lines.append([label, *(cells.get(name, "–") for name in study.names)])
    return ["task", *study.names], lines


def _beats(subject: Plan | Study) -> str:
    return f"P(beats {summary.baseline(subject.baseline, subject.names)})"


def _leading_cells(row: Row) -> list[str]:
    interval = "–" if row["low"] is None else f"{number(row['low'])} to {number(row['high'])}"
    return [markdown(row["optimizer"]), _seeds(row), _middle(row), interval, _chance(row)]


def _seeds(row: Row) -> str:
    failed = f" ({row['failed']} failed{' in all' * ('tasks' in row)})"
    return f"{row['seeds']}{failed if row['failed'] else ''}"


def _middle(row: Row) -> str:
    return "failed" if row["failed"] and row["iqm"] is None else number(row["iqm"])


def _iqm(row: Row) -> str:
    if row["low"] is None:
        return _middle(row)
    return f"{_middle(row)} ({number(row['low'])} to {number(row['high'])})"


def _chance(row: Row) -> str:
    if row["p_beats_baseline"] is None:
        return "–"
    return f"{row['p_beats_baseline']:.2f} ({row['p_low']:.2f} to {row['p_high']:.2f})"


def _reach(row: Row) -> list[str]:
    return [number(row["share_reached"], ".0%"), number(row["steps_to_reach"], ",.0f")]


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    cells = [header, *lines]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)
