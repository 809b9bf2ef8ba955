"""What a study's trials say about a generation: which rows are done, and at what cost."""

import math
from collections.abc import Sequence

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from gcmc_opt._support.checks import Array

_TAG = "gcmc:row"  # a trial's system attribute: [the generation's digest, the row or None]
_COMPLETE, _PRUNED, _INFEASIBLE, _FAILED = range(4)


class Generation:
    """The trials that were given the rows of one `ask`, and the spare ones from the same time."""

    def __init__(self, digest: str, popsize: int, trials: Sequence[FrozenTrial]) -> None:
        self.digest = digest
        self.claims: list[list[FrozenTrial]] = [[] for _ in range(popsize)]
        self.spares: list[FrozenTrial] = []
        for trial in trials:
            theirs, row = trial.system_attrs.get(_TAG, (None, None))
            if theirs == digest:
                (self.spares if row is None else self.claims[row]).append(trial)

    def outcomes(self) -> list[FrozenTrial] | None:
        """A finished trial for each row, or None while one is missing."""
        finished = [[t for t in claims if t.state.is_finished()] for claims in self.claims]
        if not all(finished):
            return None
        return [min(trials, key=lambda t: t.state == TrialState.FAIL) for trials in finished]

    def free_row(self) -> int | None:
        """A row that no trial has, or else one whose trial seems to have died."""
        if [] in self.claims:
            return self.claims.index([])
        # The trial of a killed process stays "running" for ever. Only by being overtaken again and
        # again does it differ from a slow one.
        for row, claims in enumerate(self.claims):
            later = [t for t in self.spares if t.number > claims[-1].number]
            overtaken = sum(t.state.is_finished() for t in later) >= len(self.claims)
            if overtaken and not any(t.state.is_finished() for t in claims):
                return row
        return None

    def assign(self, study: Study, trial: FrozenTrial, row: int | None) -> None:
        study._storage.set_trial_system_attr(trial._trial_id, _TAG, [self.digest, row])


def costs(outcomes: Sequence[FrozenTrial], sign: float, best: FrozenTrial) -> Array:
    """One cost for each trial: complete ones first, then pruned, infeasible and failed ones.

    Args:
        outcomes: The finished trials of a generation.
        sign: What turns a value into a cost.
        best: The study's best trial, which sets the level if none of `outcomes` is complete.
    """
    standings = [standing(trial, sign) for trial in outcomes]
    result = np.array([cost if tier == _COMPLETE else math.nan for tier, _, cost in standings])
    known = result[np.isfinite(result)]
    if not known.size:
        known = np.nan_to_num([standing(best, sign)[2]], posinf=0, neginf=0)
    # A pruned trial's last value may be in another unit, so only its rank is used.
    lesser = sorted({item for item in standings if item[0] in (_PRUNED, _INFEASIBLE)})
    gap = max(np.ptp(known), 1e-6 * abs(known.max())) or 1.0
    for row, item in enumerate(standings):
        if item in lesser:
            result[row] = known.max() + gap * (lesser.index(item) + 1) / len(lesser)
    return result


def standing(trial: FrozenTrial, sign: float) -> tuple[int, float, float]:
    """A key by which better trials sort first: a tier, a shortfall and a cost."""
    if trial.state == TrialState.COMPLETE and trial.value is not None:
        constraints = getattr(trial, "constraints", {})  # from Optuna 5 on
        violation = sum(max(value, 0) for value in constraints.values())
        return _INFEASIBLE if violation else _COMPLETE, violation, sign * trial.value
    if trial.state == TrialState.PRUNED and trial.last_step is not None:
        value = trial.intermediate_values[trial.last_step]
        if math.isfinite(value):
            return _PRUNED, -trial.last_step, sign * value
    return _FAILED, 0, 0


def most_at_once(trials: Sequence[FrozenTrial]) -> int:
    """The largest number of trials that have run side by side."""
    started = [trial for trial in trials if trial.datetime_start]
    finished = [trial for trial in started if trial.datetime_complete]
    # Once most have finished, they show it by themselves, and the rest may be killed ones.
    counted = finished if 2 * len(finished) > len(started) else started
    events = [(trial.datetime_start, 1) for trial in counted]
    events += [(trial.datetime_complete, -1) for trial in finished]
    return int(np.cumsum([change for _, change in sorted(events)]).max(initial=1))
