"""The policies, their observation statistics, and their files."""

from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import LinearPolicy, MLPPolicy

__all__ = ["LinearPolicy", "MLPPolicy", "Policy"]
