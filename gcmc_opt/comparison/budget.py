"""A budget of steps that holds even where an episode has no end."""

from typing import Any

import gymnasium

from gcmc_opt.training.settings.tasks import Task


class BudgetSpent(Exception):
    """A learner asked for a step that its budget does not have."""


class Budget:
    """Makes environments that draw their steps from one count. For use in one process."""

    def __init__(self, steps: int) -> None:
        self.left = steps

    def metered(self, task: Task) -> gymnasium.Env:
        return _Metered(task(), self)


class _Metered(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gymnasium.Env, budget: Budget) -> None:
        super().__init__(env)
        self._budget = budget

    def step(self, action: Any) -> Any:
        if self._budget.left <= 0:
            raise BudgetSpent
        self._budget.left -= 1
        return self.env.step(action)
