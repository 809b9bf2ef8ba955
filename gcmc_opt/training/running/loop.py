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
from gcmc_opt.rl.play.episodes import Episode, FailingEpisodes
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.running import scoring
from gcmc_opt.training.running.probe import probe
from gcmc_opt.training.running.scoring import Scoreboard
from gcmc_opt.training.running.step_sizes import Change, StepSizes

SHARES = (1, 0.5, 0.25, 0.1)  # of the way from the start, at which policies are tried in a recovery
LEAST_STEP = 0.5  # after a recovery, as a share of the way that the best policy has come
LOSSES = 2  # scores in a row that trail the best, from which on they speak against the aids
RISING_SHARE = (
    0.03  # of the steps go to scoring, or a little more, while the returns are clearly rising
)


@dataclass
class TrainerState(Stored, record="TrainerState"):
    """What a `Trainer` knows beside its search and its evaluator.

    Attributes:
        board: The scores, and the best policy.
        origin: The centre of the first generation whose rows differed.
        recovered: For how many dropped aids the search has been started anew.
        step_sizes: Chooses the step size from returns; None if it is fixed.
        closes: Whether the run ends with a closing score. Those of older releases do not.
        is_scored: Whether the latest mean has been scored.
        open_board: The board before the closing score, while that stands.
    """

    board: Scoreboard = field(default_factory=Scoreboard)
    origin: Array | None = None
    recovered: int = 0
    step_sizes: StepSizes | None = None
    closes: bool = True
    is_scored: bool = False
    open_board: Scoreboard | None = None


