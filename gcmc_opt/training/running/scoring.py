"""When the mean is scored, and which policy is the best so far.

Every policy plays the same episodes, so luck with the seeds cancels. A new one starts with a few,
and goes on only while it keeps up with the best one. To take its place it must play them all.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gcmc_opt._support.stored import Stored
from gcmc_opt._support.trees import Tree
from gcmc_opt.rl.play.episodes import Episode, success_rate
from gcmc_opt.rl.policies import policy_from_tree
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.settings.tasks import fresh_seeds

SHARE = 0.1  # of the steps, for scoring
# Episodes that the best policy has played. They come in pairs, so that two workers share them.
FEWEST, MOST = 4, 64
PANEL_SHARE = 0.02  # of the steps so far: what those episodes may cost, beyond the fewest
# Scores fall on round numbers of steps. The budget plays no part: an extended run has to equal
# a longer one.
INTERVALS = (1, 2.5, 5, 10)
LANDMARKS = (1, 2, 3, 5, 10)  # where a run that scores often does so whatever it costs

Play = Callable[[Policy, list[int]], list[Episode]]


@dataclass
class Scoreboard(Stored, record="Scoreboard"):
    """Scoring gives a new board, so one that is cut short changes nothing.

    Attributes:
        best_tree: The best policy so far, as its file holds it.
        returns: What it earned, seed by seed.
        latest: The mean return of the policy that was scored last.
        length: The mean length of its episodes.
        success: The share of them that ended with `is_success`; NaN if none said.
        steps: The environment steps that scoring has taken.
        episodes: The episodes in them.
        due: The run's steps at which to score next.
        losses: How many policies in a row have failed to beat the best.
    """

    best_tree: Tree | None = None
    returns: list[float] = field(default_factory=list)
    latest: float = math.nan
    length: float = 1.0
    success: float = math.nan
    steps: int = 0
    episodes: int = 0
    due: int = 0
    losses: int = 0

    @cached_property
    def best(self) -> Policy | None:
        return policy_from_tree(self.best_tree) if self.best_tree else None

    @property
    def best_return(self) -> float:
        return float(np.mean(self.returns)) if self.returns else math.nan

    @property
    def best_error(self) -> float:
        """The standard error of `best_return`."""
        n = len(self.returns)
        return float(np.std(self.returns, ddof=1) / math.sqrt(n)) if n > 1 else math.nan

    @property
    def race_steps(self) -> float:
        """About the steps that a new best policy takes to prove itself."""
        return max(len(self.returns), FEWEST) * self.length

    def scored(self, policy: Policy, play: Play, seed: int, steps: int, often: bool = True) -> Self:
        """The board once `policy` has been scored, after the run's `steps`."""
        seeds, lengths = _seeds(seed), list[int]()
        own: list[Episode] = []

        def more(player: Policy, known: list[float], total: int) -> list[float]:
            if total <= len(known):
                return known
            played = play(player, seeds[len(known) : total])
            lengths.extend(episode.length for episode in played)
            own.extend(played if player is policy else [])
            return known + [episode.total for episode in played]

        theirs, half = list(self.returns), FEWEST // 2
        ours = more(policy, [], max(half, 2 * (len(theirs) // 8)))
        length = float(np.mean(lengths))
        affordable = 2 * int(PANEL_SHARE * steps / max(length, 1) / 2)
        panel = max(len(theirs), min(MOST, max(FEWEST, affordable))) if self.best else half
        won = self.best is None
        while self.best:
            theirs = more(self.best, theirs, len(ours))
            if len(ours) >= panel or _is_behind(ours, theirs):
                won = len(ours) >= panel and _mean(ours) >= _mean(theirs)
                break
            ours = more(policy, ours, min(panel, 2 * len(ours)))
        if self.best and not won:  # so that one which was lucky does not stay for ever
            theirs = more(self.best, theirs, min(panel, len(theirs) + half))
        return replace(
            self,
            best_tree=policy.to_tree() if won else self.best_tree,
            returns=ours if won else theirs,
            latest=float(np.mean(ours)),
            length=float(np.mean([episode.length for episode in own])),
            success=success_rate(own),
            steps=self.steps + sum(lengths),
            episodes=self.episodes + len(lengths),
            due=next_score(steps + sum(lengths), panel * length, often),
            losses=0 if won else self.losses + 1,
        )

    def duel(self, policy: Policy, play: Play, seed: int, stop: type[Exception]) -> Policy | None:
        """The better of `policy` and the best before `stop` is raised; None if no episode ended."""
        if self.best is None:
            return policy
        ours, theirs = list[float](), list(self.returns)
        with contextlib.suppress(stop):
            for each in _seeds(seed):
                ours.append(play(policy, [each])[0].total)
                if len(theirs) < len(ours):
                    theirs.append(play(self.best, [each])[0].total)
        n = min(len(ours), len(theirs))
        if not n:
            return None
        return policy if _mean(ours[:n]) >= _mean(theirs[:n]) else self.best


def _seeds(seed: int) -> list[int]:
    return fresh_seeds(seed, MOST, stream=2**31)


def next_score(steps: int, cost: float, often: bool = True) -> int:
    """The first round number past `steps` that keeps scores of `cost` steps within their share."""
    interval = math.ceil(_round_up(max(cost, 1) / SHARE, INTERVALS))
    due = (steps // interval + 1) * interval
    return min(due, int(_round_up(steps + 1, LANDMARKS))) if often else due


def _round_up(number: float, series: tuple[float, ...]) -> float:
    power = 10 ** (len(str(int(number))) - 1)
    return next(item * power for item in series if item * power >= number)


def _mean(returns: list[float]) -> float:
    """A policy that met a NaN comes last."""
    mean = float(np.mean(returns))
    return mean if math.isfinite(mean) else -math.inf


def _is_behind(ours: list[float], theirs: list[float]) -> bool:
    """Whether `ours` trails on the shared seeds by more than a standard error, and in the mean.

    The first alone would let a policy that was lucky on the first seeds keep all others out.
    """
    gaps = np.subtract(ours, theirs[: len(ours)])
    if not np.isfinite(gaps).all():
        return _mean(ours) == -math.inf
    error = gaps.std(ddof=1) / math.sqrt(len(gaps))
    return bool(gaps.mean() < -error and _mean(ours) < _mean(theirs))
