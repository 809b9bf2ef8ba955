"""The policies, their observation statistics, and their files."""

from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import LinearPolicy, MLPPolicy
from gcmc_opt.rl.policies.loading import load_policy, policy_from_tree
from gcmc_opt.rl.policies.oscillator import OscillatorPolicy
from gcmc_opt.rl.policies.recurrent import RecurrentPolicy
from gcmc_opt.rl.policies.steered import SteeredOscillatorPolicy

__all__ = [
    "LinearPolicy",
    "MLPPolicy",
    "OscillatorPolicy",
    "Policy",
    "RecurrentPolicy",
    "SteeredOscillatorPolicy",
    "load_policy",
    "policy_from_tree",
]
