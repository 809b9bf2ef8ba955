"""Problems from COCO's suites (Hansen et al., 2021): BBOB and its variants."""

import contextlib
import functools
import tempfile
from dataclasses import replace
from typing import Any

import cocoex
import numpy as np

from benchmarks.functions.problem import BBOB_TARGETS, Key, Problem
from gcmc_opt._support.checks import Array

ALL = tuple(range(1, 25))
UNIMODAL = (1, 2, *range(5, 15))
SMOOTH = (1, 2, 8, 9, 10, 11, 12, 14)  # of those, the curved ones with no kink or step
RUGGED = tuple(f for f in ALL if f not in UNIMODAL)
CONSTRAINED = tuple(range(1, 55))
EDGE = 5.0  # BBOB's domain is [-5, 5] in each coordinate


def bbob(
    key: Key,
    *,
    per_dimension: int = 1000,
    budget: int | None = None,
    target: float | None = None,
    boxed: bool = False,
    **settings: Any,
) -> Problem:
    f = cocoex.BareProblem("bbob", key.function, key.d, key.instance)
    ones = np.ones(key.d)
    return Problem(
        key,
        f,
        f.best_value(),
        region=(-4 * ones, 4 * ones),
        sigma0=2.0,
        budget=budget or per_dimension * key.d,
        targets=BBOB_TARGETS if target is None else np.array([target]),
        bounds=(-EDGE * ones, EDGE * ones) if boxed else None,
        **settings,
    )


def walled(key: Key, *, every: int) -> Problem:
    """BBOB with a wall through the optimum in every `every`-th coordinate.

    A slope is added that presses against each wall, as steep as f's rise over one unit. So the
    bounds are active, and the optimum and its value are still known.
    """
    plain = bbob(key, restarts=False)
    best = np.asarray(
        cocoex.BareProblem("bbob", key.function, key.d, key.instance).best_parameter()
    )
    inward = np.where(best > 0, -1.0, 1.0) * (np.arange(key.d) % every == 0)
    slope = inward * [plain.f(best + step) - plain.optimum for step in np.diag(inward)]
    lower, upper = np.where(inward > 0, best, -EDGE), np.where(inward < 0, best, EDGE)
    margin = (upper - lower) / 10
    return replace(
        plain,
        f=lambda x: plain.f(x) + slope @ (x - best),
        bounds=(lower, upper),
        region=(lower + margin, upper - margin),
    )


def noisy(key: Key, *, multiplied: bool, **settings: Any) -> Problem:
    """BBOB's excess over the optimum, plus N(0, 1) or times exp N(0, 1)."""
    plain = bbob(key, per_dimension=500, restarts=False, **settings)

    def noise(y: Array, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal(len(y))
        return y * np.exp(normal) if multiplied else y + normal

    return replace(plain, f=lambda x: plain.f(x) - plain.optimum, optimum=0.0, noise=noise)


def failing(key: Key, *, where: str) -> Problem:
    """BBOB with NaN: beyond a plane near the optimum, about the start, or at random."""
    plain, rng = bbob(key), np.random.default_rng([*key, 2])
    best = np.asarray(cocoex.BareProblem("bbob", *key[:3]).best_parameter())
    x0 = np.random.default_rng(key).uniform(*plain.region)  # the first start
    towards = (x0 - best) / np.linalg.norm(x0 - best)
    normal = rng.standard_normal(key.d)
    normal *= -np.sign(normal @ towards) / np.linalg.norm(normal)  # so that the start has a value
    fails = {
        "beyond": lambda x: (x - best) @ normal > 0.1,
        "start": lambda x: (x - x0) @ towards > -min(plain.sigma0, np.linalg.norm(x0 - best) / 2),
        "random": lambda _: rng.random() < 0.2,
    }[where]
    return replace(plain, f=lambda x: np.nan if fails(x) else plain.f(x))


def large_scale(key: Key) -> Problem:
    """BBOB's functions with rotations in blocks. COCO's plain ones crash above 44 dimensions."""
    f, optimum = _from_suite("bbob-largescale", key)
    ones = np.ones(key.d)
    return Problem(key, f, optimum, (-4 * ones, 4 * ones), sigma0=2.0, budget=1000 * key.d)


def mixed_integer(key: Key) -> Problem:
    f, optimum = _from_suite("bbob-mixint", key)
    lower, upper = f.lower_bounds, f.upper_bounds
    return Problem(
        key,
        f,
        optimum,
        region=(lower, upper),
        sigma0=(upper - lower) / 4,
        budget=1000 * key.d,
        bounds=(lower, upper),
        integers=list(range(f.number_of_integer_variables)),
    )


def constrained(key: Key) -> Problem:
    f, optimum = _from_suite("bbob-constrained", key)
    return Problem(
        key,
        f,
        optimum,
        region=(f.initial_solution, f.initial_solution),
        sigma0=1.0,
        budget=1000 * key.d,
        targets=np.logspace(2, -6, 17),
        constraints=f.constraint,
    )


@functools.cache
def _suite(name: str, instance: int) -> Any:
    """Kept alive, because its problems point into it."""
    return cocoex.Suite(name, f"instances: {instance}", "")


def _from_suite(name: str, key: Key) -> tuple[Any, float]:
    f = _suite(name, key.instance).get_problem_by_function_dimension_instance(*key[:3])
    # COCO gives the optimum of these suites only as a file in the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        f._best_parameter("print")
        return f, float(f(np.loadtxt("._bbob_problem_best_parameter.txt")))
