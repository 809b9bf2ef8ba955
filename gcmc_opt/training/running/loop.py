"""The one loop that trains a policy with any ask/tell optimizer."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.registry import mean_of
from gcmc_opt.rl import PolicyEvaluator
from gcmc_opt.rl.base import Policy
from gcmc_opt.training.running.scoring import Scoreboard


class Trainer:
    """Joins a search to an evaluator, whose policy follows the search's mean.

    The budget is the caller's, and `stop()` is not asked: on noisy or saturated returns its
    reasons say little.

    Args:
        search: Anything with `ask`, `tell` and a mean.
        evaluator: Plays the episodes.
        seed: Decides the episodes on which the mean is scored.
        waiting: Entered while episodes are played. An exception there changes no state.
    """

    def __init__(
        self,
        search: Any,
        evaluator: PolicyEvaluator,
        seed: int,
        waiting: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self.search, self.evaluator, self.policy = search, evaluator, evaluator.policy
        self.board = Scoreboard()
        self._seed, self._waiting = seed, waiting

    @property
    def steps(self) -> int:
        return self.evaluator.steps + self.board.steps

    @property
    def episodes(self) -> int:
        return self.evaluator.episodes_run + self.board.episodes

    @property
    def score_is_due(self) -> bool:
        return self.steps >= self.board.due

    @property
    def best(self) -> Policy:
        return self.board.best or self.policy

    def generation(self) -> Array:
        """Ask, play and tell once. Returns what the candidates earned in the environment."""
        X = self.search.ask()
        with self._waiting():
            values = self.evaluator(np.asarray(X, dtype=float))
        maximize = getattr(self.search, "maximize", False)
        self.search.tell(X, (values if maximize else -values).tolist())
        self.policy.params = mean_of(self.search)
        return self.evaluator.returns

    def score(self) -> None:
        """Score the mean on whole episodes, and keep it if it is the best so far."""
        self.board = self.board.scored(self.policy, self._play, self._seed, self.steps)

    def _play(self, policy: Policy, seeds: list[int]) -> Any:
        with self._waiting():
            return self.evaluator.score(policy, seeds)
