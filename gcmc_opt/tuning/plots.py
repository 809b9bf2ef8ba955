"""The picture of a Tuner's run."""

import math
import os
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.files import PathLike
from gcmc_opt.core.draws import Told
from gcmc_opt.space.named import Named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACROSS, MOST_PANELS = 4, 24
LINE = 30  # characters of the choices that a parameter depends on, under its name
WIDE = 30  # an axis is logarithmic if what it is to show spans this factor
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"


def draw(space: Named, told: Told, sign: float, path: PathLike | None) -> "Figure":
    from matplotlib import pyplot as plt
    from matplotlib import ticker

    labels = space.labels()[:MOST_PANELS]
    across = max(1, min(ACROSS, len(labels)))
    down = math.ceil(len(labels) / across)
    figure = plt.figure(figsize=(max(7, 2.6 * across), 3 + 2.3 * down), layout="constrained")
    grid = figure.add_gridspec(1 + down, across, height_ratios=[1.3, *[1] * down])
    valued, feasible = told.costs < np.inf, told.violations() == 0
    values, costs = (
        np.where(valued, sign * told.costs, np.nan),
        np.where(feasible, told.costs, np.inf),
    )
    trials, best = np.arange(len(told)), np.minimum.accumulate(costs)

    def scatter(ax: Any, x: Array) -> None:
        """A trial whose x is NaN is left out."""
        ax.plot(x[feasible], values[feasible], ".", color=BLUE, alpha=0.5, label="trial")
        if (valued & ~feasible).any():
            ax.plot(x[~feasible], values[~feasible], "x", color=GREY, ms=4, label="infeasible")
        if not valued.all():
            top = np.full((~valued).sum(), 0.97)
            ax.plot(
                x[~valued], top, "|", c=GREY, label="failed", transform=ax.get_xaxis_transform()
            )
        if best[-1] < np.inf:
            ax.plot(x[costs.argmin()], sign * best[-1], "*", color=ORANGE, ms=11)

    course = figure.add_subplot(grid[0, :])
    scatter(course, trials.astype(float))
    so_far = np.where(best < np.inf, sign * best, np.nan)
    course.step(trials, so_far, where="post", color=ORANGE, label="best so far")
    if valued.any() and 0 < WIDE * np.nanmin(values) < np.nanmax(values):
        course.set_yscale("log")
    course.set(xlabel="trial", ylabel="value")
    course.legend()
    if space.cube.d > MOST_PANELS:
        course.set_title(f"Below, the first {MOST_PANELS} of {space.cube.d} numbers")
    X = np.where(space.cube.in_use(told.rows), told.rows, np.nan)
    for i, (label, slot) in enumerate(labels):
        ax = figure.add_subplot(grid[1 + i // across, i % across], sharey=course)
        scatter(ax, X[:, i])
        lines = [label, *textwrap.wrap(space.path(slot), LINE, max_lines=2, placeholder="…")]
        ax.set_xlabel("\n".join(lines), parse_math=False)
        ax.set_ylabel("" if i % across else "value")
        ends = [(end[i], 0) for end in (space.cube.low, space.cube.high)]
        ax.update_datalim(ends, updatey=False)  # so that what was never tried shows
        if slot.values is not None:
            names = [str(getattr(value, "__name__", value))[:14] for value in slot.values]
            slant: Any = {"rotation": 30, "ha": "right"} if len(names) > 3 else {}
            ax.set_xticks(range(len(names)), names, parse_math=False, **slant)
            ax.set_xlim(-0.5, len(names) - 0.5)
        elif space.cube.log[i]:
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter(ticker.LogFormatter())  # 2 is shorter than 2 × 10⁰
        elif slot.whole:
            ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if path is not None:
        figure.savefig(os.fspath(path))
        plt.close(figure)
    return figure
