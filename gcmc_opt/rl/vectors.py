"""Forwards to `rl.play`, until `comparison` imports from there."""

from gcmc_opt.rl.play import FirstOf

__all__ = ["FirstOf"]
