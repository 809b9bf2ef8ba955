"""The docs' tables and picture, from the stored runs alone."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from benchmarks import report
from benchmarks.functions import conditions, measures, runs
from benchmarks.functions.conditions import BY_NAME, Condition
from benchmarks.functions.measures import Gain, figure
from benchmarks.functions.runs import Solver

SUMMARY = {
    "bbob": "BBOB, d = 5 to 30",
    "bounds": "with bounds",
    "fitting-ask1": "least-squares fits",
    "mixint10": "with integers",
    "constrained5": "with constraints",
    "noise": "under noise, in error",
}
CURVES = ("d2", "d5", "d10", "d30")
STYLES = {  # colours that the colour-blind can tell apart (Okabe and Ito)
    "gcmc": ("#0072B2", "-"),
    "cma": ("#E69F00", "--"),
    "lq": ("#009E73", "-."),
    "bobyqa": ("#D55E00", (0, (5, 1, 1, 1, 1, 1))),
    "modcma": ("#CC79A7", ":"),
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


def strongest(condition: Condition) -> list[str]:
    """The peer with the highest gain and that gain; then our gain over it."""
    gains = [(gain(condition, peer), peer) for peer in condition.peers]
    best, peer = max(gains, key=lambda pair: pair[0].value, default=(Gain(0, 0, 0), None))
    if peer is None or best.value <= 1:
        return [condition.baseline.label, "–"]
    return [f"{peer.label}: {best}", str(gain(replace(condition, baseline=peer)))]


def against_strongest(chosen: Sequence[Condition]) -> str:
    rows = [[each.label, gain(each), weakest(each), *strongest(each)] for each in chosen]
    header = ["condition", "`GCMC` over `cma`", "its weakest function", "strongest peer over `cma`"]
    return report.table([*header, "`GCMC` over that peer"], rows)


def summary() -> str:
    rows = [
        [label, gain(BY_NAME[name]), strongest(BY_NAME[name])[0]] for name, label in SUMMARY.items()
    ]
    return report.table(["gain over `cma`", "`GCMC`", "strongest peer"], rows)


def by_function(across: int = 8) -> str:
    bbob = BY_NAME["bbob"]
    cells = [f"f{f}: {figure(gain(replace(bbob, functions=(f,))).value)}" for f in bbob.functions]
    starts = range(0, len(cells), across)
    header = [f"f{at + 1} to f{at + across}" for at in starts]
    return report.table(header, zip(*(cells[at : at + across] for at in starts), strict=True))


def parts() -> str:
    groups = {"all": conditions.ALL, "unimodal": conditions.UNIMODAL, "rugged": conditions.RUGGED}
    rows = [
        [each.label, *(gain(replace(each, functions=functions)) for functions in groups.values())]
        for each in conditions.PARTS
    ]
    return report.table(["`GCMC` with", *groups], rows)


def with_targets() -> str:
    rows = []
    for each in conditions.INTEGERS + conditions.CONSTRAINTS:
        (peer,) = each.peers
        solvers = (each.ours, peer, each.baseline)
        shares = [f"{measures.reached(each.cells(s, runs.published)):.0%}" for s in solvers]
        rows.append(
            [each.label, gain(each), f"{peer.label}: {gain(each, peer)}", " / ".join(shares)]
        )
    header = ["suite", "`GCMC` over `cma`", "peer over `cma`", "targets: `GCMC` / peer / `cma`"]
    return report.table(header, rows)


def designs() -> str:
    def cell(condition: Condition, solver: Solver) -> str:
        costs = measures.costs(condition.cells(solver, runs.published))[0].ravel()
        solved = costs[np.isfinite(costs)]
        count = f"{len(solved)} of {len(costs)}"
        if not len(solved):
            return count
        return f"{count}, in {np.median(solved):,.0f} ({solved.min():,.0f}–{solved.max():,.0f})"

    rows = [[c.label, cell(c, c.ours), cell(c, c.baseline)] for c in conditions.DESIGNS]
    return report.table(["design", "`GCMC`", "`cma`"], rows)


def any_order() -> str:
    rows = []
    for each in conditions.ANY_ORDER:
        peers = "; ".join(f"{peer.label}: {gain(each, peer)}" for peer in each.peers)
        rows.append([each.label, gain(each), weakest(each), peers or "–"])
    return report.table(["use", "`GCMC`", "its weakest function", "peers"], rows)


def coupled_cma() -> str:
    rows = [[each.label, gain(each)] for each in conditions.COUPLED_CMA]
    return report.table(["condition", "gain over plain `cma`"], rows)


TABLES: dict[str, Callable[[], str]] = {
    "functions": summary,
    "real-use": functools.partial(against_strongest, conditions.NOISELESS),
    "noise": functools.partial(against_strongest, conditions.NOISY),
    "by-function": by_function,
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
    """Write every table whose runs are all there."""
    for name, make in TABLES.items():
        try:
            report.publish(name, make())
        except runs.NotRun as missing:
            print(f"the table {name!r} waits for {missing}")
        else:
            if name == "real-use":
                draw_curves()
