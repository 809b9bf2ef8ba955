"""The learning curves of run folders."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt.training.outputs import plots, progress
from gcmc_opt.training.run_files import PROGRESS


def plot_runs(runs: Sequence[Path], out: Path, x: str = "steps") -> None:
    """Plot the returns of run folders or `progress.csv` files."""
    checks.choice("x axis", x, plots.AXES)
    curves, unscored = [], []
    for run, name in zip(runs, _names(runs), strict=True):
        path = run / PROGRESS if run.is_dir() else run
        if not path.is_file():
            raise ValueError(f"there is no {path}; give the folder of a run, or its {PROGRESS}")
        table = progress.read(path, [x, "mean_return"])
        scores = table.get("policy_return", np.zeros(0))
        if np.isfinite(scores).any():
            curves.append(plots.Curve(name, table[x], scores, held=True))
            continue
        # Format 1 has only what the candidates earned.
        banded = len(runs) == 1 and {"min_return", "max_return"} <= set(table)
        band = (table["min_return"], table["max_return"]) if banded else None
        unscored.append(name if len(runs) == 1 else f"{name} (candidates)")
        curves.append(plots.Curve(unscored[-1], table[x], table["mean_return"], band))
    label = "return of the policy"
    if len(unscored) == len(runs):
        label = "return of the candidates (mean" + (", range)" if curves[0].band else ")")
    plots.draw(out, curves, x=x, y=label, title=curves[0].name if len(runs) == 1 else "")


def _names(runs: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell the runs apart."""
    paths = [Path(os.path.abspath(r.parent if r.name == PROGRESS else r)).parts for r in runs]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [str(Path(*parts[-depth:])) for parts in paths]
