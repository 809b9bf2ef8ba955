"""Comparisons of optimizers on control tasks."""

from gcmc_opt.comparison.contest import compare
from gcmc_opt.comparison.figures import plot
from gcmc_opt.comparison.report import report

__all__ = ["compare", "plot", "report"]
