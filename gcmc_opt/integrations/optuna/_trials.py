"""What a study's trials tell the search: their costs and their constraints."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from gcmc_opt._support import checks

_CONSTRAINTS = "constraints"  # the system attribute in which Optuna keeps a constraints_func's list
_LEAST_GAP = 1e-6  # of a cost, between complete and pruned trials


@dataclass
class Trials:
    """A study's trials at one moment, by number. A storage's cache may lack some."""

    all: dict[int, FrozenTrial]
    signs: list[float]  # by which each objective becomes a cost

    @classmethod
    def of(cls, study: Study) -> Self:
        # From the storage: under Hyperband, `study` shows only the trials of one bracket.
        trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
        by_number = {trial.number: trial for trial in trials}
        signs = [-1.0 if each == StudyDirection.MAXIMIZE else 1.0 for each in study.directions]
        return cls(by_number, signs)

    @cached_property
    def complete(self) -> list[FrozenTrial]:
        return [trial for trial in self.all.values() if trial.state == TrialState.COMPLETE]

    @property
    def finished(self) -> list[FrozenTrial]:
        return [trial for trial in self.all.values() if trial.state.is_finished()]

    @cached_property
    def constraint_names(self) -> list[str]:
        return sorted({name for trial in self.complete for name in _constraints(trial)})

    def cost(self, trial: FrozenTrial, recent: Sequence[int]) -> float | list[float]:
        """NaN for a failure. A pruned trial comes behind the `recent` complete ones.

        With several objectives there is a cost for each, and a pruned trial counts as a failure.
        """
        if len(self.signs) > 1:
            complete = trial.state == TrialState.COMPLETE
            return list(np.multiply(self.signs, trial.values if complete else math.nan))
        if (standing := self._pruned_standing(trial)) is None:
            return self._value(trial)
        others = [self.all[number] for number in recent if number in self.all]
        known = [value for value in map(self._value, others) if math.isfinite(value)]
        if not known:
            earlier = [self._value(t) for t in self.complete if t.number < trial.number]
            # With none earlier, it goes behind the first: a made-up cost could lead for good.
            first = next(filter(math.isfinite, map(self._value, self.complete)), 0.0)
            known = [min(filter(math.isfinite, earlier), default=first)]
        # Its last report may be in another unit, so only its rank among the pruned is used.
        pruned = sorted({standing, *filter(None, map(self._pruned_standing, others))})
        gap = max(max(known) - min(known), _LEAST_GAP * abs(max(known))) or 1.0
        return max(known) + gap * (pruned.index(standing) + 1) / len(pruned)

    def _value(self, trial: FrozenTrial) -> float:
        complete = trial.state == TrialState.COMPLETE
        return self.signs[0] * trial.value if complete and trial.value is not None else math.nan

    def _pruned_standing(self, trial: FrozenTrial) -> tuple[int, float] | None:
        """A later step sorts first, then a better last report."""
        if trial.state != TrialState.PRUNED or trial.last_step is None:
            return None
        report = trial.intermediate_values[trial.last_step]
        return (-trial.last_step, self.signs[0] * report) if math.isfinite(report) else None


def constraint_values(trial: FrozenTrial, names: Sequence[str]) -> list[float]:
    """One that a complete trial lacks is met, as Optuna has it; otherwise it is unknown."""
    missing = 0.0 if trial.state == TrialState.COMPLETE else math.nan
    found = _constraints(trial)
    return [found.get(name, missing) for name in names]


def record_constraints(
    study: Study, trial: FrozenTrial, constraints_func: Callable[[FrozenTrial], Sequence[float]]
) -> None:
    """Store them where `study.best_trial` and Optuna's plots look for them."""
    values = checks.floats("the result of constraints_func", constraints_func(trial)).ravel()
    if np.isnan(values).any():
        raise ValueError(f"constraints_func must not return NaN, but gave {values.tolist()}")
    study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, values.tolist())


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    if (found := getattr(trial, "constraints", None)) is not None:  # from Optuna 5 on
        return dict(found)
    return {str(i): g for i, g in enumerate(trial.system_attrs.get(_CONSTRAINTS) or ())}
