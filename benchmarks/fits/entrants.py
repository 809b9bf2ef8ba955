"""The fitters that are compared, each with its default tolerances."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy import least_squares

OURS = "ours"
ENTRANTS: dict[str, Callable[..., Any]] = {
    OURS: least_squares,
    "SciPy": optimize.least_squares,
    'SciPy, `x_scale="jac"`': partial(optimize.least_squares, x_scale="jac"),
    'SciPy, `method="lm"`': partial(optimize.least_squares, method="lm"),
}


class Answer(NamedTuple):
    x: Array
    stderr: Array
    success: bool
    calls: int  # with those for differences


def answer(entrant: str, residuals: Callable[[Array], Array], x0: Array) -> Answer:
    calls = 0

    def counted(x: Array) -> Array:
        nonlocal calls
        calls += 1
        return residuals(x)

    with warnings.catch_warnings(action="ignore"):
        try:
            fit = ENTRANTS[entrant](counted, x0)
            return Answer(fit.x, fit.stderr if entrant == OURS else stderr(fit), fit.success, calls)
        except ValueError:  # SciPy's answer to a Jacobian that is not finite
            if entrant == OURS:
                raise
            return Answer(x0, np.full(len(x0), np.nan), False, calls)


def stderr(fit: Any) -> Array:
    """The textbook's standard errors, from a result of SciPy."""
    m, d = fit.jac.shape
    sizes = np.linalg.norm(fit.jac, axis=0) + 1e-300
    _, values, Vt = np.linalg.svd(fit.jac / sizes, full_matrices=False)
    return np.linalg.norm(Vt / values[:, None], axis=0) / sizes * (2 * fit.cost / (m - d)) ** 0.5
