"""A policy's scores along one argument of its environment, as a table and a plot."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from gcmc_opt._support import checks, files
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.outputs import playback
from gcmc_opt.training.outputs.plots import COLOURS
from gcmc_opt.training.settings import literals
from gcmc_opt.training.settings.tasks import Task
from gcmc_opt.training.settings.text import printable

Score = dict[str, Any]


def check_picture(path: Path) -> str:
    """The format of a plot with this name."""
    return checks.choice("picture format", path.suffix.lower(), [".png", ".svg", ".pdf"])[1:]


@dataclass(frozen=True)
class Sweep:
    """The same task with each of several values of the argument `name`."""

    name: str
    tasks: Sequence[Task]

    @classmethod
    def typed(cls, text: str, task: Task, policy: Policy) -> "Sweep":
        """From `NAME=A,B,...`. Every value is tried now, so that a bad one wastes no episodes."""
        name, _, listed = (part.strip() for part in text.partition("="))
        items = [item for item in literals.split(listed, ",") if item]
        if not (name and items):
            raise ValueError(f"sweep must be NAME=A,B,..., as in latency=0,0.02; got {text[:80]!r}")
        varied = [task.varied(literals.assignments([f"{name}={item}"])) for item in items]
        for each in varied:
            with playback.fitting(each, policy):
                pass
        return cls(name, varied)

    @property
    def values(self) -> list[Any]:
        return [task.arguments[self.name] for task in self.tasks]

    @property
    def common(self) -> Task:
        """The task without the argument that varies."""
        arguments = {name: v for name, v in self.tasks[0].arguments.items() if name != self.name}
        return replace(self.tasks[0], arguments=arguments)

    def scores(self, policy: Policy, episodes: int, seed: int) -> list[Score]:
        """One for each value, all from the same seeds."""
        results = []
        for task, value in zip(self.tasks, self.values, strict=True):
            with task.opened() as env:
                results.append({"value": value, **playback.score(env, policy, episodes, seed)})
        return results

    def table(self, scores: Sequence[Score]) -> list[str]:
        """Lines of aligned columns."""
        columns = {
            "return": [f"{each['mean']:.2f}" for each in scores],
            "std": [f"{each['std']:.2f}" for each in scores],
            "steps": [f"{np.mean(each['lengths']):.0f}" for each in scores],
        }
        if all("falls" in each for each in scores):
            columns["falls"] = [f"{each['falls']:.0%}" for each in scores]
        for name in scores[0].get("errors", ()):
            columns[f"{name} error"] = [f"{each['errors'][name]:.2f}" for each in scores]
        cells = [[self.name, *map(str, self.values)]]
        cells += [[heading, *column] for heading, column in columns.items()]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return ["  ".join(row) for row in zip(*padded, strict=True)]

    def plot(self, scores: Sequence[Score], path: Path, title: str) -> None:
        """Each episode's return and their mean with a 95% interval; below, the share of falls."""
        from matplotlib.figure import Figure  # needs no display, and leaves pyplot alone
        from matplotlib.ticker import PercentFormatter

        kind = check_picture(path)
        values, falls = self.values, all("falls" in each for each in scores)
        numeric = all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values)
        numeric = numeric and bool(np.isfinite(np.array(values, float)).all())
        x = np.array(values if numeric else range(len(values)), float)
        order = np.argsort(x)
        x, returns = x[order], np.array([scores[i]["returns"] for i in order])
        style: dict[str, Any] = {"marker": "o", "ms": 5, "ls": "-" if numeric else ""}

        figure = Figure(figsize=(7, 5 if falls else 4.2), layout="constrained")
        heights = [2, 1] if falls else [1]
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        top, bottom, n = panels[0, 0], panels[-1, 0], returns.shape[1]
        beside = x.repeat(n) + 0.012 * (np.ptp(x) or 1)  # so that the error bars do not hide them
        top.plot(beside, returns.ravel(), ".", color="0.65", ms=4, label="episodes")
        errors = stats.t.ppf(0.975, n - 1) * stats.sem(returns, axis=1) if n > 1 else None
        label = "mean, with a 95% interval" if n > 1 else "mean"
        top.errorbar(x, returns.mean(1), errors, color=COLOURS[0], capsize=3, label=label, **style)
        top.set_title(printable(title), parse_math=False, wrap=True)
        top.set_ylabel("return")
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        if falls:
            bottom.plot(x, [scores[i]["falls"] for i in order], color=COLOURS[1], **style)
            bottom.set(ylabel="falls", ylim=(-0.07, 1.07))
            bottom.yaxis.set_major_formatter(PercentFormatter(1))
        bottom.set_xlabel(printable(self.name), parse_math=False)
        if not numeric:
            bottom.set_xticks(x, [printable(value) for value in values], parse_math=False)
            bottom.set_xlim(-0.5, len(values) - 0.5)
        for axes in panels.flat:
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_write(path) as file:
            figure.savefig(file, format=kind, dpi=110)
