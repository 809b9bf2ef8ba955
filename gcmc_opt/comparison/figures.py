"""The figures of a comparison."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gcmc_opt._support import checks, files
from gcmc_opt.comparison import aggregate, curves, drawing, notes, study, summary
from gcmc_opt.comparison.drawing import Intervals, Panel
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.study import Study
from gcmc_opt.training.settings import literals

KINDS = ("curve", "tasks", "profile", "intervals")
AXES = {"steps": "environment steps", "seconds": "wall time (s)"}
NARROWEST, WIDEST = 2, 20  # inches


def plot(
    out: files.PathLike,
    path: files.PathLike | None = None,
    *,
    kind: str = "curve",
    x: str = "steps",
    width: float | None = None,
    optimizers: Sequence[str] | None = None,
) -> Path:
    """Draw a figure of a comparison for print, with 95% intervals and 8-point text.

    In a curve, a run keeps its last value through a long generation, and after its end.

    Args:
        out: The folder that `compare` wrote.
        path: A .pdf, .svg or .png file. `KIND.pdf` in that folder.
        kind: `curve` for the IQM over the budget, of all tasks together; `tasks` for such a curve
            of each task; `profile` for the share of runs above each score; `intervals` for the
            final IQM and the chance of beating the baseline.
        x: `steps`, or for the curve of a single task `seconds`.
        width: In inches. 3.3, a journal's column; for more than two tasks side by side, 6.8.
        optimizers: The labels of those to show, in the order of the legend. All.

    Returns:
        The path of the figure.
    """
    checks.choice("kind of figure", kind, KINDS)
    checks.choice("x axis", x, AXES)
    folder = study.expanded(out)
    target = folder / f"{kind}.pdf" if path is None else files.as_path(path)
    drawing.check_format(target)
    if width is not None and not NARROWEST <= checks.positive("width", width) <= WIDEST:
        raise ValueError(f"width is in inches, from {NARROWEST} to {WIDEST}; got {width!r}")
    subject = study.load(folder)
    names = subject.names
    if optimizers is not None:
        names = [checks.choice("optimizer", name, names) for name in literals.items(optimizers)]
    scored = [row["optimizer"] for row in aggregate.rows_of(subject) if row["iqm"] is not None]
    if kind != "tasks" and not {*scored} & {*names}:
        everywhere = " on every task" * isinstance(subject, Study)
        raise ValueError(f"{folder} has nothing to draw: no optimizer has a run{everywhere} yet")
    draw(subject, target, kind, x, width, names)
    return target


def draw(
    subject: Plan | Study,
    path: Path,
    kind: str,
    x: str = "steps",
    width: float | None = None,
    shown: list[str] | None = None,
) -> None:
    """Write one figure. The styles go by the order of the optimizers that are `shown`."""
    shown = subject.names if shown is None else shown
    panels: list[Panel] | list[Intervals]
    if kind == "intervals":
        panels = _intervals(subject, shown)
    elif kind == "profile":
        panels = [_profile(subject, shown)]
    elif isinstance(subject, Plan):
        panels = [_curve(subject, shown, x)]
    elif kind == "tasks":
        panels = [_curve(plan, shown, x, label) for label, plan in subject.plans.items()]
    else:
        panels = [_pooled_curve(subject, shown, x)]
    drawing.draw(
        path, panels, shown, width or (drawing.PAGE if len(panels) > 2 else drawing.COLUMN)
    )


def _curve(plan: Plan, names: list[str], x: str, title: str = "") -> Panel:
    y = "return (IQM)" if notes.is_scored_alike(plan) else "return in training (IQM)"
    return Panel(curves.of_task(plan, names, x), AXES[x], y, title, plan.threshold)


def _pooled_curve(subject: Study, names: list[str], x: str) -> Panel:
    if x != "steps":
        raise ValueError("seconds cannot be pooled over tasks; choose the kind 'tasks' for them")
    budgets = {plan.setup.steps for plan in subject.plans.values()}
    end, label = (budgets.pop(), AXES[x]) if len(budgets) == 1 else (1, "share of the budget")
    is_final = all(map(notes.is_scored_alike, subject.plans.values()))
    y = "normalised score (IQM)" if is_final else "score in training (IQM)"
    return Panel(curves.of_study(subject, names, end), label, y)


def _profile(subject: Plan | Study, names: list[str]) -> Panel:
    if isinstance(subject, Study):
        tables = {name: aggregate.scores(subject, name) for name in names}
        return Panel(curves.profiles(tables), "normalised score τ", "share of runs above τ")
    tables = {name: np.array(summary.ranked(summary.results(subject, name))) for name in names}
    return Panel(curves.profiles(tables), "return τ", "share of runs above τ")


def _intervals(subject: Plan | Study, names: list[str]) -> list[Intervals]:
    rows = [
        row
        for row in aggregate.rows_of(subject)
        if row["optimizer"] in names and row["iqm"] is not None
    ]

    def estimates(middle: str, low: str, high: str) -> dict[str, tuple[float, float, float]]:
        found = {row["optimizer"]: (row[middle], row[low], row[high]) for row in rows}
        # One seed gives no interval, and NaN is not drawn.
        return {k: (x, *np.array(ends, float)) for k, (x, *ends) in found.items() if x is not None}

    measure = "return" if isinstance(subject, Plan) else "score"
    panels = [Intervals(estimates("iqm", "low", "high"), f"{measure} (IQM)")]
    if chances := estimates("p_beats_baseline", "p_low", "p_high"):
        against = summary.baseline(subject.baseline, subject.names)
        panels.append(Intervals(chances, f"P(beats {against})", level=0.5))
    return panels
