"""The adaptive optimizer. `distribution` holds its update, and `proposers` the kinds of row."""

from gcmc_opt.optimizers.gcmc.optimizer import GCMC

__all__ = ["GCMC"]
