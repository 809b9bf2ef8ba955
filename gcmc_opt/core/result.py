"""What a search has found."""

from typing import Any, NamedTuple

from gcmc_opt._support.checks import Array


class Result(NamedTuple):
    """Where a search stands. The fields are those of `cma`, and values keep the user's sign.

    Attributes:
        xbest: The best row told so far, (d,), or None while no value has been finite. With
            constraints it is the best feasible row, or the least infeasible while there is none.
        fbest: Its value.
        evals_best: The number of the evaluation that found it; for an injected value, the count
            at that time.
        evaluations: How many values have been told.
        iterations: How many generations have been told.
        xfavorite: The mean, (d,). Under noise it is a better answer than `xbest`. With residuals
            it is `xbest`, until the mean has caught up with the fit.
        stds: The standard deviation of the samples in each coordinate, (d,).
        stop: What `stop()` returns.
    """

    xbest: Array | None
    fbest: float
    evals_best: int
    evaluations: int
    iterations: int
    xfavorite: Array
    stds: Array
    stop: dict[str, Any]
