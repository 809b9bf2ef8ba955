"""The 53 least-squares problems of Moré and Wild (2009), as `optimagic` ships them."""

import functools
from typing import Any

import numpy as np

from benchmarks.functions.problem import Key, Problem
from gcmc_opt._support.checks import Array

ALL = tuple(range(1, 54))
LARGEST_DIMENSION = 12  # optimagic adds a problem of its own with 100


@functools.cache
def _problems() -> list[Any]:
    from optimagic import get_benchmark_problems

    found = get_benchmark_problems("more_wild").values()
    return [each for each in found if len(each["inputs"]["params"]) <= LARGEST_DIMENSION]


def more_wild(key: Key) -> Problem:
    """In units of the start. Instances differ only in the solver's seed."""
    entry = _problems()[key.function - 1]
    residuals, start = entry["inputs"]["fun"], entry["inputs"]["params"]
    units = np.where(start == 0, 1.0, np.abs(start))

    def f(x: Array) -> float:
        value = float(np.sum(np.square(residuals(x * units))))
        return np.inf if np.isnan(value) else value

    x0, optimum = start / units, entry["solution"]["value"]
    return Problem(
        key,
        f,
        optimum,
        region=(x0, x0),
        sigma0=0.3,
        budget=500 * (len(x0) + 1),
        targets=(f(x0) - optimum) * np.logspace(-1, -7, 7),
        restarts=False,
    )
