"""One evaluation of the user's function, and the states that it can be in."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told

PENDING = "pending"  # asked, and without a result
COMPLETE = "complete"
FAILED = "failed"  # its value is not a finite number
SKIPPED = "skipped"  # f was not called, since the constraints ruled the point out
CANCELLED = "cancelled"
INJECTED = "injected"  # the user brought it with its result
OUTSIDE = "outside"  # it has a result, but its point is not in the space


class Trial(Stored, record="Trial"):
    """A point with an id, a state and, once a job has finished it, a result."""

    id: int
    point: Array
    state: str
    result: Told | None
    origin: Stored | None  # what the optimizer wants to know of the point when it is told
    started: float  # in seconds since 1970, or NaN
    finished: float

    def __init__(
        self, id: int, point: Array, origin: Stored | None = None, started: float = math.nan
    ) -> None:
        self.id, self.point, self.state, self.result = id, point, PENDING, None
        self.origin, self.started, self.finished = origin, started, math.nan


def state_of(result: Told) -> str:
    """The state of a trial at which f was called, given its one row of results."""
    return COMPLETE if np.isfinite(result.costs).all() else FAILED
