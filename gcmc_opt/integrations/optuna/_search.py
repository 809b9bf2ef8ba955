"""The search of a study: its Tuner, and which trial has which point."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from gcmc_opt.integrations.optuna._space import Space
from gcmc_opt.integrations.optuna._trials import Trials, constraint_values
from gcmc_opt.tuning import Tuner, hosted

RECENT = 8


@dataclass
class Search:
    """The Tuner knows the points that are out; this knows their trials.

    Attributes:
        constraints: Their names, in the Tuner's order.
        frontier: The first trial number that it has not met.
        waiting: The earlier trials that it has not learnt from, each with the point that it was
            given, or with None if it got its parameters elsewhere.
        recent: The trials that it was told last.
    """

    tuner: Tuner
    space: Space
    constraints: list[str]
    frontier: int = 0
    waiting: dict[int, dict[str, Any] | None] = field(default_factory=dict)
    recent: list[int] = field(default_factory=list)

    def fits(self, space: Space, trials: Trials) -> bool:
        """Whether the study still has its parameters and its constraints."""
        same = self.space.description == space.description
        return same and self.constraints == trials.constraint_names

    def news(self, trials: Trials) -> list[int]:
        """The finished trials that it has not learnt from."""
        new = (t for n, t in trials.all.items() if n >= self.frontier or n in self.waiting)
        return [trial.number for trial in new if trial.state.is_finished()]

    def learn(self, trials: Trials, numbers: Sequence[int]) -> None:
        """Tell the trials that got their points from it, and inject the others."""
        for trial in filter(None, map(trials.all.get, numbers)):
            self._meet(trial.number)
            given, had = self.waiting.pop(trial.number, None), self.space.point(trial.params)
            # Two processes may have taken one turn, or the user fixed a parameter.
            if given is not None and had.items() <= self._as_run(given).items():
                self.tuner.tell([given], **self._outcome(trials, trial))
            else:
                if given is not None:
                    hosted.withdraw(self.tuner, given)
                with contextlib.suppress(ValueError):  # it lacks a parameter, or is out of range
                    self.tuner.inject([had], **self._outcome(trials, trial))
            self.recent = [*self.recent, trial.number][-RECENT:]

    def ask(self, number: int) -> dict[str, Any]:
        """A new point for the trial with this number."""
        self._meet(number)
        self.waiting[number] = point = self.tuner.ask(1)[0]
        return dict(point)

    def _as_run(self, point: dict[str, Any]) -> dict[str, Any]:
        """A point after its trip through a trial's parameters."""
        return self.space.point(self.space.params(point))

    def _meet(self, number: int) -> None:
        self.waiting |= dict.fromkeys(range(self.frontier, number + 1))
        self.frontier = max(self.frontier, number + 1)

    def _outcome(self, trials: Trials, trial: FrozenTrial) -> dict[str, Any]:
        G = [constraint_values(trial, self.constraints)] if self.constraints else None
        recent = [*self.recent, *self._branch_peers(trials, trial)]
        return {"values": [trials.cost(trial, recent)], "constraints": G}

    def _branch_peers(self, trials: Trials, trial: FrozenTrial) -> list[int]:
        """More trials to rank a pruned one against: the last complete ones of its own branch.

        While another branch leads, the recent costs are low. Ranked only against those, a pruned
        trial would beat the earlier ones of its own branch, and draw the search away from them.
        Until the branch has a complete trial, all the known trials stand in.
        """
        if trial.state != TrialState.PRUNED or not (branch := self.space.branch(trial.params)):
            return []
        known = [t for n, t in trials.all.items() if n < self.frontier and n not in self.waiting]
        complete = (t for t in reversed(known) if t.state == TrialState.COMPLETE)
        alike = (t for t in complete if branch.items() <= self.space.branch(t.params).items())
        return [t.number for t in list(itertools.islice(alike, RECENT)) or known]
