"""What keeps a long run from undoing its policy. Each rule answers one way in which it would.

- Once actions are clipped, larger weights change nothing, so the step size wanders up and the
  weights follow it. A penalty sets in far from the start.
- A narrowing search comes to rest on the edge of a cliff, wherever a little more is earned just
  before it. Candidates are played no closer together than a floor, so the edge is felt in time.
- Statistics go on drifting when the search has stalled, and change the policy under it. They are
  held while the returns set no record.

The constants were tuned on a reaching task and on MountainCarContinuous; see docs/aids.md.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree

FREE_REACH = 4.0  # how far a unit's weights may move with no penalty; 1 spans an action's range
FREE_WIDTHS = 3.0  # or so many times as far as the first candidates lay, if that is more
FLOOR = 0.25  # of the first generation's width, or of the default step size if that is less
PATIENCE = 20  # generations with no record, before the statistics are held


@dataclass(frozen=True, eq=False)
class Steadying:
    """Each generation gives a new one.

    Attributes:
        start: The centre of the first generation.
        reach: How far from it the penalty begins.
        floor: The least root mean square distance of a parameter from its generation's centre.
        record: The best median return of a generation.
        waited: The generations since then; None while no generation has beaten the first.
    """

    start: Array | None = None
    reach: float = math.inf
    floor: float = 0.0
    record: float = -math.inf
    waited: int | None = None

    @property
    def holds_statistics(self) -> bool:
        return self.waited is not None and self.waited >= PATIENCE

    def begun(self, rows: Array, inputs: int, default_step: float, normalised: bool) -> Self:
        """With its scales set by the first generation that has any width."""
        if self.start is not None or not (width := _width(rows)):
            return self
        size = rows.shape[1]
        reach = max(FREE_REACH * math.sqrt(size / (inputs + 1)), FREE_WIDTHS * width * size**0.5)
        # On raw observations nothing says how large a weight, or a small change to it, is.
        floor = FLOOR * min(width, default_step) * normalised
        return replace(
            self, start=rows.mean(axis=0), reach=reach if normalised else math.inf, floor=floor
        )

    def spread(self, rows: Array) -> Array:
        """The candidates to play for `rows`: the same, unless they are closer than the floor."""
        width, centre = _width(rows), rows.mean(axis=0)
        return centre + (rows - centre) * (self.floor / width) if 0 < width < self.floor else rows

    def penalised(self, rows: Array, values: Array) -> Array:
        """`values`, less a penalty in units of their own spread, since only their order counts."""
        if self.start is None or not (good := values[np.isfinite(values)]).size:
            return values
        excess = np.log(np.maximum(np.linalg.norm(rows - self.start, axis=1) / self.reach, 1))
        if not excess.std() > 0:
            return values
        unit = good.std() or 1e-6 * max(abs(good[0]), 1)  # on a plateau it only breaks the ties
        return values - unit * excess.mean() * (excess - excess.min()) / excess.std()

    def after(self, returns: Array) -> Self:
        """Once a generation has earned `returns`."""
        good = returns[np.isfinite(returns)]
        middle = float(np.median(good)) if good.size else -math.inf
        if middle > self.record:
            return replace(self, record=middle, waited=0 if self.record > -math.inf else None)
        return self if self.waited is None else replace(self, waited=self.waited + 1)

    def to_tree(self) -> Tree:
        return {
            "start": self.start,
            "reach": self.reach,
            "floor": self.floor,
            "record": self.record,
            "waited": self.waited,
        }

    @classmethod
    def from_tree(cls, tree: Tree, size: int) -> Self:
        start, waited = tree["start"], tree["waited"]
        return cls(
            None if start is None else checks.floats("start", start).reshape(size),
            float(tree["reach"]),
            float(tree["floor"]),
            float(tree["record"]),
            None if waited is None else checks.count("waited", waited, minimum=0),
        )


def _width(rows: Array) -> float:
    """Exactly 0 for equal rows, as in a generation that only measures the noise."""
    return float(np.sqrt((rows - rows[0]).var(axis=0).mean()))
