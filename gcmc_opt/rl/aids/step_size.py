"""The first step size of a search. The constants were tuned on the Minitaur and on MuJoCo."""

import math

from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import MLPPolicy

LARGEST_STEP = 0.2
BENDING = 100.0  # over its parameters, for an MLP: with small weights tanh is nearly linear
STEEP_STEP = 48.0  # over the square of the inputs
SMALLEST_SPREAD = 0.1  # of an output, which is the step times the root of the inputs
FINE_STEP = 0.1  # with which training starts a small MLP, before it tries the large one
FINE_TUNING = 0.5  # a trained policy has more to lose


def first_step_size(policy: Policy, trained: bool = False) -> float:
    """σ0 for `policy`. Each input adds to the noise on an action, so more of them need less."""
    inputs = policy.statistics.mean.size
    step = max(STEEP_STEP / inputs**2, SMALLEST_SPREAD / math.sqrt(inputs))
    bends = isinstance(policy, MLPPolicy)
    largest = max(LARGEST_STEP, BENDING / policy.params.size * bends)
    step = policy.step_for(min(step, largest)) * (FINE_TUNING if trained else 1)
    return float(f"{step:.2g}")


def needs_large_steps(policy: Policy) -> bool:
    """Whether `policy` is an MLP so small that it is nearly linear at the usual step sizes."""
    return first_step_size(policy) > LARGEST_STEP


def starting_step_size(policy: Policy, trained: bool = False) -> float:
    """σ0 for a run that can begin again with another step size."""
    if needs_large_steps(policy):
        return FINE_STEP
    return first_step_size(policy, trained)
