"""Figures at their printed size, in styles that a grey print keeps apart."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gcmc_opt._support import checks, files
from gcmc_opt.comparison.curves import Line
from gcmc_opt.training.outputs import fonts
from gcmc_opt.training.settings.text import printable

COLUMN, PAGE = 3.3, 6.8  # inches: one column of a two-column page, and both
SCREEN = 4.5  # for the pictures of a report, which are shown larger than they would be printed
FORMATS = (".pdf", ".svg", ".png")
# Paul Tol's colours and black, in an order that sets the first few far apart in lightness.
# The counts of colours, dashes and markers share no factor, so that many lines still differ.
COLOURS = ("#004488", "#DDAA33", "#BB5566", "#000000", "#6699CC", "#117733", "#EE99AA", "#997700")
DASHES = ("-", (0, (4, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "os^Dv<>PX"
BAND, ALL_BANDS = 0.1, 0.2  # opacities; a pile of darker bands would hide the lighter lines
_LETTER = 0.062  # inches, about, in the font below
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.linewidth": 0.4,
    "grid.color": "0.88",
    "axes.grid": True,
    "axes.axisbelow": True,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "savefig.dpi": 300,
}


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `level` is a reference, such as a threshold, that is drawn across it."""

    lines: Sequence[Line]
    x: str
    y: str
    title: str = ""
    level: float | None = None


@dataclass(frozen=True)
class Intervals:
    """A panel with an estimate and the ends of its interval for each optimizer that has one."""

    estimates: dict[str, tuple[float, float, float]]
    x: str
    level: float | None = None


def check_format(path: Path) -> str:
    return checks.choice("picture format", path.suffix.lower(), FORMATS)[1:]


def draw(
    path: Path, panels: Sequence[Panel] | Sequence[Intervals], names: Sequence[str], width: float
) -> None:
    """Write a figure `width` inches wide. An optimizer's style follows its place in `names`."""
    import matplotlib.style
    from matplotlib.figure import Figure  # a bare one needs no display, and leaves pyplot alone

    kind = check_format(path)
    lined = [panel for panel in panels if isinstance(panel, Panel)]
    spans = [panel for panel in panels if isinstance(panel, Intervals)]
    with matplotlib.style.context(["default", _STYLE]):
        labels = "".join([*names, *(panel.title for panel in lined)])
        matplotlib.rcParams["font.family"] = fonts.legible(printable(labels))[1]
        figure = Figure(layout="constrained")
        height = (
            _lines(figure, lined, names, width) if lined else _spans(figure, spans, names, width)
        )
        figure.set_size_inches(width, height)
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_write(path) as file:
            figure.savefig(file, format=kind)


def _style(index: int) -> dict[str, Any]:
    choices = {"color": COLOURS, "linestyle": DASHES, "marker": MARKERS}
    return {name: values[index % len(values)] for name, values in choices.items()}


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(fonts.legible(printable(text))[0], max(8, int(inches / _LETTER)))


def _lines(figure: Any, panels: Sequence[Panel], names: Sequence[str], width: float) -> float:
    """Draw the panels in a grid over one legend, and return the height that they need."""
    from matplotlib.ticker import EngFormatter, MaxNLocator

    rows = math.ceil(len(panels) / max(1, int(width / 1.6)))
    columns, shown, level = math.ceil(len(panels) / rows), {}, {}
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        band = {"alpha": min(BAND, ALL_BANDS / max(1, len(panel.lines))), "lw": 0}
        for line in panel.lines:
            index = names.index(line.name)
            style, every = _style(index), max(1, len(line.x) // 5)
            # Staggered, so that lines which coincide still show their markers.
            marks = (1 + index * (every - 1) // len(names), every)
            (shown[index],) = axes.plot(line.x, line.y, markevery=marks, **style)
            axes.fill_between(line.x, line.low, line.high, color=style["color"], **band)
        if panel.level is not None:
            level["threshold"] = axes.axhline(panel.level, color="0.5", lw=0.6, zorder=1.5)
        axes.set_title(_wrapped(panel.title, width / columns - 0.4))
        axes.set_xlabel(panel.x if place + columns >= len(panels) else "")
        axes.set_ylabel("" if place % columns else panel.y)
        axes.margins(x=0)
        _crop_bands(axes)
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        if panel.x.endswith("steps"):
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    entries = [(names[index], shown[index]) for index in sorted(shown)] + [*level.items()]
    return rows * max(1.8, 0.5 * min(width / columns, 5) + 0.5) + _legend(figure, entries, width)


def _crop_bands(axes: Any) -> None:
    """The band of two or three seeds can be so wide that it would flatten all lines."""
    heights = [y for line in axes.lines for y in line.get_ydata() if math.isfinite(y)]
    if heights and (room := (max(heights) - min(heights)) / 2):
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, min(heights) - room), min(top, max(heights) + room))


def _legend(figure: Any, entries: list[tuple[str, Any]], width: float) -> float:
    if not entries:
        return 0
    labels = [_wrapped(name, width - 0.7) for name, _ in entries]
    for columns in range(min(len(labels), int(width / 0.6)), 0, -1):
        legend = figure.legend(
            [handle for _, handle in entries],
            ["x"] * len(labels),  # set below, as older Matplotlib drops those that begin with "_"
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=2.8,
            handletextpad=0.5,
            columnspacing=1.2,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        box = legend.get_window_extent()
        if columns == 1 or box.width / figure.dpi <= width - 0.05:
            break
        legend.remove()
    return float(box.height / figure.dpi)


def _spans(figure: Any, panels: Sequence[Intervals], names: Sequence[str], width: float) -> float:
    """Draw the panels side by side, with a row for each optimizer, and return their height."""
    shown = list(panels[0].estimates)
    labels = [_wrapped(name, width / 3) for name in shown]
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        for name, (middle, low, high) in panel.estimates.items():
            style, row = _style(names.index(name)), shown.index(name)
            axes.plot([low, high], [row, row], color=style["color"], lw=1.6)
            axes.plot(middle, row, **style, markersize=5)
        if panel.level is not None:
            axes.axvline(panel.level, color="0.5", lw=0.6, zorder=1.5)
        axes.set_xlabel(_wrapped(panel.x, 0.65 * width / len(panels)))
        axes.tick_params(axis="y", length=0, labelsize=8)
        axes.grid(False, axis="y")
    grid[0].set_yticks(range(len(shown)), labels)
    grid[0].set_ylim(max(len(shown), 1) - 0.5, -0.5)
    tallest = max((label.count("\n") for label in labels), default=0)
    return 0.65 + len(shown) * (0.22 + 0.06 * tallest)
