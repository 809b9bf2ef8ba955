"""The training aids, and the check that turns one off."""

from gcmc_opt.rl.aids.step_size import first_step_size, starting_step_size

__all__ = ["first_step_size", "starting_step_size"]
