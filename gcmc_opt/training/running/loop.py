"""The one loop that trains a policy with any ask/tell optimizer."""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.registry import mean_of
from gcmc_opt.rl import PolicyEvaluator
from gcmc_opt.rl.play.episodes import Episode
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.running.scoring import Scoreboard

SHARES = (1, 0.5, 0.25, 0.1)  # of the way from the start, at which policies are tried in a recovery
LEAST_STEP = 0.5  # after a recovery, as a share of the way that the best policy has come
LOSSES = 2  # scores in a row that trail the best, from which on they speak against the aids


@dataclass
class TrainerState(Stored, record="TrainerState"):
    """What a `Trainer` knows beside its search and its evaluator.

    Attributes:
        board: The scores, and the best policy.
        origin: The centre of the first generation whose rows differed.
        recovered: For how many dropped aids the search has been started anew.
    """

    board: Scoreboard = field(default_factory=Scoreboard)
    origin: Array | None = None
    recovered: int = 0


class Trainer:
    """Joins a search to an evaluator, whose policy follows the search's mean.

    The budget is the caller's, and `stop()` is not asked: on noisy or saturated returns its
    reasons say little.

    Args:
        search: Anything with `ask`, `tell` and a mean.
        evaluator: Plays the episodes.
        seed: Decides the episodes on which the mean is scored.
        restart: Makes a new search, for when an aid is dropped. It is given the start, and the
            least step size.
        waiting: Entered while episodes are played. An exception there changes no state.
    """

    def __init__(
        self,
        search: Any,
        evaluator: PolicyEvaluator,
        seed: int,
        restart: Callable[[Array, float], Any] | None = None,
        waiting: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self.search, self.evaluator, self.policy = search, evaluator, evaluator.policy
        self.state = TrainerState()
        self._seed, self._restart, self._waiting = seed, restart, waiting

    @property
    def board(self) -> Scoreboard:
        return self.state.board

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
        rows = np.asarray(X, dtype=float)
        with self._waiting():
            values = self.evaluator(rows, scores_falling=self.board.losses >= LOSSES)
        if self.state.origin is None and np.ptp(rows, axis=0).any():
            self.state.origin = rows.mean(axis=0)
        maximize = getattr(self.search, "maximize", False)
        self.search.tell(X, (values if maximize else -values).tolist())
        self.policy.params = mean_of(self.search)
        return self.evaluator.returns

    def score(self) -> None:
        """Score the mean on whole episodes, and keep it if it is the best so far."""
        self.state.board = self.board.scored(self.policy, self._play, self._seed, self.steps)

    @property
    def must_recover(self) -> bool:
        return bool(self._restart and self.evaluator.aids_dropped > self.state.recovered)

    def recover(self) -> None:
        """Search anew from the best policy, once an aid has been dropped.

        The aid may have led far past a better one, and into actions that are all clipped. So the
        way back to the start is scored too.
        """
        assert self._restart
        board, steps = self.board, self.evaluator.steps
        last, start = self.policy.params, self.state.origin
        for share in SHARES if start is not None else SHARES[:1]:
            policy = copy.deepcopy(self.policy)
            policy.params = last if start is None else start + share * (last - start)
            board = board.scored(policy, self._play, self._seed, steps + board.steps)
        assert board.best is not None
        way = 0.0 if start is None else float(np.sqrt(np.mean((board.best.params - start) ** 2)))
        self.search = self._restart(np.array(board.best.params), LEAST_STEP * way)
        self.policy.params, self.policy.statistics = board.best.params, board.best.statistics
        self.state.board = replace(board, losses=0, latest=board.best_return)
        self.state.recovered = self.evaluator.aids_dropped

    def _play(self, policy: Policy, seeds: list[int]) -> list[Episode]:
        with self._waiting():
            return self.evaluator.score_episodes(policy, seeds)
