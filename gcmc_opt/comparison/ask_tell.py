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
from gcmc_opt.rl.play.episodes import FailingEpisodes
from gcmc_opt.rl.policies import Policy
from gcmc_opt.training.running.loop import Trainer
from gcmc_opt.training.settings.tasks import Act, Task

CLOSING_SHARE = 0.2  # of the budget, at most, is kept back for the last choice of a policy


class AskTellLearner:
    """With `aids` it trains as `gcmc train` does. Without, it never scores and keeps its mean.

    Attributes:
        options: What the optimizer was given, for the report.
        adapts_step: Whether the aids may begin an MLP's search again with another step size.
    """

    def __init__(
        self, factory: Factory, tasks: tuple[Task, Task], policy: Policy, trial: Trial, aids: bool
    ) -> None:
        options = dict(trial.options)
        self._sigma0 = options.pop("sigma0")
        self._new_search = lambda x0, sigma: factory(x0, sigma, seed=trial.seed, **options)
        self._search = self._new_search(np.array(policy.params), self._sigma0)
        self.options, self.adapts_step = dict(trial.options), aids
        if isinstance(popsize := getattr(self._search, "popsize", None), int):
            self.options["popsize"] = popsize
        self._tasks, self._policy, self._trial, self._aids = tasks, policy, trial, aids
        self._has_returns = False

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
            trainer = Trainer(
                self._search,
                evaluator,
                self._trial.seed,
                self._new_search,
                sigma0=self._sigma0,
                adapts_step=self.adapts_step,
                scores_often=False,
            )
            if trainer.state.step_sizes:
                self.options["step size"] = "adapted by the aids"
            # A generation that ends past the budget would favour large populations.
            with contextlib.suppress(BudgetSpent):
                if self._aids:
                    trainer.score()
                while True:
                    self._update(trainer, budget)
                    note(trainer.steps, self._policy)
            if evaluator.generation and not self._has_returns:  # or its start would pass for learnt
                raise FailingEpisodes(evaluator.fault)
            if self._aids and evaluator.generation:
                budget.reserve = 0
                self._policy = copy.deepcopy(trainer.last_choice(BudgetSpent))
                note(self._trial.steps - budget.left, self._policy)
        return self._policy

    def _update(self, trainer: Trainer, budget: Budget) -> None:
        if self._aids:
            # A generation may be far dearer than the last, so the last choice has its own steps.
            budget.reserve = min(trainer.closing_steps, int(CLOSING_SHARE * self._trial.steps))
        self._has_returns |= bool(np.isfinite(trainer.generation()).any())
        if self._aids and trainer.review_is_due:
            trainer.review()
        self._policy = copy.deepcopy(trainer.favourite if self._aids else trainer.policy)

    def save(self, stem: Path) -> None:
        self._policy.save(f"{stem}.npz")

    def close(self) -> None:
        pass
