"""The adaptive optimizer. `distribution` holds the recipe, and the other modules its parts."""

from gcmc_opt.optimizers.gcmc.optimizer import GCMC

__all__ = ["GCMC"]
