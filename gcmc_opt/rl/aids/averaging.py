"""More episodes for each candidate, where one seed's ranking says little about another's.

A generation shares its seeds. If the goal or the start is new in each episode, a search on one seed
chases each goal in turn: its step size collapses, or its mean wanders. The constants were tuned on
reaching tasks, Pendulum, LunarLander and the Minitaur.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.aids import step_size
from gcmc_opt.rl.aids.audit import agreement
from gcmc_opt.rl.aids.base import Aid, Generation, spread

RELIABILITY = 0.4  # wanted of a generation's ranking; more costs episodes, and less lets it wander
MOST_EPISODES = 8
FEWEST_ROWS = 4  # that have a ranking to speak of
PRIOR, PRIOR_ROWS = 0.5, 10.0  # the correlation that is assumed, as if so many rows had shown it
MEMORY = 0.9  # the share of the evidence that is kept at each new measurement
LONGEST_GAP = 32  # generations between two trials, while one episode is enough
NETWORK_GAP = 25  # before a small network's first trial: its start is slow with any number


@dataclass
class Averaging(Aid, record="Averaging"):
    """Measures the rank correlation between seeds, and sets the number of episodes from it.

    With several episodes the measurement is free. With one, a generation now and then gets a
    second as a trial, but never while the search is clearly improving.

    Attributes:
        correlation: The running mean of the measurements.
        weight: The rows behind that mean.
        gap: The generations from one trial to the next.
        waited: Those since the last measurement.
        is_flat: Whether the last generation's values were all equal, and so had no ranking.
    """

    description = "several episodes for each candidate"

    correlation: float = PRIOR
    weight: float = PRIOR_ROWS
    gap: int = 1
    waited: int = 0
    is_flat: bool = False

    @property
    def episodes(self) -> int:
        """How many give a mean of the wanted reliability, by the Spearman-Brown formula."""
        r = max(self.correlation, 1e-3)
        needed = RELIABILITY / (1 - RELIABILITY) * (1 - r) / r
        return min(max(round(needed), 1), MOST_EPISODES)

    def is_on(self, experience: int, limit: float) -> bool:
        return self.episodes > 1

    def prepare(self, generation: Generation) -> None:
        if generation.is_first:  # what was measured held for another step size
            self.correlation, self.weight, self.waited = PRIOR, PRIOR_ROWS, 0
            self.gap = NETWORK_GAP if step_size.needs_large_steps(generation.policy) else 1
        self.waited += 1
        is_due = self.waited >= self.gap and not (generation.is_improving or self.is_flat)
        is_trial = is_due and _has_ranking(generation) and not _explores(generation)
        generation.repeats = max(self.episodes, 2 if is_trial else 1)

    def episode_values(self, generation: Generation, values: Array) -> Array:
        self.is_flat = bool((values == values[0]).all())
        if generation.repeats > 1 and _has_ranking(generation):
            self._measure(values.reshape(len(generation.rows), -1))
        return values

    def why_it_ended(self) -> str:
        return "one seed now ranks the candidates much as another does"

    def _measure(self, table: Array) -> None:
        """Learn from a row of values for each candidate, with a column for each seed."""
        n, seeds = table.shape
        found = 1.0  # where no seed tells the candidates apart, another would not help
        if (table != table[0]).any():
            found = float(np.mean([agreement(a, b) for a, b in combinations(table.T, 2)]))
        weight = n * (seeds - 1)
        self.weight = MEMORY * self.weight + weight
        self.correlation += (found - self.correlation) * weight / self.weight
        self.gap = min(2 * self.gap, LONGEST_GAP) if found > RELIABILITY else 1
        self.waited = 0


def _has_ranking(generation: Generation) -> bool:
    return len(generation.rows) >= FEWEST_ROWS and spread(generation.rows) > 0


def _explores(generation: Generation) -> bool:
    """Whether a small network takes its large steps. They gain more from generations than seeds."""
    is_wide = spread(generation.rows) > 2 * step_size.LARGEST_STEP
    return is_wide and step_size.needs_large_steps(generation.policy)
