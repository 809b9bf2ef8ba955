"""Making environments, and playing episodes on them, singly or many at once."""

from gcmc_opt.rl.play.environments import Metered
from gcmc_opt.rl.play.episodes import DEFAULT_MAX_STEPS, as_number, time_limit
from gcmc_opt.rl.play.vectors import FirstOf

__all__ = ["DEFAULT_MAX_STEPS", "FirstOf", "Metered", "as_number", "time_limit"]
