"""Any ask/tell optimizer as an entrant of a comparison, on the shared policy and evaluator."""

import contextlib
import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from gcmc_opt.comparison.budget import Budget, BudgetSpent
from gcmc_opt.comparison.plan import Trial
from gcmc_opt.optimizers.registry import Factory
from gcmc_opt.rl import PolicyEvaluator
from gcmc_opt.rl.policies import Policy
from gcmc_opt.training.running.loop import Trainer
from gcmc_opt.training.settings.tasks import Act, Task


class AskTellLearner:
    """With `aids` it trains as `gcmc train` does. Without, it never scores and keeps its mean."""

    def __init__(
        self, factory: Factory, tasks: tuple[Task, Task], policy: Policy, trial: Trial, aids: bool
    ) -> None:
        options = dict(trial.options)
        sigma0 = options.pop("sigma0")
        self._new_search = lambda x0, least=0.0: factory(
            x0, max(sigma0, least), seed=trial.seed, **options
        )
        self._search = self._new_search(np.array(policy.params))
        self.options = dict(trial.options)  # for the report
        if isinstance(popsize := getattr(self._search, "popsize", None), int):
            self.options["popsize"] = popsize
        self._tasks, self._policy, self._trial, self._aids = tasks, policy, trial, aids

    def learn(self, note: Callable[[int, Act], None]) -> Act:
        """Train within the budget, calling `note(steps, act)` after each update."""
        budget, (task, score_task) = Budget(self._trial.steps), self._tasks
        policy, self._policy = self._policy, copy.deepcopy(self._policy)
        note(0, self._policy)
        with PolicyEvaluator(
            partial(budget.metered, task),
            policy,
            workers=1,
            seed=self._trial.seed,
            aids=self._aids,
            score_env=None if score_task == task else partial(budget.metered, score_task),
        ) as evaluator:
            trainer = Trainer(self._search, evaluator, self._trial.seed, self._new_search)
            # A generation that ends past the budget would favour large populations.
            with contextlib.suppress(BudgetSpent):
                while True:
                    self._update(trainer, budget)
                    note(trainer.steps, self._policy)
        return self._policy

    def _update(self, trainer: Trainer, budget: Budget) -> None:
        if self._aids and trainer.board.best is None:
            trainer.score()
        before = trainer.steps
        trainer.generation()
        # What would not pay for another generation and its score goes into scoring this one.
        closing = budget.left < trainer.steps - before + trainer.board.race_steps
        if trainer.must_recover:
            trainer.recover()
        elif self._aids and (trainer.score_is_due or closing):
            trainer.score()
        self._policy = trainer.board.best or copy.deepcopy(trainer.policy)

    def save(self, stem: Path) -> None:
        self._policy.save(f"{stem}.npz")

    def close(self) -> None:
        pass
