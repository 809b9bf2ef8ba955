"""Evaluations to reach BBOB's targets: GCMC beside cma, lq-CMA-ES and modcma."""

import numpy as np
from matplotlib import pyplot as plt

from benchmarks import bbob_runs as bbob
from benchmarks import report

DIMENSIONS = (5, 10, 20, 30)
SOLVERS = {  # label, solver, dimensions, colour, line
    "gcmc": ("GCMC", bbob.gcmc, DIMENSIONS, "#0072B2", "-"),
    "lq": ("lq-CMA-ES", bbob.lq_cma, (5, 10), "#009E73", "-."),
    "modcma": ("modcma, mirrored orthogonal", bbob.mirrored_modcma, DIMENSIONS, "#CC79A7", ":"),
    "cma": ("cma", bbob.plain_cma, DIMENSIONS, "#E69F00", "--"),
}


def problems(functions: tuple[int, ...] | range, *dimensions: int) -> list[str]:
    return bbob.keys(functions, dimensions, bbob.INSTANCES)


def publish_tables(runs: dict[str, bbob.Runs]) -> None:
    columns = [(d,) for d in DIMENSIONS] + [DIMENSIONS]

    def row(label: str, name: str, functions: tuple[int, ...] | range) -> list[str]:
        chosen = [problems(functions, *dimensions) for dimensions in columns]
        return [label, *(bbob.speed_up_cell(runs["cma"], runs[name], keys) for keys in chosen)]

    header = ["speed-up over `cma`", *(f"d = {d}" for d in DIMENSIONS), "all"]
    rows = [row(SOLVERS[name][0], name, bbob.FUNCTIONS) for name in SOLVERS if name != "cma"]
    report.publish("bbob", report.table(header, rows))

    rows = [
        [f"f{f}"]
        + [f"{bbob.speed_up(runs['cma'], runs['gcmc'], problems((f,), d)):.2f}" for d in DIMENSIONS]
        + [row("", "gcmc", (f,))[-1]]
        for f in bbob.FUNCTIONS
    ]
    rows.append(row("f1, f2, f5, f6, f8 to f14", "gcmc", bbob.UNIMODAL))
    rows.append(row("the other 13", "gcmc", bbob.RUGGED))
    report.publish("bbob-functions", report.table(header, rows))


def draw_curves(runs: dict[str, bbob.Runs]) -> None:
    figure, axes = plt.subplots(
        2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained"
    )
    budgets = np.logspace(0, 3, 200)
    for ax, d in zip(axes.flat, DIMENSIONS, strict=True):
        for name, (label, _, dimensions, colour, line) in SOLVERS.items():
            if d in dimensions:
                hits = bbob.hits(runs[name], problems(bbob.FUNCTIONS, d)).ravel()
                reached = (hits != bbob.MISSED) & (hits <= d * budgets[:, None])
                ax.semilogx(budgets, reached.mean(axis=1), line, color=colour, label=label)
        ax.set_title(f"d = {d}")
        ax.grid(alpha=0.3)
    axes[1, 1].legend(*axes[0, 0].get_legend_handles_labels(), loc="upper left")
    figure.supxlabel("evaluations / d")
    figure.supylabel("share of targets reached")
    figure.savefig(report.IMAGES / "bbob.png", dpi=90)


if __name__ == "__main__":
    runs = {
        name: bbob.complete(name, solver, problems(bbob.FUNCTIONS, *dimensions))
        for name, (_, solver, dimensions, *_) in SOLVERS.items()
    }
    publish_tables(runs)
    draw_curves(runs)
