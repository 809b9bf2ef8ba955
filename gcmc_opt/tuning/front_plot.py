"""The picture of a run with several objectives."""

import itertools
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from gcmc_opt._support.files import PathLike
from gcmc_opt.core.draws import Told
from gcmc_opt.core.objectives import Objectives
from gcmc_opt.tuning import pareto
from gcmc_opt.tuning.archive import costs_of, front_of, is_eligible
from gcmc_opt.tuning.plots import BLUE, GREY, ORANGE, WIDE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ACROSS = 4
VIEW = 2.0  # ranges of the front that are shown beyond it; poor trials may be far worse


def draw(objectives: Objectives, told: Told, path: PathLike | None) -> "Figure":
    """Draw the front among all trials for each pair of objectives, and its hypervolume."""
    from matplotlib import pyplot as plt

    pairs = list(itertools.combinations(range(len(objectives.names)), 2))
    across = min(ACROSS, len(pairs) + 1)
    down = math.ceil((len(pairs) + 1) / across)
    figure = plt.figure(figsize=(3.8 * across, 3.4 * down + 0.4), layout="constrained")
    costs, eligible = costs_of(told), is_eligible(told, objectives.limits)
    front = front_of(told, objectives.limits)
    for place, pair in enumerate(pairs, 1):
        _scatter(figure.add_subplot(down, across, place), objectives, told, front, pair)
    course = figure.add_subplot(down, across, len(pairs) + 1)
    volumes = np.zeros(len(told))
    if len(front):
        low, span = pareto.scale(costs[front], costs[eligible])
        gaps = 1 - (costs[eligible] - low) / (pareto.REFERENCE * span)
        volumes[eligible] = pareto.running_hypervolume(gaps)
    else:
        course.set_title("no trial is feasible and acceptable", fontsize="small")
    course.step(np.arange(len(told)), np.maximum.accumulate(volumes), where="post", c=ORANGE)
    course.set(xlabel="trial", ylabel="hypervolume, as a share of the ideal", ylim=(0, None))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    if path is not None:
        figure.savefig(os.fspath(path))
        plt.close(figure)
    return figure


def _scatter(
    ax: Any, objectives: Objectives, told: Told, front: np.ndarray, pair: tuple[int, int]
) -> None:
    costs, signs = costs_of(told)[:, pair], objectives.signs[list(pair)]
    valued, feasible = told.costs < np.inf, told.violations() == 0
    ax.plot(*(signs * costs[valued & feasible]).T, ".", color=BLUE, alpha=0.4, label="trial")
    if (valued & ~feasible).any():
        ax.plot(*(signs * costs[valued & ~feasible]).T, "x", color=GREY, ms=4, label="infeasible")
    ax.plot(*(signs * costs[front]).T, "o", color=ORANGE, ms=4, label="front")
    parts = zip(pair, (ax.xaxis, ax.yaxis), (ax.axvline, ax.axhline), ("xlim", "ylim"), strict=True)
    hidden = np.zeros(len(told), bool)
    for side, (i, axis, line, limits) in enumerate(parts):
        goal = "lower" if signs[side] > 0 else "higher"
        axis.set_label_text(f"{objectives.names[i]} ({goal} is better)", parse_math=False)
        if objectives.limits[i] < np.inf:
            label = (
                None if "worst accepted" in ax.get_legend_handles_labels()[1] else "worst accepted"
            )
            line(signs[side] * objectives.limits[i], color=GREY, ls="--", lw=1, label=label)
        ends = costs[front, side]
        values = signs[side] * costs[valued, side]
        if len(front) > 2 and values.min() > 0 and np.abs(ends).max() > WIDE * np.abs(ends).min():
            ax.set(**{f"{axis.axis_name}scale": "log"})
        elif (
            len(front) > 2
            and costs[valued, side].max() > ends.max() + VIEW * np.ptp(ends) > ends.min()
        ):
            view = np.array([ends.min(), ends.max()]) + np.ptp(ends) * np.array([-0.15, VIEW])
            ax.set(**{limits: sorted(signs[side] * view)})
            hidden |= valued & (costs[:, side] > view[1])
    if hidden.any():
        ax.set_title(f"{hidden.sum()} worse trials are out of view", fontsize="small", loc="right")
