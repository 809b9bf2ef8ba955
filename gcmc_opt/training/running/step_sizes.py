"""The step size of an MLP's search. No rule gets it right, so it follows from returns.

A large network's is on trial at the start: the best policy so far is played beside the candidates,
on their seeds. If hardly any of them beat it, a search with a smaller step begins from there.

A small network is nearly linear until its weights are large, so it has two step sizes. The small
one comes first. While that is not clearly improving, the large one is probed at growing intervals.
It takes over if it is promising. Either one hands over to the other once it is stuck.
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
SHRINK = 0.25  # of a large network's step size, if that fails
FIRST_TURN = 10  # generations of the small step size before the first probe
GROWTH = 2.5  # of the generations, from one probe to the next
# The generations after which a search that is stuck hands over to the other step size. The mean of
# a wide one is slow to outgrow its noise.
SMALL_TURN, LARGE_TURN = 40, 200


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
        large: That which makes a small network bend; None for a large network.
        on_trial: Whether the present search is.
        wins: The share of candidates that beat the best policy, in each generation of it.
        generations: Those of the present search.
        turn: How many it gets before a probe, if it has the small step size.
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

    @property
    def _can_grow(self) -> bool:
        return self.large is not None and self.present == self.small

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
        if end_early or sum(self.wins) >= LEAST_WINS * TRIAL:
            self.on_trial = False

    def probe_is_due(self, stalls: bool) -> bool:
        """Whether to probe the large step size, given whether the search `stalls`."""
        return self._can_grow and stalls and self.generations >= self.turn

    def probed(self, is_promising: bool) -> Change | None:
        """The step size that should take over after a probe, if any."""
        self.turn = int(GROWTH * self.generations)
        if is_promising and self.large:
            return Change(self.large, "small steps were gaining little")
        return None

    def change(self, is_stuck: bool) -> Change | None:
        """The step size that should take over without a probe, if any."""
        if self.on_trial and len(self.wins) >= TRIAL:
            return Change(self.small, "hardly any candidate beat the best policy")
        if self.present == self.large and self.generations >= LARGE_TURN and is_stuck:
            return Change(self.small, "large steps had stopped finding better policies")
        if self.large and self._can_grow and self.generations >= SMALL_TURN and is_stuck:
            return Change(self.large, "small steps had stopped finding better policies")
        return None

    def changed(self, sigma: float) -> None:
        """A search with the step size `sigma` has taken over."""
        self.present, self.on_trial, self.wins, self.generations = sigma, False, [], 0
