"""Training runs and comparisons: where optimizers and policies meet."""

from gcmc_opt.experiments.comparison.contest import compare
from gcmc_opt.experiments.comparison.report import report

__all__ = ["compare", "report"]
