"""Learning curves, in a style that needs no colour vision."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from gcmc_opt._support import checks, files
from gcmc_opt._support.checks import Array
from gcmc_opt.training.outputs import fonts
from gcmc_opt.training.settings.text import printable

# Okabe and Ito's palette, with Tol's wine for its faint yellow. Dashes and markers repeat the
# distinction, and their counts share no factor, so that many curves still differ.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255"]
DASHES: list[str | tuple[float, tuple[float, ...]]] = [
    "-",
    "--",
    "-.",
    ":",
    (0, (6, 1.5, 1, 1.5, 1, 1.5)),
]
MARKERS = "os^Dv<>PX"
AXES = {"steps": "environment steps", "seconds": "wall time (s)", "generation": "generation"}


@dataclass(frozen=True)
class Curve:
    name: str
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    held: bool = False  # each value stands until the next


def draw(
    path: Path,
    curves: Sequence[Curve],
    *,
    x: str,
    y: str,
    title: str = "",
) -> None:
    """Write the curves to a PNG, SVG or PDF file."""
    kind = checks.choice("picture format", path.suffix.lower(), [".png", ".svg", ".pdf"])

    # A bare Figure needs no display and leaves pyplot's state alone.
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    lines = []
    styles = zip(cycle(COLOURS), cycle(DASHES), cycle(MARKERS), strict=False)
    for curve, (colour, dashes, marker) in zip(curves, styles, strict=False):
        every = max(1, len(curve.x) // 10)
        (line,) = axes.plot(
            curve.x, curve.y, color=colour, ls=dashes, marker=marker, ms=4, markevery=every
        )
        if curve.held:
            changes = np.flatnonzero(np.diff(curve.y, prepend=np.inf))
            line.set(drawstyle="steps-post", markevery=changes[:: 1 + len(changes) // 30].tolist())
        lines.append(line)
        if curve.band is not None:
            axes.fill_between(curve.x, *curve.band, color=colour, alpha=0.13, lw=0)
    names = [printable(curve.name) for curve in curves]
    if len(lines) > 1:
        columns = 3 if max(map(len, names)) <= 22 else 2 if max(map(len, names)) <= 38 else 1
        # Labels are set afterwards, as older Matplotlib drops those that begin with "_".
        legend = figure.legend(
            lines, ["x"] * len(lines), loc="outside lower center", ncols=columns, frameon=False
        )
        for label, name in zip(legend.get_texts(), names, strict=True):
            _show(label, name)
    _show(axes.title, printable(title))
    axes.set(xlabel=AXES[x], ylabel=y)
    axes.set_xlim(left=0)
    if x == "steps":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(path) as file:
        figure.savefig(file, format=kind[1:], dpi=110)


def _show(label: Any, name: str) -> None:
    text, families = fonts.legible(name)
    label.set(text=text, fontfamily=families, parse_math=False)
