"""The step size of an MLP's search. No rule gets it right, so it is put on trial.

In a trial, the best policy so far is played beside the candidates, on their seeds. A step size is
too large if hardly any of them beat it, and a search with a smaller one then begins from there.

A large network has its trial at the start. A small one is nearly linear until its weights are
large, so it has two step sizes. The small one comes first, and once that is not clearly improving,
the large one has its trial. If it fails, it is used only when the small one has had a long turn.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.rl.aids import step_size
from gcmc_opt.rl.policies import MLPPolicy, Policy

TRIAL = 6  # generations, of a large network's step size
LEAST_WINS = 0.05  # of its candidates; more would shrink the step on more tasks
SHORT_TRIAL = 3  # generations, in which one win is enough for a small network's large step size
SHRINK = 0.25  # of a large network's step size, if that fails
FIRST_TURN, SECOND_TURN = 10, 40  # the least generations of the small step size


class Change(NamedTuple):
    """A step size to begin again with, and why, in words."""

    sigma: float
    reason: str


@dataclass
class StepSizes(Stored, record="StepSizes"):
    """Decides when the search begins again with another step size.

    Attributes:
        present: The step size with which the present search began.
        small: The one to fall back on.
        large: That which makes a small network bend; None once it is used for good, or not needed.
        on_trial: Whether the present search is.
        wins: The share of candidates that beat the best policy, in each generation of it.
        generations: Those of the present search.
        turn: How many it gets at least, if it has the small step size.
    """

    present: float
    small: float
    large: float | None
    on_trial: bool
    wins: list[float] = field(default_factory=list)
    generations: int = 0
    turn: int = FIRST_TURN

    @classmethod
    def of(cls, policy: Policy, sigma0: float) -> Self | None:
        """For a run that starts from `policy` with `sigma0`; None if there is nothing to choose."""
        if not isinstance(policy, MLPPolicy):
            return None
        large = step_size.first_step_size(policy)
        if step_size.needs_large_steps(policy) and large > 2 * sigma0:
            return cls(sigma0, sigma0, large, on_trial=False)
        return cls(sigma0, SHRINK * sigma0, None, on_trial=True)

    def observe(self, returns: Array, best_return: float | None, end_early: bool) -> None:
        """Count a generation. In a trial, the best policy earned `best_return` in it.

        Where episodes `end_early`, a large network passes. Standing still beats most attempts to
        hop or walk at first, and yet those need the larger step.
        """
        self.generations += 1
        if best_return is None:
            return
        wins = np.isfinite(returns) & ~(returns < best_return)
        self.wins = [*self.wins, float(wins.mean())]
        is_enough = wins.any() if self.large else sum(self.wins) >= LEAST_WINS * TRIAL
        if is_enough or (end_early and not self.large):
            self.on_trial, self.large = False, None

    def change(self, keep_small: bool) -> Change | None:
        """The step size that should take over now, if any; with `keep_small`, never a larger."""
        if self.on_trial:
            if len(self.wins) >= (SHORT_TRIAL if self.large else TRIAL):
                return Change(self.small, "hardly any candidate beat the best policy")
        elif self.large and self.generations >= self.turn and not keep_small:
            return Change(self.large, "small steps were gaining little")
        return None

    def changed(self, sigma: float) -> None:
        """A search with the step size `sigma` has taken over."""
        self.present, self.wins, self.generations = sigma, [], 0
        if self.on_trial:
            self.on_trial, self.turn = False, SECOND_TURN
        elif self.turn == FIRST_TURN:
            self.on_trial = True
        else:
            self.large = None
