"""Forwards to `rl.policies`, until `comparison` imports from there."""

from gcmc_opt.rl.policies import Policy

__all__ = ["Policy"]
