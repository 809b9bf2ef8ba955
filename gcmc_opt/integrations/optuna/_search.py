"""One search of a study: its optimizer, and which trial has which row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.optuna._space import Space
from gcmc_opt.integrations.optuna._trials import Trials, constraint_values
from gcmc_opt.optimizers import GCMC

_IDLE_GENERATIONS = 4  # on a grid, a search that finds no new point for so long is over


@dataclass
class Search:
    """The optimizer's ledger knows the rows that are out; this knows their trials.

    Attributes:
        constraints: Their names, in the optimizer's order.
        frontier: The first trial number that it has not met.
        waiting: The earlier trials that it has not learnt from, each with the row that it was
            given, or with None if it got its parameters elsewhere.
        recent: The trials that it was told last.
        idle: How many trials in a row have repeated a point of a grid.
    """

    optimizer: GCMC
    space: Space
    constraints: list[str]
    frontier: int = 0
    waiting: dict[int, Array | None] = field(default_factory=dict)
    recent: list[int] = field(default_factory=list)
    idle: int = 0

    @property
    def is_over(self) -> bool:
        stuck = self.idle >= _IDLE_GENERATIONS * self.optimizer.popsize
        return stuck or bool(self.optimizer.stop())

    def fits(self, space: Space, trials: Trials) -> bool:
        """Whether the study still has its parameters and its constraints."""
        same = self.space.description == space.description
        return same and self.constraints == trials.constraint_names

    def news(self, trials: Trials) -> list[int]:
        """The finished trials that it has not learnt from."""
        numbers = [*sorted(self.waiting), *range(self.frontier, len(trials.all))]
        return [number for number in numbers if trials.all[number].state.is_finished()]

    def learn(self, trials: Trials, numbers: Sequence[int]) -> None:
        """Tell the trials that got their rows from it, and inject the others."""
        others = []
        for trial in (trials.all[number] for number in numbers):
            self._meet(trial.number)
            row = self.waiting.pop(trial.number, None)
            # Two processes may have taken one turn, or another sampler overridden a parameter.
            if row is not None and self.space.agrees(trial.params, row):
                self.optimizer.tell([row], **self._outcomes(trials, [trial]))
                self.recent = [*self.recent, trial.number][-self.optimizer.popsize :]
                self.idle = self.idle + 1 if self._repeats(trials, trial) else 0
            elif trial.state == TrialState.COMPLETE and self.space.holds(trial.params):
                others.append(trial)
        if others:
            points = [self.space.point(trial.params) for trial in others]
            self.optimizer.inject(points, **self._outcomes(trials, others))

    def ask(self, number: int) -> Array:
        """A new row for the trial with this number."""
        self._meet(number)
        self.waiting[number] = row = self.optimizer.ask(1)[0]
        return row

    def _meet(self, number: int) -> None:
        self.waiting |= dict.fromkeys(range(self.frontier, number + 1))
        self.frontier = max(self.frontier, number + 1)

    def _outcomes(self, trials: Trials, chosen: list[FrozenTrial]) -> dict[str, Any]:
        G = np.array([constraint_values(trial, self.constraints) for trial in chosen])
        values = [trials.cost(trial, self.recent) for trial in chosen]
        return {"values": values, "constraints": G if self.constraints else None}

    def _repeats(self, trials: Trials, trial: FrozenTrial) -> bool:
        names = self.space.distributions
        point = [trial.params.get(name) for name in names]
        earlier = ([t.params.get(name) for name in names] for t in trials.all[: trial.number])
        return self.space.is_grid and point in earlier