class Trainer:
    """Joins a search to an evaluator, whose policy follows the search's mean.

    Call `generation`, then `review` if `review_is_due`, and so on; and `close` at the end. The
    budget is the caller's, and `stop()` is not asked: on noisy or saturated returns its reasons
    say little.

    Args:
        search: Anything with `ask`, `tell` and a mean.
        evaluator: Plays the episodes.
        seed: Decides the episodes on which the mean is scored.
        restart: Makes a new search from a start and a step size.
        waiting: Entered while episodes are played. An exception there changes no state.
        sigma0: The step size of `search`.
        adapts_step: Whether an MLP's step size may be changed, on the evidence of returns.
        scores_often: Score at every round number of steps, even while the returns are rising.

    Attributes:
        notes: Why the last review began a new search, if it did so for its step size.
    """

    def __init__(
        self,
        search: Any,
        evaluator: PolicyEvaluator,
        seed: int,
        restart: Callable[[Array, float], Any] | None = None,
        waiting: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
        *,
        sigma0: float = 0.0,
        adapts_step: bool = False,
        scores_often: bool = True,
    ) -> None:
        self.search, self.evaluator, self.policy = search, evaluator, evaluator.policy
        sizes = StepSizes.of(self.policy, sigma0) if adapts_step and restart else None
        self.state = TrainerState(step_sizes=sizes)
        self.notes: list[str] = []
        self._seed, self._restart, self._waiting = seed, restart, waiting
        self._episode_length, self._limit = 1.0, 1  # of the candidates lately; of any episode
        self._sigma0, self._scores_often = sigma0, scores_often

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
    def best(self) -> Policy:
        return self.board.best or self.policy

    @property
    def favourite(self) -> Policy:
        """The latest mean while the returns rise and it goes unscored; or else the best policy."""
        is_ahead = self._skips_scores and self.evaluator.is_improving and not self.state.is_scored
        return self.policy if is_ahead else self.best

    @property
    def review_is_due(self) -> bool:
        """Whether the mean should be scored now, or the search begun again."""
        if self.state.open_board:
            return False
        return self.must_recover or self.score_is_due or self._size_is_in_doubt

    @property
    def score_is_due(self) -> bool:
        board = self.board
        is_dear = board.steps + board.race_steps > RISING_SHARE * self.steps
        is_skipped = self._skips_scores and self.evaluator.is_improving and is_dear
        return self.steps >= board.due and not is_skipped

    @property
    def must_recover(self) -> bool:
        return bool(self._restart and self.evaluator.aids_dropped > self.state.recovered)

    def generation(self) -> Array:
        """Ask, play and tell once. Returns what the candidates earned in the environment."""
        X, state, sizes = self.search.ask(), self.state, self.state.step_sizes
        rows = played = np.asarray(X, dtype=float)
        if sizes and sizes.on_trial:
            played = np.vstack([rows, self.best.params])
        steps, episodes = self.evaluator.steps, self.evaluator.episodes_run
        with self._waiting():
            values = self.evaluator(played, scores_falling=self.board.losses >= LOSSES)
        values, returns = values[: len(rows)], self.evaluator.returns[: len(rows)]
        self._episode_length = (self.evaluator.steps - steps) / (
            self.evaluator.episodes_run - episodes
        )
        is_hopeless = self.board.best and np.isnan([*returns, self.board.best_return]).all()
        if is_hopeless and self.evaluator.generation == 1:
            raise FailingEpisodes(self.evaluator.fault)
        if state.origin is None and np.ptp(rows, axis=0).any():
            state.origin = rows.mean(axis=0)
        if sizes:
            best_return = None if played is rows else self.evaluator.returns[-1]
            sizes.observe(returns, best_return, self._episodes_end_early)
        maximize = getattr(self.search, "maximize", False)
        self.search.tell(X, (values if maximize else -values).tolist())
        self.policy.params = mean_of(self.search)
        state.is_scored, self.notes = False, []
        return returns

    def review(self) -> None:
        """Do what `review_is_due` has found."""
        if self.must_recover:
            self.recover()
        elif self.score_is_due or (self._size_is_in_doubt and not self.state.is_scored):
            self.score()
        change = self._probe() if self._probe_is_due else self._next_size()
        if change and self.state.step_sizes:
            self._begin_again(change.sigma)
            self.evaluator.new_search()
            self.state.step_sizes.changed(change.sigma)
            self.notes = [f"began again with a step size of {change.sigma:g}: {change.reason}"]

    def score(self) -> None:
        """Score the mean on whole episodes, and keep it if it is the best so far."""
        self.state.board, self.state.is_scored = self._scored(self.board, self.policy), True

    @property
    def close_is_due(self) -> bool:
        state = self.state
        return state.closes and not (state.is_scored or state.open_board)

    def close(self) -> None:
        """Give the latest mean its chance to be the result, in a way that `reopen` can undo."""
        if self.close_is_due:
            closed = self._scored(self.board, self.policy)
            self.state.open_board, self.state.board = self.board, closed

    @property
    def closing_steps(self) -> int:
        """About the steps to keep back for `last_choice`."""
        length = (
            max(self._episode_length, self.board.length)
            if self._episodes_end_early
            else self._limit
        )
        return int(
            max(scoring.FEWEST * length, min(scoring.MOST * length, RISING_SHARE * self.steps))
        )

    def last_choice(self, out_of_steps: type[Exception]) -> Policy:
        """In place of `close`, under a hard budget: the better of the latest and the best policy.

        They play until the environment raises `out_of_steps`.
        """
        if self.state.is_scored:
            return self.best
        return self.board.duel(self.policy, self._play, self._seed, out_of_steps) or self.favourite

    def reopen(self) -> None:
        """Forget the closing score, so that an extended run equals one that never ended."""
        if self.state.open_board:
            self.state.board, self.state.open_board = self.state.open_board, None

    def recover(self) -> None:
        """Search anew from the best policy, once an aid has been dropped.

        The aid may have led far past a better one, and into actions that are all clipped. So the
        way back to the start is scored too.
        """
        board, last, start = self.board, self.policy.params, self.state.origin
        for share in SHARES if start is not None else SHARES[:1]:
            policy = copy.deepcopy(self.policy)
            policy.params = last if start is None else start + share * (last - start)
            board = self._scored(board, policy)
        assert board.best is not None
        way = 0.0 if start is None else float(np.sqrt(np.mean((board.best.params - start) ** 2)))
        self.state.board = board
        self._begin_again(max(self._present_size, LEAST_STEP * way))
        self.state.recovered = self.evaluator.aids_dropped

    @property
    def _episodes_end_early(self) -> bool:
        """Whether those of the last generation lasted less than half as long as they could."""
        return 2 * self._episode_length <= self.evaluator.horizon

    @property
    def _skips_scores(self) -> bool:
        return self.state.closes and not self._scores_often

    @property
    def _present_size(self) -> float:
        """The step size with which the present search began, leaving recoveries aside."""
        sizes = self.state.step_sizes
        return sizes.present if sizes else self._sigma0

    @property
    def _size_is_in_doubt(self) -> bool:
        return self._probe_is_due or self._next_size() is not None

    @property
    def _probe_is_due(self) -> bool:
        # A stall on short episodes may be their fault.
        stalls = not (self.evaluator.is_improving or self.evaluator.cuts_episodes)
        return bool(self.state.step_sizes and self.state.step_sizes.probe_is_due(stalls))

    def _probe(self) -> Change | None:
        """Probe the large step size. Its episodes count as scoring."""
        state, board, sizes = self.state, self.board, self.state.step_sizes
        assert sizes
        assert sizes.large
        rng = np.random.default_rng([self._seed, self.evaluator.generation])
        is_promising, played = probe(self.best, sizes.large, self._play, rng)
        steps = board.steps + sum(episode.length for episode in played)
        state.board = replace(board, steps=steps, episodes=board.episodes + len(played))
        return sizes.probed(is_promising)

    def _next_size(self) -> Change | None:
        sizes = self.state.step_sizes
        is_stuck = self.board.losses > LOSSES and not self.evaluator.is_improving
        return sizes.change(is_stuck) if sizes else None

    def _begin_again(self, sigma: float) -> None:
        """Start a new search from the best policy."""
        board, best = self.board, self.best
        assert self._restart
        self.search = self._restart(np.array(best.params), sigma)
        self.policy.params, self.policy.statistics = best.params, best.statistics
        self.state.board = replace(board, losses=0, latest=board.best_return)
        self.state.is_scored = True

    def _scored(self, board: Scoreboard, policy: Policy) -> Scoreboard:
        steps = self.evaluator.steps + board.steps
        return board.scored(policy, self._play, self._seed, steps, not self._skips_scores)

    def _play(self, policy: Policy, seeds: list[int]) -> list[Episode]:
        with self._waiting():
            played = self.evaluator.score_episodes(policy, seeds)
        self._limit = played[0].limit
        return played
