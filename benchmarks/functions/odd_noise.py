"""Small problems whose noise is not a normal on top of a quadratic."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import rosen

from benchmarks.functions.problem import Key, Problem
from gcmc_opt._support.checks import Array

WINS, OUTLIERS, NEAR_WALLS, SKEWED = range(1, 5)


def odd_noise(key: Key) -> Problem:
    def problem(
        f: Callable[[Array], float], x0: Array, sigma0: float, budget: int = 3000, **settings: Any
    ) -> Problem:
        return Problem(key, f, 0.0, (x0, x0), sigma0, budget, restarts=False, **settings)

    if key.function == WINS:
        return problem(
            lambda x: -np.expm1(-np.sum((x - 1) ** 2)),
            np.full(5, 0.6),
            0.3,
            noise=lambda chance, rng: (rng.random(len(chance)) < chance).astype(float),
        )
    if key.function == OUTLIERS:
        return problem(rosen, np.zeros(5), 0.5, noise=_half_inflated)
    if key.function == NEAR_WALLS:
        return problem(
            lambda x: np.sum((x - [0.1, 0.9, 0.2, 0.8, 0.15]) ** 2),
            np.full(5, 0.5),
            0.25,
            budget=2000,
            bounds=(np.zeros(5), np.ones(5)),
            noise=lambda y, rng: rng.normal(y, 0.05),
        )
    return problem(
        lambda x: np.sum(np.expm1(2 * x) - 2 * x),
        np.zeros(2),
        1.0,
        noise=lambda y, rng: y + rng.standard_normal(len(y)),
    )


def _half_inflated(y: Array, rng: np.random.Generator) -> Array:
    return np.where(rng.random(len(y)) < 0.5, y * (1 + 100 * rng.random(len(y))), y)
