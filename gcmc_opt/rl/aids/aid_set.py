"""The aids of one run: the list of them, and how a generation passes down it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.rl.aids import pilot, rewards
from gcmc_opt.rl.aids.audit import LEAST_AGREEMENT, Audit, agreement
from gcmc_opt.rl.aids.averaging import Averaging
from gcmc_opt.rl.aids.base import Aid, Generation, Play, spread
from gcmc_opt.rl.aids.held_statistics import HeldStatistics
from gcmc_opt.rl.aids.horizon import Horizon
from gcmc_opt.rl.aids.spread_floor import SpreadFloor
from gcmc_opt.rl.aids.survival_bonus import SurvivalBonus
from gcmc_opt.rl.aids.trend import Trend
from gcmc_opt.rl.aids.weight_penalty import WeightPenalty
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import FEW_INPUTS, MLPPolicy

AIDS: list[type[Aid]] = [
    Horizon,
    SurvivalBonus,
    WeightPenalty,
    SpreadFloor,
    HeldStatistics,
    Averaging,
]


@dataclass
class AidSet(Stored, record="AidSet"):
    """The aids, and what they share.

    Attributes:
        experience: The environment steps behind the policy.
        members: The aids. A run keeps those with which it began.
        looks: How many more generations may be diagnosed.
        has_pilots: Whether a later one may be diagnosed from a part of it. Not in older runs.
        start: The centre of the search's first generation whose rows differed.
        limit: The time limit, as the last generation showed it.
        audit: Decides when the aids are checked against the true returns.
        trend: Tells whether the search is improving.
        dropped: The `record` names of the aids that failed that check.
        notes: Which aids went off in the last generation and why, as sentences.
    """

    experience: int = 0
    members: list[Aid] = field(default_factory=lambda: [aid() for aid in AIDS])
    looks: int = rewards.LOOKS
    has_pilots: bool = True
    start: Array | None = None
    limit: float = math.inf
    audit: Audit = field(default_factory=Audit)
    trend: Trend = field(default_factory=Trend)
    dropped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, policy: Policy) -> Self:
        """For a run that starts from `policy`.

        An MLP on few inputs keeps whole episodes and true returns. It learns so slowly at first
        that a stand-in which misleads would go on rising, unchecked, for much of a short run.
        """
        is_small = isinstance(policy, MLPPolicy) and policy.statistics.mean.size <= FEW_INPUTS
        return cls(experience=policy.statistics.count, looks=0 if is_small else rewards.LOOKS)

    @property
    def on(self) -> list[Aid]:
        return [aid for aid in self.members if aid.is_on(self.experience, self.limit)]

    def leave_out(self, kind: type[Aid]) -> None:
        """Go on without this aid, since the user has made its choice."""
        self.members = [aid for aid in self.members if not isinstance(aid, kind)]

    def new_search(self) -> None:
        """Take the scales anew from the next generation, and forget the progress so far."""
        self.start = None
        self._restart()

    def run(
        self, rows: Array, policy: Policy, play: Play, repeats: int, scores_falling: bool
    ) -> tuple[Generation, Array]:
        """Play `rows` under the aids. Returns the generation, and the values for the optimizer."""
        was_on, audit_is_due, self.notes = self.on, self.audit.due, []
        generation = self._prepare(rows, policy, repeats)
        # The first look needs all candidates, to tell whether most of them come to rest.
        if self.has_pilots and 0 < self.looks < rewards.LOOKS and len(rows) >= 3 * pilot.PILOTS:
            pilot.play_behind_pilots(generation, play, self.looks)
        else:
            generation.episodes = play(
                generation.played_rows, generation.horizon, generation.repeats
            )
        self._observe(generation)
        values = self._values(generation)
        if audit_is_due and generation.shaped_by and spread(rows):
            values = self._check(generation, values, play, scores_falling)
        for aid in was_on:
            if aid.record not in self.dropped and not aid.is_on(self.experience, self.limit):
                self.notes.append(f"turned off {aid.description}: {aid.why_it_ended()}")
        return generation, values

    def _prepare(self, rows: Array, policy: Policy, repeats: int) -> Generation:
        is_first = self.start is None and spread(rows) > 0
        if is_first:
            self.start = rows.mean(axis=0)
        generation = Generation(rows, policy, rows, self.experience, self.start, is_first)
        generation.is_improving, generation.repeats = self.trend.is_rising, repeats
        for aid in self.members:
            if aid.record not in self.dropped:
                aid.prepare(generation)
        return generation

    def _observe(self, generation: Generation) -> None:
        self.experience += sum(episode.length for episode in generation.episodes)
        self.limit = generation.limit
        if self.looks and generation.rewards and not generation.diagnosis:
            generation.diagnosis = rewards.diagnose(generation.rewards, self.limit, self.looks)
        if generation.diagnosis:
            self.looks = generation.diagnosis.looks
        for aid in self.members:
            aid.observe(generation)

    def _values(self, generation: Generation) -> Array:
        values = np.array([episode.total for episode in generation.episodes])
        for aid in self.members:
            values = aid.episode_values(generation, values)
        values = generation.by_candidate(values)
        if (good := values[np.isfinite(values)]).size:
            # An episode that was cut short is valued as one of twice its length.
            steps = min(generation.limit, 2 * (generation.horizon or generation.limit))
            self.audit.observe(level := float(good.mean() / steps))
            self.trend.observe(level)
        for aid in self.members:
            values = aid.candidate_values(generation, values)
        return values

    def _check(
        self, generation: Generation, values: Array, play: Play, scores_falling: bool
    ) -> Array:
        """`values`; or the true returns, if those show that the aids behind `values` mislead."""
        whole = generation.episodes
        is_cut = generation.horizon is not None and generation.horizon < generation.limit
        if is_cut or generation.played_rows is not generation.rows:
            whole = play(generation.rows, None, generation.repeats)
        returns = generation.by_candidate([episode.total for episode in whole])
        if (correlation := agreement(values, returns)) < LEAST_AGREEMENT:
            why = f"the true returns rank the candidates otherwise (correlation {correlation:.2f})"
        elif scores_falling:
            why = "the latest policies score below an earlier one"
        else:
            return values
        self._drop([aid for aid in self.members if aid.record in generation.shaped_by], why)
        generation.episodes, generation.horizon = whole, None
        return returns

    def _drop(self, misleading: list[Aid], why: str) -> None:
        for aid in misleading:
            aid.turn_off()
            self.dropped.append(aid.record)
        self._restart()
        names = " and ".join(aid.description for aid in misleading)
        self.notes.append(f"turned off {names}: progress had stopped, and {why}")

    def _restart(self) -> None:
        for aid in self.members:
            aid.restart()
        self.audit, self.trend = Audit(), Trend()
