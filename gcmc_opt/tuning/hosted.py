"""The Tuner as host libraries use it. This is an inner interface, and not public.

A host such as Optuna keeps the list of trials itself, and may run a trial with other parameters
than it was given. Beyond the Tuner's public calls it needs only what this module offers.
"""

from collections.abc import Mapping
from typing import Any

from gcmc_opt._support.checks import Seed
from gcmc_opt.core.table import Table
from gcmc_opt.space.named import Parameter
from gcmc_opt.tuning.tuner import Tuner

LOCAL_FIRST = 20  # trials for each dimension that a local search takes, if the user asks for one


def hosted_tuner(
    space: Mapping[str, Parameter],
    seed: Seed,
    sigma0: float | None,
    popsize: int | None,
    objectives: int = 1,
) -> Tuner:
    """A Tuner with a small checkpoint: it lists only its last few trials, and keeps no times.

    Args:
        sigma0: Begin with a local search about the best point, with this first step.
        popsize: The population of the local searches.
        objectives: How many costs each point has. All are minimised.
    """
    several = {str(i): "min" for i in range(objectives)} if objectives > 1 else None
    tuner = Tuner(space, seed=seed, objectives=several)
    tuner._trials.table = Table(whole=False)
    local = tuner._strategy.local
    local.sigma0, local.popsize = sigma0, popsize
    local.first = 0 if sigma0 is None else LOCAL_FIRST * (tuner._space.cube.d + 2)
    return tuner


def withdraw(tuner: Tuner, point: Any) -> None:
    """Cancel a point that is out, for good: the host has run something else in its place."""
    tuner.cancel([point])
    tuner._visited.add(tuner._space.numbers(point), evaluated=False)
