"""A penalty on weights that are far from their start.

Once actions are clipped, larger weights change nothing, so the step size wanders up and the weights
follow it. The constants were tuned on a reaching task.
"""

import math
from dataclasses import dataclass

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.aids.base import Aid, Generation, spread

FREE_REACH = 4.0  # how far a unit's weights may move with no penalty; 1 spans an action's range
FREE_WIDTHS = 3.0  # or so many times as far as the first candidates lay, if that is more


@dataclass
class WeightPenalty(Aid, record="WeightPenalty"):
    """Lowers the values of candidates that are further than `reach` from the start."""

    description = "a penalty on large weights"

    reach: float = math.inf

    def is_on(self, experience: int, limit: float) -> bool:
        return self.reach < math.inf

    def prepare(self, generation: Generation) -> None:
        # On raw observations nothing says how large a weight is.
        if generation.is_first and generation.policy.normalize:
            size, inputs = generation.rows.shape[1], generation.policy.statistics.mean.size
            self.reach = max(
                FREE_REACH * math.sqrt(size / (inputs + 1)),
                FREE_WIDTHS * spread(generation.rows) * size**0.5,
            )

    def candidate_values(self, generation: Generation, values: Array) -> Array:
        """The penalty is in units of the values' own spread, since only their order counts."""
        good = values[np.isfinite(values)]
        if generation.start is None or not good.size:
            return values
        distances = np.linalg.norm(generation.rows - generation.start, axis=1)
        excess = np.log(np.maximum(distances / self.reach, 1))
        if not excess.std() > 0:
            return values
        generation.shaped_by.add(self.record)
        unit = good.std() or 1e-6 * max(abs(good[0]), 1)  # on a plateau it only breaks the ties
        return values - unit * excess.mean() * (excess - excess.min()) / excess.std()

    def turn_off(self) -> None:
        self.reach = math.inf
