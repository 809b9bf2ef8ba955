"""Optimizers behind one ask/tell contract."""

from gcmc_opt.core.loading import load
from gcmc_opt.core.result import Result
from gcmc_opt.optimizers.bernoulli_es import BernoulliES
from gcmc_opt.optimizers.gcmc import GCMC
from gcmc_opt.optimizers.gradient_es import GradientES

__all__ = ["GCMC", "BernoulliES", "GradientES", "Result", "load"]
