"""Policies for Gymnasium environments, and their evaluation on many workers."""

from gcmc_opt._workers import WorkerError
from gcmc_opt.rl.evaluator import PolicyEvaluator
from gcmc_opt.rl.policies.feedforward import LinearPolicy, MLPPolicy, load_policy
from gcmc_opt.rl.policies.oscillator import OscillatorPolicy
from gcmc_opt.rl.policies.recurrent import RecurrentPolicy

__all__ = [
    "LinearPolicy",
    "MLPPolicy",
    "OscillatorPolicy",
    "PolicyEvaluator",
    "RecurrentPolicy",
    "WorkerError",
    "load_policy",
]
