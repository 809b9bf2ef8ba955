"""The problems, all from jMetalPy, and their scales.

The real ones are engineering designs, from Tanabe and Ishibuchi's RE suite (2020) and from Subasi
et al. (2016). The reported ones were chosen before their first run and after the last change to
the method, and no family of test functions is in both halves.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks import store

TUNING = (
    *("RE21", "RE22", "RE23", "RE24", "RE33", "RE34", "RE35", "RE37", "RE41", "RE42"),
    *("ZDT1", "ZDT3", "DTLZ2", "DTLZ7", "WFG2", "WFG6"),
    *("Kursawe", "Fonseca", "LZ09_F2", "Viennet2"),
)
REPORTED = ("RE25", "Subasi2016", "UF1", "ZCAT2", "SSW", "RE36", "RE32", "UF8")
SIZES: dict[str, dict[str, int]] = {
    "ZDT1": {"number_of_variables": 8},
    "ZDT3": {"number_of_variables": 6},
    "DTLZ2": {"number_of_variables": 7, "number_of_objectives": 3},
    "DTLZ7": {"number_of_variables": 6, "number_of_objectives": 3},
    "WFG2": {"number_of_variables": 6, "number_of_objectives": 2},
    "WFG6": {"number_of_variables": 8, "number_of_objectives": 3},
    "LZ09_F2": {"number_of_variables": 8},
    "UF1": {"number_of_variables": 6},
    "UF8": {"number_of_variables": 6},
    "ZCAT2": {"number_of_variables": 6},
}
SCALE_GENERATIONS = 150  # of pymoo's NSGA-II with 100 points, whose last front gives the scale


class Problem(NamedTuple):
    """`f` takes a point of the unit cube, and returns k objectives to minimise, NaN if it fails."""

    d: int
    k: int
    f: Callable[[np.ndarray], list[float]]


@functools.cache
def problem(name: str) -> Problem:
    from jmetal import problem as common
    from jmetal.core.solution import FloatSolution
    from jmetal.problem.multiobjective import misc, re, rwa, uf, zcat

    home = next(module for module in (re, rwa, uf, zcat, misc, common) if hasattr(module, name))
    made = getattr(home, name)(**SIZES.get(name, {}))
    low, high, k = (
        np.array(made.lower_bound),
        np.array(made.upper_bound),
        made.number_of_objectives(),
    )

    def f(u: np.ndarray) -> list[float]:
        solution = FloatSolution(low.tolist(), high.tolist(), k, made.number_of_constraints())
        solution.variables = np.clip(low + u * (high - low), low, high).tolist()
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.array(made.evaluate(solution).objectives, float)
        except (ArithmeticError, ValueError):
            values = np.full(k, np.nan)
        return list((values if np.isfinite(values).all() else np.full(k, np.nan)).tolist())

    return Problem(len(low), k, f)


def kept_scales() -> store.Store:
    """For each problem, the best and the worst value of each objective on its front."""
    return store.named("objectives", _scale, section="scales")


def _scale(name: str) -> Any:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem as Vectorized
    from pymoo.optimize import minimize

    task = problem(name)

    class Wrapped(Vectorized):
        def _evaluate(self, X: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.nan_to_num([task.f(x) for x in X], nan=1e30)

    wrapped = Wrapped(n_var=task.d, n_obj=task.k, xl=0.0, xu=1.0)
    front = minimize(wrapped, NSGA2(pop_size=100), ("n_gen", SCALE_GENERATIONS), seed=0).F
    return [front.min(axis=0).tolist(), front.max(axis=0).tolist()]
