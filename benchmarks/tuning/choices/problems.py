"""Twenty problems in two halves, which were fixed before any optimizer had run on them.

The Tuner was developed on `TUNING` alone, and the manual reports `REPORTED` alone. In each half the
first five have branches.
"""

import functools
import importlib
import math

from benchmarks.tuning.choices.spaces import Point, Problem

TUNING = (
    "learning.classification:wine",
    "learning.classification:digits",
    "learning.regression:diabetes",
    "numerics.descent:cancer",
    "designs.beam",
    "learning.network:wine",
    "learning.process:diabetes",
    "numerics.incomplete_factors",
    "designs.heat_sink",
    "designs.coating",
)
REPORTED = (
    "learning.classification:cancer",
    "learning.clustering:digits",
    "learning.novelty:digits",
    "numerics.linear_solver",
    "numerics.low_pass",
    "learning.landmarks:digits",
    "learning.decision_tree:cancer",
    "numerics.evolution",
    "numerics.terrain",
    "designs.spring",
)
WITH_BRANCHES = (*TUNING[:5], *REPORTED[:5])


@functools.cache
def problem(name: str) -> Problem:
    """Its function keeps its values, and gives infinity where a method refuses or breaks down."""
    import sklearn

    path, *details = name.split(":")
    module, maker = path.split(".")
    made = getattr(importlib.import_module(f"{__package__}.{module}"), maker)(*details)
    known: dict[str, float] = {}

    def f(point: Point) -> float:
        if (key := repr(sorted(point.items()))) not in known:
            try:
                with sklearn.config_context(skip_parameter_validation=True):
                    value = made.f(point)
            except (ValueError, RuntimeError):
                value = math.inf
            known[key] = value if math.isfinite(value) else math.inf
        return known[key]

    return made._replace(f=f)
