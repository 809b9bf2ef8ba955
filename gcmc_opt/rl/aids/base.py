"""What a training aid is, and the record of a generation that the aids work on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.rl.aids.rewards import Diagnosis
from gcmc_opt.rl.play.episodes import Episode
from gcmc_opt.rl.policies.base import Policy

Play = Callable[[Array, int | None, int], list[Episode]]
"""From rows of parameters, a horizon and the episodes for each row, to those episodes."""


@dataclass
class Generation:
    """One call of the evaluator. The aids may change how it is played, and then see its episodes.

    Attributes:
        rows: The optimizer's candidates, shape (n, d).
        policy: The policy whose parameters they are.
        played_rows: The parameters that are played in place of `rows`.
        experience: The environment steps behind that policy.
        start: The centre of the search's first generation whose rows differed, if any has.
        is_first: Whether this is that generation.
        is_improving: Whether the generations before it were clearly getting better.
        repeats: The episodes for each candidate.
        horizon: Where episodes are cut; None for whole ones.
        holds_statistics: Whether the observation statistics are left as they are.
        episodes: What was played, candidate by candidate.
        diagnosis: What their rewards say of the task; None once that has been settled.
        shaped_by: The aids that made its values differ from the true returns, by `record` name.
    """

    rows: Array
    policy: Policy
    played_rows: Array
    experience: int = 0
    start: Array | None = None
    is_first: bool = False
    is_improving: bool = False
    repeats: int = 1
    horizon: int | None = None
    holds_statistics: bool = False
    episodes: list[Episode] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    shaped_by: set[str] = field(default_factory=set)

    @property
    def limit(self) -> int:
        """The environment's time limit."""
        return self.episodes[0].limit

    @property
    def rewards(self) -> list[Array]:
        """Each step's reward, for every episode that did not fail."""
        return [episode.rewards for episode in self.episodes if episode.rewards is not None]

    @property
    def returns(self) -> Array:
        """What each candidate earned, shape (n,)."""
        return self.by_candidate([episode.total for episode in self.episodes])

    def by_candidate(self, numbers: ArrayLike) -> Array:
        """From a number for each episode to each candidate's mean."""
        return np.asarray(np.reshape(numbers, (len(self.rows), -1)).mean(axis=1))


class Aid(Stored):
    """One way to make training quicker or steadier. Every method is optional.

    In each generation, `prepare`, `observe`, `episode_values` and `candidate_values` are called
    in this order. They are called on a copy, which is kept only if the generation ends.

    An aid that makes the values differ from the true returns adds its `record` name to
    `generation.shaped_by`. The audit may then call `turn_off`.
    """

    description: ClassVar[str] = ""  # for people; an aid with none is never listed

    def is_on(self, experience: int, limit: float) -> bool:
        """Whether it is at work after `experience` steps, on a task with this time limit."""
        return False

    def prepare(self, generation: Generation) -> None:
        """Change how `generation` will be played."""

    def observe(self, generation: Generation) -> None:
        """Learn from its episodes."""

    def episode_values(self, generation: Generation, values: Array) -> Array:
        """Change the value of each episode, which is its return at first."""
        return values

    def candidate_values(self, generation: Generation, values: Array) -> Array:
        """Change the value of each candidate, in a way that is no measure of its progress."""
        return values

    def turn_off(self) -> None:
        """Stop for good, since the audit has found that it misleads."""

    def restart(self) -> None:
        """Forget what held only for the search so far. A new one begins."""

    def why_it_ended(self) -> str:
        """Why `is_on` has become false, if that was not the audit's doing."""
        return "it is no longer needed"


def spread(rows: Array) -> float:
    """The root mean square distance of a parameter from its mean; exactly 0 for equal rows."""
    return float(np.sqrt((rows - rows[0]).var(axis=0).mean()))
