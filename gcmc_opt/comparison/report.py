"""The files that tell the result of a comparison."""

import csv
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gcmc_opt._support import checks, files
from gcmc_opt.comparison import (
    aggregate,
    captions,
    drawing,
    figures,
    notes,
    scales,
    study,
    summary,
    tables,
)
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.scales import ScoreRanges
from gcmc_opt.comparison.shared import checked_threshold
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.summary import Row
from gcmc_opt.training.settings.text import csv_cell, markdown


def report(
    out: files.PathLike,
    *,
    threshold: float | None = None,
    baseline: str | None = None,
    score_ranges: ScoreRanges | None = None,
) -> list[dict[str, Any]]:
    """Rebuild the tables and plots of a comparison from the runs that have finished.

    It may be called while the comparison is running. Where `out` cannot be written, it warns and
    still returns the rows. It makes no environment and has no factory, so it judges those as they
    were when the comparison last ran.

    Args:
        out: The folder that `compare` wrote.
        threshold: As for `compare`. Like the next two, it holds for this report and is not stored.
        baseline: As for `compare`.
        score_ranges: As for `compare`.

    Returns:
        The rows of `summary.csv`, best first, with None for a figure that cannot be had.
    """
    subject = opened(study.expanded(out), threshold, baseline, score_ranges)
    rows = aggregate.rows_of(subject)
    write(subject, rows)
    return rows


def opened(
    folder: Path,
    threshold: float | None = None,
    baseline: str | None = None,
    score_ranges: ScoreRanges | None = None,
) -> Plan | Study:
    """The comparison in `folder`, with these in place of its own."""
    subject = study.load(folder)
    if threshold is not None:
        for plan in subject.plans.values() if isinstance(subject, Study) else [subject]:
            plan.threshold = checked_threshold(threshold)
    choose_baseline(subject, baseline)
    set_score_ranges(subject, score_ranges)
    return subject


def choose_baseline(subject: Plan | Study, label: str | None) -> None:
    if label is not None:
        subject.hold_against(checks.choice("baseline", label, subject.names))
    elif subject.baseline:  # for a task that is new
        subject.hold_against(subject.baseline)


def set_score_ranges(subject: Plan | Study, ranges: ScoreRanges | None) -> None:
    if ranges is not None and isinstance(subject, Plan):
        raise ValueError("score_ranges is for pooling several tasks, and this is one; leave it out")
    if ranges is not None and isinstance(subject, Study):
        scales.set_ranges(subject, ranges)


def write(subject: Plan | Study, rows: list[Row]) -> bool:
    """Write all files of the report. False, with a warning, if the folder does not take them."""
    try:
        if isinstance(subject, Plan):
            _write_task(subject, rows, subject.setup.env)
        else:
            _write_study(subject, rows)
    except OSError as error:
        message = f"the report could not be written to {subject.folder}: {error.strerror or error}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
        return False
    return True


def overview(subject: Plan | Study, rows: list[Row]) -> str:
    """What was run, the main table and its caveats, in Markdown."""
    if isinstance(subject, Plan):
        parts = [markdown(captions.of_task(subject)), tables.of_task(subject, rows)]
        parts += [_list(notes.caveats(subject, rows)), tables.of_options(rows)]
    else:
        parts = [markdown(captions.of_study(subject)), tables.of_study(subject, rows)]
        parts += [_list(notes.of_study(subject, rows))]
        parts += ["The returns on each task:", tables.by_task(subject)]
        parts += ["The scale of each task:", tables.of_scales(subject)]
    return "\n\n".join(filter(None, parts))


def _write_task(plan: Plan, rows: list[Row], label: str) -> None:
    _write_csv(plan.folder / "summary.csv", summary.COLUMNS, rows)
    _write_csv(plan.folder / "runs.csv", tables.RUN_COLUMNS, tables.runs(plan))
    _write_csv(plan.folder / "curves.csv", tables.CURVE_COLUMNS, tables.points(plan, label))
    _write_text(plan.folder / "table.tex", tables.for_print(plan, rows, captions.of_task(plan)))
    parts = [overview(plan, rows)]
    parts += ["![Return against steps](steps.png)", "![Return against time](time.png)"]
    if tuning := tables.of_tuning(plan):
        where = markdown(captions.choosing_environment(plan))
        parts += ["## Tuning", f"Mean scores on {where}, with other seeds.", tuning]
    _write_text(plan.folder / "report.md", "\n\n".join(parts) + "\n")
    for x, picture in (("steps", "steps.png"), ("seconds", "time.png")):
        figures.draw(plan, plan.folder / picture, "curve", x, drawing.SCREEN)


def _write_study(subject: Study, rows: list[Row]) -> None:
    folder, runs, points = subject.folder, [], []
    parts = [overview(subject, rows)]
    parts += ["![Score against the budget](steps.png)", "![Performance profiles](profile.png)"]
    for label, plan in subject.plans.items():
        own, scale = summary.summarise(plan), scales.of(plan)
        _write_task(plan, own, label)
        points += tables.points(plan, label)
        for run in tables.runs(plan):
            is_pooled = run["stage"] == "reported" and run["score"] is not None
            runs.append(
                run
                | {"env": label, "normalised": float(scale(run["score"])) if is_pooled else None}
            )
        parts += [f"## [{markdown(label)}]({plan.folder.name}/report.md)"]
        parts += [markdown(captions.of_task(plan)), tables.of_options(own)]
    _write_csv(folder / "summary.csv", aggregate.COLUMNS, rows)
    _write_csv(folder / "runs.csv", ("env", *tables.RUN_COLUMNS, "normalised"), runs)
    _write_csv(folder / "curves.csv", tables.CURVE_COLUMNS, points)
    _write_text(folder / "table.tex", tables.for_print(subject, rows, captions.of_study(subject)))
    _write_text(folder / "tasks.tex", tables.by_task_for_print(subject))
    _write_text(folder / "report.md", "\n\n".join(parts) + "\n")
    for kind, picture in (("curve", "steps.png"), ("profile", "profile.png")):
        figures.draw(subject, folder / picture, kind, width=drawing.SCREEN)


def _list(items: list[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _write_csv(path: Path, columns: Sequence[str], rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = (row[column] for column in columns)
        writer.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    _write_text(path, text.getvalue())


def _write_text(path: Path, text: str) -> None:
    with files.atomic_write(path) as file:
        file.write(text.encode())
