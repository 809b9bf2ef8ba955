"""The aids of one run: the list of them, and how a generation passes down it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.rl.aids import rewards
from gcmc_opt.rl.aids.audit import LEAST_AGREEMENT, Audit, agreement
from gcmc_opt.rl.aids.base import Aid, Generation, spread
from gcmc_opt.rl.aids.held_statistics import HeldStatistics
from gcmc_opt.rl.aids.horizon import Horizon
from gcmc_opt.rl.aids.spread_floor import SpreadFloor
from gcmc_opt.rl.aids.survival_bonus import SurvivalBonus
from gcmc_opt.rl.aids.weight_penalty import WeightPenalty
from gcmc_opt.rl.play.episodes import Episode
from gcmc_opt.rl.policies.base import Policy

AIDS: list[type[Aid]] = [Horizon, SurvivalBonus, WeightPenalty, SpreadFloor, HeldStatistics]

Play = Callable[[Array, int | None], list[Episode]]
"""From rows of parameters and a horizon to their episodes."""


@dataclass
class AidSet(Stored, record="AidSet"):
    """The aids, and what they share.

    Attributes:
        experience: The environment steps behind the policy.
        members: The aids. A run keeps those with which it began.
        looks: How many more generations may be diagnosed.
        start: The centre of the first generation whose rows differed.
        limit: The time limit, as the last generation showed it.
        audit: Decides when the aids are checked against the true returns.
        dropped: The `record` names of the aids that failed that check.
        notes: Which aids went off in the last generation and why, as sentences.
    """

    experience: int = 0
    members: list[Aid] = field(default_factory=lambda: [aid() for aid in AIDS])
    looks: int = rewards.LOOKS
    start: Array | None = None
    limit: float = math.inf
    audit: Audit = field(default_factory=Audit)
    dropped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def on(self) -> list[Aid]:
        return [aid for aid in self.members if aid.is_on(self.experience, self.limit)]

    def run(
        self, rows: Array, policy: Policy, play: Play, scores_falling: bool
    ) -> tuple[Generation, Array]:
        """Play `rows` under the aids. Returns the generation, and the values for the optimizer."""
        was_on, audit_is_due, self.notes = self.on, self.audit.due, []
        generation = self._prepare(rows, policy)
        generation.episodes = play(generation.played_rows, generation.horizon)
        self._observe(generation)
        values = self._values(generation)
        if audit_is_due and generation.shaped_by and spread(rows):
            values = self._check(generation, values, play, scores_falling)
        for aid in was_on:
            if aid.record not in self.dropped and not aid.is_on(self.experience, self.limit):
                self.notes.append(f"turned off {aid.description}: {aid.why_it_ended()}")
        return generation, values

    def _prepare(self, rows: Array, policy: Policy) -> Generation:
        is_first = self.start is None and spread(rows) > 0
        if is_first:
            self.start = rows.mean(axis=0)
        generation = Generation(rows, policy, rows, self.experience, self.start, is_first)
        for aid in self.members:
            aid.prepare(generation)
        return generation

    def _observe(self, generation: Generation) -> None:
        self.experience += sum(episode.length for episode in generation.episodes)
        self.limit = generation.limit
        if self.looks and generation.rewards:
            diagnosis = rewards.diagnose(generation.rewards, generation.limit, self.looks)
            generation.diagnosis, self.looks = diagnosis, diagnosis.looks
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
            self.audit.observe(float(good.mean() / steps))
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
            whole = play(generation.rows, None)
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
        for aid in self.members:
            aid.restart()
        self.audit = Audit()
        names = " and ".join(aid.description for aid in misleading)
        self.notes.append(f"turned off {names}: progress had stopped, and {why}")
