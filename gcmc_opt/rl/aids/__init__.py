"""The training aids, and the check that turns one off."""

from gcmc_opt.rl.aids.rewards import first_step_size

__all__ = ["first_step_size"]
