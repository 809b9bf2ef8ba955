"""The Tuner: a global model, cheap moves, and `GCMC` for the close work."""

from gcmc_opt.space.parameters import Choice, Integer, Real
from gcmc_opt.tuning.tuner import Tuner

__all__ = ["Choice", "Integer", "Real", "Tuner"]
