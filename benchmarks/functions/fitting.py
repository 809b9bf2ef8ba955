"""Least-squares problems: Moré and Wild's 53 as `optimagic` ships them, PINTS', and hard ones."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from benchmarks.functions.problem import Key, Problem
from benchmarks.tuning.problems import noisy_data
from gcmc_opt._support.checks import Array
from gcmc_opt.integrations import scipy as ours

ALL = tuple(range(1, 54))
LARGEST_DIMENSION = 12  # optimagic adds a problem of its own with 100


@functools.cache
def _problems() -> list[Any]:
    from optimagic import get_benchmark_problems

    found = get_benchmark_problems("more_wild").values()
    return [each for each in found if len(each["inputs"]["params"]) <= LARGEST_DIMENSION]


def more_wild(key: Key, per_dimension: int = 500, **settings: Any) -> Problem:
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
        budget=per_dimension * (len(x0) + 1),
        targets=(f(x0) - optimum) * np.logspace(-1, -7, 7),
        restarts=False,
        residuals=lambda x: residuals(x * units),
        **settings,
    )


MODELS = (
    *("FitzhughNagumo", "GoodwinOscillator", "Hes1", "HodgkinHuxleyIK", "Logistic"),
    *("LotkaVolterra", "SIR"),
)
HARD = ("frequencies", "peaks", "large residuals", "outliers")


def model(key: Key, **settings: Any) -> Problem:
    """One of PINTS' models with noisy data, in logarithms, from a factor of about 1.6 away."""
    residuals, truth = noisy_data(MODELS[key.function - 1], key.instance)
    return _fit(key, lambda x: residuals(truth * np.exp(x)), np.zeros(len(truth)), 0.5, settings)


def hard(key: Key, **settings: Any) -> Problem:
    """Fits in which a Gauss-Newton step misleads."""
    kind, rng = HARD[key.function - 1], np.random.default_rng([*key[:3], 3])
    t = np.linspace(0, 1, 80)[:, None]

    def waves(x: Array) -> Array:
        return (x[:2] * np.sin(8 * x[2:4] * t + x[4:])).sum(axis=1)

    def peaks(x: Array) -> Array:
        return (x[:3] * np.exp(-(((4 * t - x[3:6]) / (0.2 * np.exp(x[6:]))) ** 2))).sum(axis=1)

    def decays(x: Array) -> Array:
        return (x[:2] * np.exp(-np.exp(x[2:]) * t)).sum(axis=1)

    curve, truth = {
        "frequencies": (waves, [1, 0.7, 2, 4.5, 0.3, 1]),
        "peaks": (peaks, [1, 1.5, 0.8, 0.8, 2, 3.1, 0, 0.3, -0.2]),
    }.get(kind, (decays, [2, -1, 0.5, 2.5]))
    data = curve(np.array(truth)) + 0.05 * rng.standard_normal(len(t))
    if kind == "outliers":
        data += 5 * rng.standard_normal(len(t)) * (rng.random(len(t)) < 0.1)
    if kind == "large residuals":  # Brown and Dennis's form: the squares of squares
        return _fit(key, lambda x: (curve(x) - data) ** 2 + 1 + x @ x / 10, truth, 0.7, settings)
    return _fit(key, lambda x: curve(x) - data, truth, 0.7, settings)


def _fit(
    key: Key, residuals: Callable[[Array], Array], truth: Any, away: float, settings: Any
) -> Problem:
    """The optimum is taken to be the one that SciPy finds from the true parameters."""

    def f(x: Array) -> float:
        return float(np.nan_to_num(np.sum(residuals(x) ** 2), nan=np.inf, posinf=np.inf))

    optimum = 2 * least_squares(residuals, truth, jac="3-point").cost
    x0 = truth + away * np.random.default_rng([*key, 4]).standard_normal(len(truth))
    return Problem(
        key,
        f,
        optimum,
        region=(x0, x0),
        sigma0=away,
        budget=200 * (len(x0) + 1),
        targets=optimum * np.logspace(1, -3, 5),
        residuals=residuals,
        **settings,
    )


def our_least_squares(problem: Problem) -> None:
    """One call, with the tolerances that SciPy's gets."""
    tight: dict[str, Any] = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    x0, seed = problem.start()
    with contextlib.suppress(ValueError):  # it refuses residuals that are not finite at x0
        ours.least_squares(lambda x: problem.fitted([x])[0], x0, max_nfev=10**6, seed=seed, **tight)
