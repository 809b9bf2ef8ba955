"""Black-box optimization with geometrically coupled samples."""

import gcmc_envs  # noqa: F401  (registers the environments)
from gcmc_opt import estimators
from gcmc_opt.optimizers import GCMC, BernoulliES, GradientES, load
from gcmc_opt.rl import LinearPolicy, MLPPolicy, OscillatorPolicy, PolicyEvaluator, load_policy
from gcmc_opt.sampling import sample

__all__ = [
    "GCMC",
    "BernoulliES",
    "GradientES",
    "LinearPolicy",
    "MLPPolicy",
    "OscillatorPolicy",
    "PolicyEvaluator",
    "estimators",
    "load",
    "load_policy",
    "sample",
]
