"""Cheap moves among the best points. Real problems are often separable in part, and these use that.

The third is the current-to-best step of Storn and Price's differential evolution.
"""

import math
from collections.abc import Callable

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.tuning.evidence import Evidence

Move = Callable[[Evidence, np.random.Generator], Array]

SHORTEST, LONGEST = 0.003, 0.8


def jump(evidence: Evidence, rng: np.random.Generator) -> Array:
    """A few coordinates of the best point, by a step of any scale."""
    cube, best = evidence.cube, evidence.elite.rows[0]
    steps = SHORTEST * (LONGEST / SHORTEST) ** rng.random() * rng.standard_normal(cube.d)
    least = np.where(cube.step > 0, 1 / np.maximum(cube.levels, 1), 0)
    moved = best + np.copysign(np.maximum(np.abs(steps), least), steps)
    return np.where(_few(cube.d, rng), np.where(cube.choice, rng.random(cube.d), moved), best)


def borrow(evidence: Evidence, rng: np.random.Generator) -> Array:
    """A few coordinates of the best point, by the difference between two other good ones."""
    best, (a, b) = evidence.elite.rows[0], _good(evidence, 2, rng)
    shifted = np.where(evidence.cube.choice, a, best + rng.uniform(0.3, 1) * (a - b))
    return np.where(_few(len(a), rng), a if rng.random() < 0.3 else shifted, best)


def evolve(evidence: Evidence, rng: np.random.Generator) -> Array:
    """From a good point toward one of the best, and along the difference between two others."""
    start, a, b = _good(evidence, 3, rng)
    leader = evidence.elite.rows[rng.integers(min(3, len(evidence.elite)))]
    moved = start + rng.uniform(0.4, 1) * (leader - start + a - b)
    moved = np.where(evidence.cube.choice, leader, moved)
    return np.where(rng.random(len(a)) < rng.uniform(0.5, 1.3), moved, start)


def _few(d: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(rng.permutation(d) < rng.geometric(1 / (1 + math.log(d) / 3)))


def _good(evidence: Evidence, n: int, rng: np.random.Generator) -> Array:
    rows = evidence.elite.rows
    return np.asarray(rows[rng.choice(len(rows), n, replace=len(rows) < n)])


MOVES: list[Move] = [jump, borrow, evolve]
