"""The docs' tables and picture, from the stored runs alone."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.functions import coco, conditions, measures, runs
from benchmarks.functions import solvers as by
from benchmarks.functions.conditions import BY_NAME, Condition
from benchmarks.functions.measures import Gain, figure
from benchmarks.functions.runs import Solver

CURVES = ("d2", "d5", "d10", "d30")
# The conditions that the docs show. The command prints the others too.
NOISELESS = (
    *("d2", "d5", "bbob-few", "d20", "d80", "smooth30", "smooth80"),
    *("bounds", "corners", "pop128", "rugged10", "fitting"),
)
ANY_ORDER = ("ask1", "lost", "uneven", "uneven-noise")
STYLES = {  # colours that the colour-blind can tell apart (Okabe and Ito)
    "gcmc": ("#0072B2", "-"),
    "cma": ("#E69F00", "--"),
    "lq": ("#009E73", "-."),
    "bobyqa": ("#D55E00", (0, (5, 1, 1, 1, 1, 1))),
    "modcma": ("#CC79A7", ":"),
    "l-bfgs-b": ("#000000", (0, (1, 3))),
}


def gain(condition: Condition, solver: Solver | None = None) -> Gain:
    return measures.gain(*condition.compared(solver or condition.ours, runs.published))


def weakest(condition: Condition) -> str:
    """The function, and under noise its cell, on which ours does worst."""
    names = condition.cell_names()
    if len(names) == 1:
        return "–"
    gains = measures.by_cell(*condition.compared(condition.ours, runs.published))
    at = int(np.nanargmin(gains))
    return f"f{names[at][1]}: {figure(gains[at])}"


def peers(condition: Condition) -> str:
    return "; ".join(f"{peer.label}: {gain(condition, peer)}" for peer in condition.peers) or "–"


def strongest(condition: Condition) -> list[str]:
    """Of the peers besides `cma`, the one with the highest gain; then our gain over it."""
    if not condition.peers:
        return ["–", "–"]
    peer = max(condition.peers, key=lambda each: gain(condition, each).value)
    ours = gain(replace(condition, baseline=peer))
    return [f"{peer.label}: {gain(condition, peer)}", f"{peer.label}: {ours}"]


def table(
    header: list[str], chosen: Iterable[Condition], cells: Callable[[Condition], list[Any]]
) -> str:
    """A row for each condition, which says so if its runs are not all there."""

    def row(condition: Condition) -> list[Any]:
        try:
            return [condition.label, *cells(condition)]
        except runs.NotRun:
            return [condition.label, "not run", *["–"] * (len(header) - 2)]

    return report.table(header, map(row, chosen))


def against_strongest(chosen: Iterable[Condition]) -> str:
    header = ["condition", "`GCMC` over `cma`", "weakest function", "over the strongest other peer"]
    return table(header, chosen, lambda c: [gain(c), weakest(c), strongest(c)[1]])


def residuals() -> str:
    def cell(condition: Condition, solver: Solver) -> str:
        if solver is by.FITTER:
            condition = BY_NAME.get(f"{condition.name}-fitter", condition)
        if solver not in (condition.ours, *condition.peers):
            return "–"
        share = measures.reached(condition.cells(solver, runs.published))
        return f"{gain(condition, solver)}; {share:.0%}"

    others = by.FITTER, by.SUMS, by.DFO_LS, by.SCIPY
    header = ["problems", "`GCMC` told residuals", *(solver.label for solver in others)]
    return table(header, conditions.RESIDUALS, lambda c: [cell(c, s) for s in (c.ours, *others)])


def failures() -> str:
    header = ["failures", "`GCMC` over `cma`", "weakest function"]
    return table(header, conditions.FAILURES, lambda c: [gain(c), weakest(c)])


def tuner() -> str:
    header = ["BBOB, d = 10", "`Tuner` over `cma`", "`GCMC` over `cma`"]
    return table(header, conditions.TUNED, lambda c: [gain(c), gain(c, by.GCMC)])


def parts() -> str:
    groups = {"unimodal": conditions.UNIMODAL, "rugged": coco.RUGGED}
    return table(
        ["`GCMC` with", *groups],
        conditions.PARTS,
        lambda c: [gain(replace(c, functions=functions)) for functions in groups.values()],
    )


def with_targets() -> str:
    def cells(condition: Condition) -> list[Any]:
        solvers = (condition.ours, *condition.peers, condition.baseline)
        shares = (f"{measures.reached(condition.cells(s, runs.published)):.0%}" for s in solvers)
        return [
            gain(condition),
            peers(condition),
            (" / " if condition.peers else " / – / ").join(shares),
        ]

    header = ["suite", "`GCMC` over `cma`", "peer over `cma`", "targets: `GCMC` / peer / `cma`"]
    return table(header, conditions.INTEGERS + conditions.CONSTRAINTS, cells)


def designs() -> str:
    def cell(condition: Condition, solver: Solver) -> str:
        costs = measures.costs(condition.cells(solver, runs.published))[0].ravel()
        solved = costs[np.isfinite(costs)]
        count = f"{len(solved)} of {len(costs)}"
        if not len(solved):
            return count
        return f"{count}, in {np.median(solved):,.0f} ({solved.min():,.0f}–{solved.max():,.0f})"

    header = ["design", "`GCMC`", "`cma`"]
    return table(header, conditions.DESIGNS, lambda c: [cell(c, c.ours), cell(c, c.baseline)])


def any_order() -> str:
    header = ["use", "`GCMC`", "peers"]
    return table(header, map(BY_NAME.__getitem__, ANY_ORDER), lambda c: [gain(c), peers(c)])


def coupled_cma() -> str:
    return table(
        ["condition", "gain over plain `cma`"], conditions.COUPLED_CMA, lambda c: [gain(c)]
    )


TABLES: dict[str, Callable[[], str]] = {
    "residuals": residuals,
    "failures": failures,
    "tuner-bbob": tuner,
    "real-use": functools.partial(against_strongest, [BY_NAME[name] for name in NOISELESS]),
    "noise": functools.partial(against_strongest, conditions.NOISY),
    "parts": parts,
    "integers-constraints": with_targets,
    "designs": designs,
    "any-order": any_order,
    "randn": coupled_cma,
}


def draw_curves() -> None:
    from matplotlib.figure import Figure

    picture = Figure(figsize=(9, 6), layout="constrained")
    axes = picture.subplots(2, 2, sharex=True, sharey=True)
    budgets, lines = np.logspace(0, 3, 200), {}
    for ax, condition in zip(axes.flat, map(BY_NAME.__getitem__, CURVES), strict=True):
        (d,) = condition.dimensions
        for solver in (condition.ours, condition.baseline, *condition.peers):
            costs = measures.costs(condition.cells(solver, runs.published))[0].ravel()
            shares = (costs <= d * budgets[:, None]).mean(axis=1)
            colour, style = STYLES[solver.name]
            (lines[solver.label.strip("`")],) = ax.semilogx(budgets, shares, c=colour, ls=style)
        ax.set_title(f"d = {d}")
        ax.grid(alpha=0.3)
    axes[1, 1].legend(lines.values(), lines, loc="upper left")
    picture.supxlabel("evaluations / d")
    picture.supylabel("share of targets reached")
    picture.savefig(report.IMAGES / "bbob.png", dpi=90)


def publish() -> None:
    """Write the tables and the picture into the docs, as far as the runs go."""
    for name, make in TABLES.items():
        with contextlib.suppress(runs.NotRun):
            report.publish(name, make())
    with contextlib.suppress(runs.NotRun):
        draw_curves()
