"""Black-box optimization with geometrically coupled samples."""

import gcmc_envs  # noqa: F401  (registers the environments)
from gcmc_opt import estimators
from gcmc_opt.optimizers import GCMC, BernoulliES, GradientES, load
from gcmc_opt.rl import (
    LinearPolicy,
    MLPPolicy,
    OscillatorPolicy,
    PolicyEvaluator,
    RecurrentPolicy,
    SteeredOscillatorPolicy,
    load_policy,
)
from gcmc_opt.sampling import sample
from gcmc_opt.tuning import Choice, Integer, Real, Tuner

__all__ = [
    "GCMC",
    "BernoulliES",
    "Choice",
    "GradientES",
    "Integer",
    "LinearPolicy",
    "MLPPolicy",
    "OscillatorPolicy",
    "PolicyEvaluator",
    "Real",
    "RecurrentPolicy",
    "SteeredOscillatorPolicy",
    "Tuner",
    "estimators",
    "load",
    "load_policy",
    "sample",
]
