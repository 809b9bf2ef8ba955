"""Policies for Gymnasium environments, and their evaluation on many workers."""

from gcmc_opt._workers import WorkerError
from gcmc_opt.rl.evaluator import PolicyEvaluator
from gcmc_opt.rl.policies import (
    LinearPolicy,
    MLPPolicy,
    OscillatorPolicy,
    RecurrentPolicy,
    SteeredOscillatorPolicy,
    load_policy,
)

__all__ = [
    "LinearPolicy",
    "MLPPolicy",
    "OscillatorPolicy",
    "PolicyEvaluator",
    "RecurrentPolicy",
    "SteeredOscillatorPolicy",
    "WorkerError",
    "load_policy",
]
