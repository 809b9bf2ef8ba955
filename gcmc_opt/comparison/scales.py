"""The returns that count as 0 and 1 on each task, so that scores can be pooled over tasks.

A plan's `landmarks` hold what is known: the `lowest` and `highest` that the user gave, the return
of `random` actions, and the `best` run as of the first time that the task was finished. None of
them moves when an optimizer is added.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.comparison import behaviour, summary
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.recognition import registered_threshold
from gcmc_opt.comparison.study import Study
from gcmc_opt.comparison.trial import Arena, longest_episode
from gcmc_opt.training.settings import tasks

ScoreRanges = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Scale:
    """The two returns, and where each comes from."""

    lowest: float
    highest: float
    lowest_is: str
    highest_is: str

    def __call__(self, returns: ArrayLike) -> Array:
        return (checks.floats("returns", returns) - self.lowest) / (self.highest - self.lowest)


def of(plan: Plan) -> Scale:
    marks = {name: float(value) for name, value in plan.landmarks.items()}
    if "lowest" in marks:
        return Scale(marks["lowest"], marks["highest"], "given", "given")
    lowest, lowest_is = marks.get("random", 0.0), "random actions" * ("random" in marks) or "zero"
    candidates = {
        "the registered threshold": registered_threshold(plan),
        "the best run when the task was first finished": marks.get("best"),
        "the best run so far": None if "best" in marks else _best(plan),
    }
    for source, highest in candidates.items():
        if highest is not None and highest > lowest:
            return Scale(lowest, highest, lowest_is, source)
    return Scale(lowest, lowest + max(1, abs(lowest)), lowest_is, "arbitrary: no run did better")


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


def measure_floor(arena: Arena) -> None:
    """Find the return of random actions, unless it is known or not needed."""
    plan = arena.plan
    if plan.landmarks.keys() & {"lowest", "random"}:
        return
    advice = "give its lowest and highest score in score_ranges"
    try:
        found = behaviour.random_return(arena.final_task, longest_episode(plan.setup.steps))
    except Exception as error:
        raise ValueError(
            f"{arena.final_task} failed under random actions ({error!r}); mend it, or {advice}"
        ) from error
    if not math.isfinite(found):
        raise ValueError(f"random actions earn {found} on {arena.final_task}; {advice}")
    plan.landmarks["random"] = found


def fix_ceiling(plan: Plan) -> None:
    """Keep the best score so far for good, once a call has finished its runs."""
    if "best" not in plan.landmarks and (best := _best(plan)) is not None:
        plan.landmarks["best"] = best
        plan.save()


def _best(plan: Plan) -> float | None:
    runs = (run for name in plan.entrants for run in summary.results(plan, name))
    return max((run["score"] for run in runs if "score" in run), default=None)
