"""Forwards to `rl.play`, until `comparison` imports from there."""

from gcmc_opt.rl.play import DEFAULT_MAX_STEPS, as_number, time_limit

__all__ = ["DEFAULT_MAX_STEPS", "as_number", "time_limit"]
