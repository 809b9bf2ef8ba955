"""A floor under the spread of the candidates that are played.

A narrowing search comes to rest on the edge of a cliff, wherever a little more is earned just
before it. With a floor, the edge is felt in time. It was tuned on MountainCarContinuous.
"""

from dataclasses import dataclass

from gcmc_opt.rl.aids.base import Aid, Generation, spread
from gcmc_opt.rl.aids.step_size import LARGEST_STEP, first_step_size

FLOOR = 0.25  # of the first generation's spread, or of the default step size if that is less


@dataclass
class SpreadFloor(Aid, record="SpreadFloor"):
    """Moves candidates apart until their spread is `floor`. The optimizer is not told."""

    description = "a floor under the spread"

    floor: float = 0.0

    def is_on(self, experience: int, limit: float) -> bool:
        return bool(self.floor)

    def prepare(self, generation: Generation) -> None:
        rows, policy = generation.rows, generation.policy
        width = spread(rows)
        # On raw observations nothing says what a small change to a weight is.
        if generation.is_first and policy.normalize:
            self.floor = FLOOR * min(width, first_step_size(policy), LARGEST_STEP)
        if 0 < width < self.floor:
            centre = rows.mean(axis=0)
            generation.played_rows = centre + (rows - centre) * (self.floor / width)
            generation.shaped_by.add(self.record)

    def turn_off(self) -> None:
        self.floor = 0.0
