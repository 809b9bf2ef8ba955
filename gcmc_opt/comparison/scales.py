"""The returns that count as 0 and 1 on each task, so that scores can be pooled over tasks.

A plan's `landmarks` hold what is known: the `lowest` and `highest` that the user gave, or the
return of `random` actions and a `ceiling` that is guessed from them. No optimizer has a part in it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.comparison import behaviour
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.recognition import registered_threshold
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.trial import Arena, longest_episode
from gcmc_opt.rl.play import time_limit
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.tasks import Task

GOOD_STEP = 0.95  # the quantile of the rewards of random actions
_GIVEN, _REGISTERED = "given", "the registered threshold"

ScoreRanges = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Scale:
    """The two returns, and where each comes from."""

    lowest: float
    highest: float
    lowest_is: str
    highest_is: str

    @property
    def is_guessed(self) -> bool:
        return self.highest_is not in (_GIVEN, _REGISTERED)

    def __call__(self, returns: ArrayLike) -> Array:
        return (checks.floats("returns", returns) - self.lowest) / (self.highest - self.lowest)


def of(plan: Plan, role: str = "final") -> Scale:
    """The scale of the final scores; or with the role `scoring`, that of the curves."""
    marks, setup = {name: float(value) for name, value in plan.landmarks.items()}, plan.setup
    if "lowest" in marks:
        return Scale(marks["lowest"], marks["highest"], _GIVEN, _GIVEN)
    floor, ceiling = (
        marks.get(f"{role} {name}", marks.get(name)) for name in ("random", "ceiling")
    )
    lowest, lowest_is = (0, "zero") if floor is None else (floor, "random actions")
    # The registered threshold says nothing of a task that has been altered.
    changes = [setup.env_args, setup.score_env_args, setup.wrappers]
    is_altered = any(changes) or (role == "final" and setup.final_env_args)
    candidates = {
        _REGISTERED: None if is_altered else registered_threshold(plan, role),
        "a rough guess from random actions": ceiling,
    }
    for source, highest in candidates.items():
        if highest is not None and highest > lowest:
            return Scale(lowest, highest, lowest_is, source)
    return Scale(lowest, lowest + max(1, abs(lowest)), lowest_is, "arbitrary")


def set_ranges(study: Study, ranges: ScoreRanges) -> None:
    """Take the user's lowest and highest scores."""
    if not isinstance(ranges, Mapping):
        raise TypeError(f"score_ranges must map tasks to (lowest, highest), got {ranges!r}")
    for label, pair in ranges.items():
        label = label if label in study.plans else tasks.registered(label)
        plan = study.plans[checks.choice("task in score_ranges", label, study.plans)]
        ends = checks.floats(f"the score range of {label}", pair)
        if ends.shape != (2,) or not 0 < ends[1] - ends[0] < math.inf:
            raise ValueError(
                f"the score range of {label} must be two finite numbers, the lower first; "
                f"got {pair!r}"
            )
        plan.landmarks |= {"lowest": float(ends[0]), "highest": float(ends[1])}


def measure(arena: Arena) -> None:
    """Find what random actions earn, unless that is known or not needed."""
    plan = arena.plan
    if plan.landmarks.keys() & {"lowest", "random"}:
        return
    plan.landmarks |= _landmarks(arena.final_task, plan.setup.steps)
    if arena.score_task != arena.final_task:
        found = _landmarks(arena.score_task, plan.setup.steps)
        plan.landmarks |= {f"scoring {name}": value for name, value in found.items()}


def _landmarks(task: Task, budget: int) -> dict[str, float]:
    advice = "give its lowest and highest score in score_ranges"
    try:
        episodes = behaviour.random_rewards(task, longest_episode(budget))
    except Exception as error:
        raise ValueError(
            f"{task} failed under random actions ({error!r}); mend it, or {advice}"
        ) from error
    returns = [sum(rewards) for rewards in episodes]
    if not np.isfinite(returns).all():
        raise ValueError(f"random actions earn no finite return on {task}; {advice}")
    with task.opened() as env:
        steps = time_limit(env) or max(map(len, episodes))
    # A good step kept up to the end suits rewards for pace or survival, the best episode suits
    # sparse ones, and zero suits costs.
    ongoing = [reward for rewards in episodes for reward in rewards[:-1]]
    good_step = np.quantile(ongoing, GOOD_STEP) if ongoing else 0
    ceiling = max(steps * good_step, *returns, 0)
    return {"random": float(np.mean(returns)), "ceiling": float(ceiling)}
