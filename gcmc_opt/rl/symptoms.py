"""What the evaluator warns of: signs in the episodes that training cannot work as it should."""

import logging
import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.aids.base import Generation
from gcmc_opt.rl.play.episodes import DEFAULT_MAX_STEPS, Episode

log = logging.getLogger("gcmc_opt")

EQUAL_GENERATIONS = 5


class Symptoms:
    """Looks for them, and warns of each once.

    Attributes:
        equal: How many generations in a row have had one return for all their candidates.
    """

    def __init__(self) -> None:
        self.equal = 0
        self._given: set[str] = set()

    def of_shared_world(self) -> None:
        self._warn(
            "the training and the scoring environment share one world, as they do on pybullet's "
            "default connection. They are kept apart by making each anew when its turn comes; "
            "give each a simulator of its own to be safe"
        )

    def of_ignored_seeds(self) -> None:
        self._warn(
            "resets with the same seed gave different observations, so candidates do not "
            "share their luck and runs may not be repeatable. Have the environment call "
            "super().reset(seed=seed), draw from self.np_random, and reset all its state"
        )

    def of_episodes(self, episodes: list[Episode]) -> None:
        if any(episode.endless for episode in episodes):
            self._warn(
                "an episode was ended after %s steps, since the environment declares no time "
                "limit; give it one with --env-arg max_episode_steps=N, or max_steps=N in Python",
                f"{DEFAULT_MAX_STEPS:,}",
            )
        for episode in episodes:
            if episode.fault:
                self._warn("an episode failed, and its return is NaN: %s", episode.fault)

    def of_returns(self, returns: Array) -> None:
        """Those of a generation whose candidates differ."""
        self.equal = self.equal + 1 if (returns == returns[0]).all() else 0
        if self.equal >= EQUAL_GENERATIONS:
            self._warn(
                "the candidates' returns are all equal (%g), and have been for %d generations, so "
                "there is nothing to learn from. Unless the task is solved, try a larger step size "
                "(--sigma0), a larger population, or a reward that also pays for getting closer",
                returns[0],
                self.equal,
            )

    def of_generation(self, generation: Generation, starts_alike: bool) -> None:
        """`starts_alike` is false on a vector environment that takes one seed for a whole batch."""
        rows = generation.rows
        if (rows != rows[0]).any():
            self.of_returns(generation.returns)
        starts = np.reshape([e.start for e in generation.episodes], (len(rows), -1))
        for column in starts.T if starts_alike else ():
            known = column[np.isfinite(column)]
            if known.size and not math.isclose(
                known.min(), known.max(), rel_tol=1e-6, abs_tol=1e-6
            ):
                self.of_ignored_seeds()

    def _warn(self, message: str, *values: object) -> None:
        if message not in self._given:
            self._given.add(message)
            log.warning(message, *values)
