"""What a source of the Tuner's points is, and what it is told.

Rows are of the unit cube. The constants of the sources were tuned on the tuning half of
`benchmarks.tuning`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.evidence import Evidence, rank_keys
from gcmc_opt.tuning.rivals import Rivals, rivals

TRIES = 20  # random points that are drawn in search of a new one
MODEL_DIMENSION, MODEL_COORDINATES = 50, 200  # in a point and in all; above, there is no model
MODEL_TRIALS, MODEL_TRIALS_EACH = 15, 5  # for which it leads, and more for each dimension
CHOICE_TRIALS, MOST_MODEL_TRIALS = 2, 150  # more for each value of a choice; and the most in all
ONSET = 6  # the power by which the other sources' shares rise until then
AGREEING, CLOSE = 4, 3e-3  # so many results agree, if within this share of most results' spread
SETTLED = 0.2  # the weight that then remains to the sources that work about the best point


def can_model(cube: Cube) -> bool:
    """Whether the space is small enough for a Gaussian process."""
    return cube.d <= MODEL_DIMENSION or (
        cube.d <= MODEL_COORDINATES and cube.width <= MODEL_DIMENSION
    )


class Origin(Stored, record="Origin"):
    """Which source proposed a point. It is kept with the trial, and comes back with the result."""

    source: str
    search: int  # the number of the local search that asked for it, or 0
    search_row: Array | None  # the point in that search's own coordinates

    def __init__(self, source: str, search: int = 0, search_row: Array | None = None) -> None:
        self.source, self.search, self.search_row = source, search, search_row


class Proposal(NamedTuple):
    """A row to evaluate. Without an origin, no source is credited with its result."""

    row: Array
    origin: Origin | None = None


@dataclass
class Request:
    """The state of the search at the moment that a point is wanted."""

    evidence: Evidence
    rng: np.random.Generator
    asked: int  # how many points were wanted before
    left: float  # evaluations in the budget
    pending: Callable[[], Array]  # gives the latest rows that await a result
    local_first: bool  # whether the user wants to begin with a local search
    settings: Array  # of the Gaussian process of the whole space, as last fitted

    @cached_property
    def progress(self) -> float:
        """The number of results, over the number for which the Gaussian process leads."""
        cube = self.evidence.cube
        choices = CHOICE_TRIALS * cube.levels[cube.choice].sum()
        lead = min(MODEL_TRIALS + MODEL_TRIALS_EACH * cube.d + choices, MOST_MODEL_TRIALS)
        return float(self.evidence.count / lead)

    @cached_property
    def success_rates(self) -> dict[int, Array]:
        return self.evidence.success_rates()

    @cached_property
    def rivals(self) -> Rivals:
        return rivals(self.evidence, self.success_rates)

    @cached_property
    def unsettled(self) -> float:
        """A weight that falls from 1 as the best results come to agree, if there are choices.

        The turns that would only polish the best point then go to its rivals.
        """
        kept, cube = self.evidence.kept, self.evidence.cube
        costs = np.sort(kept.costs[rank_keys(kept)[0] == 0]) / 2
        if not cube.choice.any() or len(costs) < 2 * AGREEING:
            return 1.0
        spread, scale = costs[[AGREEING - 1, 3 * len(costs) // 4]] - costs[0]
        return max(SETTLED, float(spread / CLOSE / scale)) if spread < CLOSE * scale else 1.0

    @property
    def late(self) -> float:
        """A weight that rises from 0 to 1 as the lead of the Gaussian process ends."""
        return float(min(1, self.progress**ONSET))


class Source(Stored, ABC):
    """One way of choosing points. Its annotated attributes go into checkpoints, under its `name`.

    Attributes:
        name: Never change it, since checkpoints hold it.
        jumps: How many random jumps from the best point are tried if none of its points is new.
        knows_failures: It allows for the values of a choice that fail, so none is passed over.
    """

    name: ClassVar[str]
    jumps: ClassVar[int] = TRIES
    knows_failures: ClassVar[bool] = False

    credit: float  # the recent gains of its points, which raise its share
    deficit: float  # the turns that its shares have added up to, less those that it has had

    def __init__(self, d: int) -> None:
        self.credit = self.deficit = 0.0

    def claims(self, request: Request) -> bool:
        """Whether it must have this turn. The first source in the list that says so gets it."""
        return False

    @abstractmethod
    def share(self, request: Request) -> float:
        """Its share of the turns that nobody claims; a local search late in a run has 1."""

    @abstractmethod
    def propose(self, request: Request) -> Iterator[Proposal]:
        """Yield rows, the best first. The first that has not been tried is taken."""

    def observe(self, evidence: Evidence, origin: Origin, result: Told) -> None:
        """See the result of one of its own points, which `evidence` already holds."""

    def estimate(self, evidence: Evidence) -> Array | None:
        """Under noise, a row that it holds to be better than the luckiest one."""
        return None
