"""A record of a run that never outgrows a fixed size, and its plot."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPACITY = 512
COLUMNS = ("evaluations", "best", "median", "sigma", "least_std", "greatest_std")


class Trace(Stored, record="Trace"):
    """Rows at even intervals over a whole run. When it is full, every other row goes."""

    rows: Array
    seen: int
    stride: int

    def __init__(self, width: int) -> None:
        self.rows, self.seen, self.stride = np.empty((0, width)), 0, 1

    @property
    def wants_next(self) -> bool:
        return self.seen % self.stride == 0

    def add(self, row: Sequence[float]) -> None:
        if self.wants_next:
            if len(self.rows) == CAPACITY:
                self.rows, self.stride = self.rows[::2], 2 * self.stride
            self.rows = np.concatenate([self.rows, [row]])
        self.seen += 1


def draw(history: Trace, title: str, path: PathLike | None) -> "Figure":
    """The values, the step size and the spread, against evaluations."""
    from matplotlib import pyplot as plt

    if not len(history.rows):
        raise ValueError("there is nothing to plot before the first tell()")
    x, best, median, sigma, least, greatest = np.where(
        np.isfinite(history.rows), history.rows, np.nan
    ).T
    figure, (values, step, spread) = plt.subplots(
        3, sharex=True, figsize=(7, 7), height_ratios=(2, 1, 1), layout="constrained"
    )
    values.plot(x, median, color="#E69F00", linestyle="--", label="median of the generation")
    values.plot(x, best, color="#0072B2", label="best so far")
    shown = np.concatenate([best, median])
    shown = shown[np.isfinite(shown)]
    if shown.size and shown.min() >= 0 and shown.max() > 100 * shown.min():
        values.set_yscale("log", nonpositive="mask")
    values.set(title=title, ylabel="value")
    step.semilogy(x, sigma, color="#0072B2")
    step.set(ylabel="step size σ")
    spread.semilogy(x, greatest, color="#0072B2", label="widest coordinate")
    spread.semilogy(x, least, color="#E69F00", linestyle="--", label="narrowest")
    spread.set(ylabel="standard deviation", xlabel="evaluations")
    values.legend()
    spread.legend()
    if path is not None:
        figure.savefig(os.fspath(path))
        plt.close(figure)
    return figure
