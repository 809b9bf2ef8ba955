"""The tables and the picture of the protocol's runs."""

import functools
from collections.abc import Callable

import numpy as np

from benchmarks import report
from benchmarks.control import comparisons
from benchmarks.control.protocol import BASELINE, DIAGONAL, MAIN, OURS, POOLED, STUDIES, Study
from gcmc_opt.comparison import aggregate, drawing, figures, summary
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.statistics import iqm
from gcmc_opt.comparison.study import Study as Several
from gcmc_opt.comparison.tables import number

RESAMPLES = 20_000
COLUMNS = [OURS, BASELINE, DIAGONAL, "ARS", "PPO"]
PICTURED = [OURS, BASELINE, DIAGONAL, "ARS", "PPO, short updates"]  # the better of PPO's two rows


def scores(plan: Plan, label: str) -> np.ndarray:
    return np.array([run["score"] for run in summary.results(plan, label) if "score" in run])


def ratio(plan: Plan, ours: str, theirs: str) -> tuple[float, float, float]:
    """Of the interquartile means, with its 95% interval. The two sides are resampled apart."""
    rng, sides = np.random.default_rng(0), (scores(plan, ours), scores(plan, theirs))
    above, below = (iqm(rng.choice(side, (RESAMPLES, len(side)))) for side in sides)
    low, high = np.percentile(above / below, [2.5, 97.5])
    return float(iqm(sides[0]) / iqm(sides[1])), float(low), float(high)


@functools.cache
def _study(name: str) -> tuple[Plan, dict[str, summary.Row]]:
    """The plan, and the rows that have an interval."""
    plan = comparisons.plan(name)
    return plan, {r["optimizer"]: r for r in summary.summarise(plan) if r["low"] is not None}


def _title(study: Study) -> str:
    return f"{study.title}, {study.steps // 1000}k"


def _return(row: summary.Row) -> str:
    return f"{number(row['iqm'])} ({number(row['low'])} to {number(row['high'])})"


def _ratio(name: str, theirs: str) -> str:
    found = _study(name)[1]
    if theirs not in found or min(found[OURS]["iqm"], found[theirs]["iqm"]) <= 0:
        return "–"
    return "{:.2f} ({:.2f} to {:.2f})".format(*ratio(_study(name)[0], OURS, theirs))


def _wide(labels: list[str], cell: Callable[[str, summary.Row], str]) -> list[list[str]]:
    """A row for each study, and a column for each of `labels`."""
    rows = []
    for name, study in STUDIES.items():
        found = _study(name)[1]
        blank = {label: "not run" if label in study.entries else "–" for label in labels}
        cells = (cell(name, found[label]) if label in found else blank[label] for label in labels)
        rows.append([_title(study), *cells])
    return rows


def headline() -> str:
    rows = []
    for name, study in STUDIES.items():
        found = _study(name)[1]
        peer = max((label for label in found if OURS not in label), key=lambda x: found[x]["iqm"])
        cells = found[OURS]["seeds"], number(found[OURS]["iqm"]), _ratio(name, BASELINE)
        rows.append([_title(study), *cells, f"{peer}: {number(found[peer]['iqm'])}"])
    return report.table(
        ["task, steps", "seeds", "our return", "over tuned `cma`", "strongest peer's return"], rows
    )


def returns() -> str:
    rows = _wide(COLUMNS, lambda _, row: f"{_return(row)}; {row['seeds']}")
    return report.table(["task, steps", *COLUMNS], rows)


def variants() -> str:
    def cells(name: str, label: str) -> list[str]:
        if (row := _study(name)[1].get(label)) is None:
            return ["–", "not run", "–"]
        return [str(row["seeds"]), _return(row), _ratio(name, label) if row["low"] > 0 else "–"]

    rows = [
        [_title(study), label, *cells(name, label)]
        for name, study in STUDIES.items()
        for label in study.entries
        if label not in COLUMNS
    ]
    return report.table(["task, steps", "row", "seeds", "return", "untuned `GCMC` over it"], rows)


def overall() -> str:
    """Over all tasks, as `compare` gives it for a list of them."""
    plans = {name: _study(name)[0] for name in POOLED}
    rows = aggregate.summarise(Several(report.RESULTS, plans, baseline=BASELINE))
    ours, theirs = ({row["optimizer"]: row for row in rows}[name] for name in (OURS, BASELINE))
    a, b = ("{iqm:.2f} ({low:.2f} to {high:.2f})".format(**row) for row in (ours, theirs))
    chance = "{p_beats_baseline:.2f} ({p_low:.2f} to {p_high:.2f})".format(**ours)
    return (
        f"Over the {len(plans)} tasks, the normalised score is {a} for `GCMC` and {b} for `cma`. "
        f"A run of `GCMC` beats one of `cma` with a chance of {chance}."
    )


TABLES = {
    "comparison-overall": overall,
    "comparison-headline": headline,
    "comparison-returns": returns,
    "comparison-variants": variants,
}


def publish() -> None:
    for block, table in TABLES.items():
        report.publish(block, table())
    picture = report.IMAGES / "minitaur.png"
    figures.draw(_study(MAIN)[0], picture, "curve", width=drawing.SCREEN, shown=PICTURED)
