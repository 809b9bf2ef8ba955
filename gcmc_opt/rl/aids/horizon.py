"""Short episodes that grow with the run, after Salimans et al. (2017), who cap their length."""

import math
from dataclasses import dataclass

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.aids.base import Aid, Generation
from gcmc_opt.rl.aids.rewards import SHORTEST_HORIZON, has_lumps
from gcmc_opt.rl.play.episodes import Episode

GROWTH = 0.7  # times the root of the steps so far; more gives fewer generations, but truer ones


@dataclass
class Horizon(Aid, record="Horizon"):
    """Cuts episodes short, where their start predicts the rest."""

    description = "short episodes"

    shortens: bool = False

    def is_on(self, experience: int, limit: float) -> bool:
        return self.shortens and horizon_after(experience) < limit

    def prepare(self, generation: Generation) -> None:
        if self.shortens:
            generation.horizon = horizon_after(generation.experience)

    def observe(self, generation: Generation) -> None:
        if generation.horizon and generation.horizon < generation.limit:
            generation.shaped_by.add(self.record)
        if generation.diagnosis:
            self.shortens = generation.diagnosis.shortens
        elif self.shortens and generation.rewards and has_lumps(generation.rewards):
            self.shortens = False

    def episode_values(self, generation: Generation, values: Array) -> Array:
        return values + np.array([_outlook(e, generation.horizon) for e in generation.episodes])

    def turn_off(self) -> None:
        self.shortens = False

    def why_it_ended(self) -> str:
        if self.shortens:
            return "they have grown to their full length"
        return "single steps earn or cost too much to be left out"


def horizon_after(experience: int) -> int:
    """The horizon for a policy with so many environment steps behind it."""
    return max(SHORTEST_HORIZON, int(GROWTH * math.sqrt(experience)))


def _outlook(episode: Episode, horizon: int | None) -> float:
    """What an episode that was cut short would earn in as long again, at the pace that it had.

    Without it, a leap that ends on the robot's back would count as much as a gait.
    """
    if episode.rewards is None or episode.length != horizon or episode.length >= episode.limit:
        return 0.0
    pace = episode.rewards[episode.length // 2 :].mean()
    return float(pace) * min(episode.length, episode.limit - episode.length)
