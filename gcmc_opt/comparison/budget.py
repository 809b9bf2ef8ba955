"""A budget of steps that holds even where an episode has no end."""

import gymnasium

from gcmc_opt.rl.play import Metered
from gcmc_opt.training.settings.tasks import Task


class BudgetSpent(Exception):
    """A learner asked for a step that its budget does not have."""


class Budget:
    """Makes environments that draw their steps from one count. For use in one process."""

    def __init__(self, steps: int) -> None:
        self.left = steps
        self.reserve = 0  # of those, the steps that may not be taken yet

    def metered(self, task: Task) -> gymnasium.Env:
        return Metered(task(), self._spend)

    def _spend(self, steps: int) -> None:
        if self.left - self.reserve < steps:
            raise BudgetSpent
        self.left -= steps
