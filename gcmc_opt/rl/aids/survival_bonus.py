"""No pay for standing. Mania et al. (2018) subtract this bonus by hand for each task."""

from dataclasses import dataclass

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.aids.base import Aid, Generation

TRUE_SHARE = 0.02  # of the true return stays, to rank those that earn nothing beyond standing
OUTGROWN = 1.5  # times what standing could earn: from there on the true return is safe


@dataclass
class SurvivalBonus(Aid, record="SurvivalBonus"):
    """Subtracts the `bonus` that each step pays for merely going on, until it is outgrown."""

    description = "no pay for standing"

    bonus: float = 0.0

    def is_on(self, experience: int, limit: float) -> bool:
        return bool(self.bonus)

    def observe(self, generation: Generation) -> None:
        if generation.diagnosis:
            self.bonus = generation.diagnosis.standing
        if not (self.bonus and generation.rewards):
            return
        usual = np.median([rewards.sum() for rewards in generation.rewards])
        if usual > OUTGROWN * self.bonus * generation.limit:
            self.bonus = 0.0

    def episode_values(self, generation: Generation, values: Array) -> Array:
        if not self.bonus:
            return values
        generation.shaped_by.add(self.record)
        lengths = np.array([episode.length for episode in generation.episodes])
        # Never below zero, so that ending an episode early never pays.
        return np.maximum(values - self.bonus * lengths, 0) + TRUE_SHARE * values

    def turn_off(self) -> None:
        self.bonus = 0.0

    def why_it_ended(self) -> str:
        return "the policy now earns more than standing could"
